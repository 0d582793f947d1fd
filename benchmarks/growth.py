"""How the time and memory of a bond index's full run follow the bonds and the years."""

import shutil
from collections.abc import Iterator

from benchmarks.family import BONDS, YEARS
from benchmarks.measuring import Bench, Figure, Timing
from indexfarm.sample import write_bonds


def measure(bench: Bench) -> Iterator[Figure]:
    bonds = bench.size(BONDS)
    base = _full_run(bench, bonds, 1)
    yield Figure(f"`run --full` of SOLWABIG: {bonds:,} bonds, 1 year", f"{base}, {base.memory}")
    for name, sizes in {
        "Ten times the bonds": (10 * bonds, 1),
        f"{YEARS // 2} years": (bonds, YEARS // 2),
    }.items():
        timing = _full_run(bench, *sizes)
        yield Figure(name, f"{timing}, {timing.memory}", f"{timing.seconds / base.seconds:.1f} times as long")


def _full_run(bench: Bench, bonds: int, years: int) -> Timing:
    data = write_bonds(bench.folder / "data", bonds=bonds, years=years).folder
    farm = bench.workspace(f"{bonds} bonds, {years} years")
    farm("load", data)
    shutil.rmtree(data)
    farm("run", "SOLWABIG")  # Its steps screen and value for the whole family.
    return bench.median(lambda: farm("run", "--full", "--workers", 2))
