"""Runs the benchmarks that are named, or all, and prints a Markdown table."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import board, closes, costs, daily, family, growth, instruments, screening, serving, shares
from benchmarks.measuring import Bench
from indexfarm.version import software

BENCHMARKS = {
    "family": family.measure,
    "growth": growth.measure,
    "instruments": instruments.measure,
    "screening": screening.measure,
    "shares": shares.measure,
    "daily": daily.measure,
    "closes": closes.measure,
    "many": closes.measure_many,
    "costs": costs.measure,
    "board": board.measure,
    "serving": serving.measure,
}


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--scale", type=float, default=1, help="Of the numbers of bonds and shares.")
    parser.add_argument("--repeats", type=int, default=3, help="Each figure is the median of this many.")
    parser.add_argument("--scratch", type=Path, help="Where the data goes for a while: about 8 GB.")
    parser.add_argument("--earlier", type=Path, metavar="COMMAND", help="Of 0.3.0. Default: install it.")
    options = parser.parse_args()
    for name in set(options.names) - set(BENCHMARKS):
        parser.error(f"There is no benchmark '{name}'.")
    print(
        f"indexfarm {software()}, Python {platform.python_version()}, {os.cpu_count()} cores of {processor()}"
    )
    with tempfile.TemporaryDirectory(prefix="indexfarm-benchmark-", dir=options.scratch) as scratch:
        for name in options.names or BENCHMARKS:
            print(f"\n| {name} | Measured | Against |\n|---|---|---|", flush=True)
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                bench = Bench(Path(folder), options.scale, options.repeats, options.earlier)
                for figure in BENCHMARKS[name](bench):
                    print(f"| {' | '.join(figure)} |", flush=True)


if __name__ == "__main__":
    main()
