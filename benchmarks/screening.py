"""A universe of a million bonds: screening it, storing its next monthly snapshot, and a close."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.family import BONDS
from benchmarks.measuring import Bench, Figure, Timing, Workspace

UNIVERSE = 1_000_000
_MONTH = "2023-06"
_NEXT_SNAPSHOT = "2023-07-25"
_CHANGED_SHARE = 0.01
_FIRST_SELECTION = "2022-07-19"
_DAY_BEFORE = "2022-08-15"
_CLOSE = "2022-08-16"
_IDS = ("id", "successor", "regs_twin")


def measure(bench: Bench) -> Iterator[Figure]:
    sizes = {"bonds": bench.size(BONDS), "universe": bench.size(UNIVERSE)}
    data = bench.earlier_bonds(years=1, **sizes)
    farms = bench.workspace("loaded"), bench.earlier_workspace("loaded")
    for farm in farms:
        farm("load", data)
        # The months before have been run, as they have at any month end.
        farm("run", "SOLWABIG", "--to", "2023-05-31")
    command = ("screen", "SOLWABIG", "--month", _MONTH, "--workers", 2, "--format", "csv")
    ours, earlier = bench.in_turns(lambda: farms[0].copy()(*command), lambda: farms[1].copy()(*command))
    printed = f"{ours.output.count(chr(10)) - 1:,} bonds, printing {len(ours.output) / 1e6:.0f} MB"
    yield _compared(f"`screen` of {printed}", ours, earlier)
    yield _snapshot(bench, farms[0], data)
    yield _close(bench, data)


def _compared(work: str, ours: Timing, earlier: Timing) -> Figure:
    against = f"{ours.seconds / earlier.seconds:.2f} of 0.3.0's time ({earlier}, {earlier.memory})"
    return Figure(work, f"{ours}, {ours.memory}", against)


def _close(bench: Bench, data: Path) -> Figure:
    """Of an index with that many members, which are copies of the sample's under other ids."""
    folder = bench.folder / "copies"
    folder.mkdir()
    shutil.copy(data / "fx.csv", folder)
    tables = {name: _until_close(data / f"{name}.csv") for name in ("bond_prices", "bonds", "bond_events")}
    prices = tables["bond_prices"]
    tables["bond_prices"] = prices[prices["date"] >= _FIRST_SELECTION]
    for name, rows in tables.items():
        rows = rows[rows["id"].isin(prices["id"])]
        for copy in range(UNIVERSE // BONDS):
            ids = {column: rows[column] + f"-{copy}" for column in _IDS if column in rows}
            rows.assign(**ids).to_csv(folder / f"{name}_{copy}.csv", index=False)
    farms = bench.workspace("members"), bench.earlier_workspace("members")
    for farm in farms:
        farm("load", folder)
        farm("run", "SOLWABIG", "--to", _DAY_BEFORE, "--workers", 2)
    command = ("run", "SOLWABIG", "--to", _CLOSE, "--workers", 2)
    ours, earlier = bench.in_turns(lambda: farms[0].copy()(*command), lambda: farms[1].copy()(*command))
    members = farms[0].table("analytics", "SOLWABIG")["count"].iloc[-1]
    return _compared(f"A close of {members:,} members, two workers", ours, earlier)


def _until_close(file: Path) -> pd.DataFrame:
    chunks = pd.read_csv(file, dtype=str, keep_default_na=False, na_values=[""], chunksize=1_000_000)
    return pd.concat(rows[rows["date"] <= _CLOSE] for rows in chunks)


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
