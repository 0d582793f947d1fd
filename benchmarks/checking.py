"""The checks' share of a first run, in CPU seconds: `python -m benchmarks.checking`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.shares import DEFINITION
from indexfarm import Farm
from indexfarm.methods.bond import index_step as bond_step
from indexfarm.methods.bond import price_checks, selecting, totals
from indexfarm.methods.equity.level import index_step as equity_step
from indexfarm.methods.equity.level.price_checks import PriceChecks
from indexfarm.publishing.review.findings import RunFindings
from indexfarm.sample import write_bonds, write_shares

_CHECKING = [
    (price_checks, "checks"),
    (selecting._Selector, "_compare"),
    (selecting, "sample"),
    (selecting, "drawn_order"),
    (totals, "_watched"),
    (bond_step, "_notes"),
    (PriceChecks, "add"),
    (PriceChecks, "finish"),
    (equity_step, "odd_terms"),
    (RunFindings, "between"),
]
_spent: list[float] = []


def _timed(function: Callable[..., Any], is_lazy: bool) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        start = time.thread_time()
        result = list(function(*arguments)) if is_lazy else function(*arguments)
        _spent.append(time.thread_time() - start)
        return result

    return timed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checking", description=__doc__)
    parser.add_argument("--bonds", type=int, default=5000)
    parser.add_argument("--shares", type=int, default=500)
    parser.add_argument("--years", type=int, default=3)
    options = parser.parse_args()
    for owner, name in _CHECKING:
        setattr(owner, name, _timed(getattr(owner, name), name == "odd_terms"))
    for id, write, size in (("SOLWABIG", write_bonds, "bonds"), ("SHARES", write_shares, "shares")):
        with tempfile.TemporaryDirectory() as folder, Farm(Path(folder, "home"), inline=True) as farm:
            count = getattr(options, size)
            farm.load(write(Path(folder, "data"), years=options.years, **{size: count}).folder)
            if size == "shares":
                farm.define(toml=DEFINITION)
            _spent.clear()
            start = time.process_time()
            farm.run(id)
            whole, checks = time.process_time() - start, sum(_spent)
            held = farm.checks(id).query("severity == 'hold'")["date"].nunique()
            print(
                f"{count:,} {size}: {checks:.2f} s of {whole:.2f} s, {checks / whole:.0%}; {held} days hold"
            )


if __name__ == "__main__":
    main()
