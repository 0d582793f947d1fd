"""What a close costs as the history grows, and as the indices do."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Bench, Figure, Timing, Workspace, median

BASKETS = 1_000
_SERIES = 200
_COMPONENTS = 5
_LAST_DAY = "2025-06-30"
_CLOSES = pd.bdate_range("2025-06-09", _LAST_DAY).strftime("%Y-%m-%d").tolist()


def write_baskets(folder: Path, count: int, years: int) -> Path:
    """Made-up series in two currencies, and baskets of a few of them each."""
    folder.mkdir()
    random = np.random.default_rng(1)
    days = pd.bdate_range(pd.Timestamp(_LAST_DAY) - pd.DateOffset(years=years), _LAST_DAY, name="date")
    walks = 100 * np.exp(random.normal(0, 0.005, (len(days), _SERIES + 1)).cumsum(axis=0))
    ids = [f"S{number}" for number in range(_SERIES)]
    series = pd.DataFrame(walks[:, 1:].round(4), days, pd.Index(ids, name="id")).stack().rename("value")
    series.to_csv(folder / "series.csv")
    fx = pd.DataFrame({"base": "EUR", "quote": "USD", "spot": (walks[:, 0] / 90).round(5)}, days)
    fx.to_csv(folder / "fx.csv")
    definitions = folder.with_name(f"{folder.name} definitions")
    definitions.mkdir()
    for number in range(count):
        first, *others = random.choice(ids, _COMPONENTS, replace=False)
        lines = [
            f'id = "K{number}"',
            'method = "basket"',
            'currency = "EUR"',
            f"start_date = {days[0].date()}",
        ]
        lines.append(f'components.{first} = {{ weight = 20, currency = "USD" }}')
        lines += [f"components.{id}.weight = 20" for id in others]
        (definitions / f"{number}.toml").write_text("\n".join(lines))
    return definitions


def publish(farm: Workspace, data: Path, definitions: Path) -> None:
    """Up to a day in mid-month, and one close more, so that the next is like any other."""
    farm("load", data)
    farm("define", definitions)
    for day in _CLOSES[:2]:
        farm("run", "--to", day, "--workers", 2)


def close(bench: Bench, farm: Workspace, *options: object) -> tuple[Timing, float]:
    """The median of some closes, and the bytes that each adds to the store and to SQLite."""
    before = _size(farm.home)
    days = _CLOSES[2 : 2 + bench.repeats]
    timing = median(farm("run", "--to", day, *options) for day in days)
    return timing, (_size(farm.home) - before) / len(days)


def _size(home: Path) -> int:
    return sum(path.stat().st_size for path in [*home.glob("store/*/*"), *home.glob("indexfarm.db")])


def measure(bench: Bench) -> Iterator[Figure]:
    count = bench.size(BASKETS)
    data = bench.folder / "data"
    definitions = write_baskets(data, count, years=10)
    results = []
    for farm in (bench.workspace("baskets"), bench.earlier_workspace("baskets")):
        publish(farm, data, definitions)
        results.append(close(bench, farm, "--inline"))
    (now, stored), (then, stored_then) = results
    yield Figure(
        f"A close of {count:,} baskets of ten years, in one process",
        f"{now.cpu_seconds:.1f} s of CPU, {stored / 1e6:.1f} MB stored",
        f"{now.cpu_seconds / then.cpu_seconds:.2f} of 0.3.0's {then.cpu_seconds:.1f} s; {stored_then / 1e6:.0f} MB",
    )
