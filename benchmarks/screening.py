"""A universe of a million bonds: screening it, and storing its next monthly snapshot."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.family import BONDS
from benchmarks.measuring import Bench, Figure, Workspace
from indexfarm.sample import write_bonds

UNIVERSE = 1_000_000
_MONTH = "2023-06"
_NEXT_SNAPSHOT = "2023-07-25"
_CHANGED_SHARE = 0.01


def measure(bench: Bench) -> Iterator[Figure]:
    sizes = {"bonds": bench.size(BONDS), "universe": bench.size(UNIVERSE)}
    data = write_bonds(bench.folder / "data", years=1, **sizes).folder
    loaded = bench.workspace("loaded")
    loaded("load", data)
    # The months before have been run, as they have at any month end.
    loaded("run", "SOLWABIG", "--to", "2023-05-31")
    command = ("screen", "SOLWABIG", "--month", _MONTH, "--workers", 2, "--format", "csv")
    timing = bench.median(lambda: loaded.copy()(*command))
    yield Figure(
        f"`screen` of {timing.output.count(chr(10)) - 1:,} bonds, printing {len(timing.output) / 1e6:.0f} MB",
        f"{timing}, {timing.memory}",
    )
    yield _snapshot(bench, loaded, data)


def _snapshot(bench: Bench, farm: Workspace, data: Path) -> Figure:
    bonds = pd.read_csv(data / "bonds.csv", dtype=str, keep_default_na=False).sort_values("date")
    bonds = bonds.drop_duplicates("id", keep="last").assign(date=_NEXT_SNAPSHOT)
    bonds.loc[bonds.sample(frac=_CHANGED_SHARE, random_state=1).index, "amount_outstanding"] = "123000000"
    file = bench.folder / "bonds.csv"
    bonds.to_csv(file, index=False)

    timing, added = farm.storing("load", file)
    _, alone = bench.workspace("empty").storing("load", file)
    return Figure(
        f"`load` of the next snapshot, with {_CHANGED_SHARE:.0%} of its rows changed",
        f"{timing}, {timing.memory}, {added / 1e6:.1f} MB stored",
        f"{added / alone:.1%} of what it takes alone ({alone / 1e6:.0f} MB)",
    )
