"""How the time and memory of a bond index's full run follow the bonds and the years."""

import shutil
from collections.abc import Iterator

from benchmarks.corrections import correct, larger_amount, lasting_members, terms_of
from benchmarks.family import BONDS, YEARS
from benchmarks.measuring import Bench, Figure, Timing, median
from indexfarm.sample import write_bonds


def measure(bench: Bench) -> Iterator[Figure]:
    bonds = bench.size(BONDS)
    base, base_correction = _timings(bench, bonds, 1)
    yield Figure(f"`run --full` of SOLWABIG: {bonds:,} bonds, 1 year", f"{base}, {base.memory}")
    yield Figure("One bond's amount corrected from the first month on", str(base_correction))
    cases = {"Ten times the bonds": (10 * bonds, 1), f"{YEARS // 2} years": (bonds, YEARS // 2)}
    for name, sizes in cases.items():
        timing, correction = _timings(bench, *sizes)
        yield Figure(name, f"{timing}, {timing.memory}", f"{timing.seconds / base.seconds:.1f} times as long")
        ratio = correction.seconds / base_correction.seconds
        yield Figure("The correction", str(correction), f"{ratio:.1f} times as long")


def _timings(bench: Bench, bonds: int, years: int) -> tuple[Timing, Timing]:
    """Of a full run, and of a correction of one bond's terms."""
    data = write_bonds(bench.folder / "data", bonds=bonds, years=years).folder
    farm = bench.workspace(f"{bonds} bonds, {years} years")
    farm("load", data)
    shutil.rmtree(data)
    last_day = farm("run", "SOLWABIG").json["indices"][0]["last_day"]  # Its steps serve the whole family.
    full = bench.median(lambda: farm("run", "--full", "--workers", 2))
    changed = (larger_amount(terms_of(farm, id)) for id in lasting_members(farm, last_day, bench.repeats))
    return full, median(correct(bench, farm, "bonds", rows)[0] for rows in changed)
