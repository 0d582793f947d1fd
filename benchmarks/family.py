"""The 17 indices of the bond family over ten years: loading, a full run, a correction and a new day."""

import io
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import peers
from benchmarks.measuring import Bench, Figure, Timing, Workspace, median
from indexfarm.sample import write_bonds

BONDS = 30_000
YEARS = 10
_NOT_OF_THE_FAMILY = ("SOLWECCH", "SOLWR30", "SOH2O7RC", "STAACE6")
_HELD_BACK_FROM = "2032-06-08"
_CORRECTED_DAY = "2027-06-15"
_REBALANCE_BEFORE = "2027-05-28"


def measure(bench: Bench) -> Iterator[Figure]:
    bonds = bench.size(BONDS)
    data = write_bonds(bench.folder / "data", bonds=bonds, years=YEARS).folder
    new_days = _hold_back(data / "bond_prices.csv", bench.folder / "days")
    farm = bench.workspace("ten years")
    yield from _loading(farm, data)

    farm("run", "--to", "2022-09-30", "SOLWABIG")  # Compiles the kernels, if this install has not yet.
    shipped = (row["id"] for row in farm("list", "--format", "json").json)
    first = farm("run", *(id for id in shipped if id not in _NOT_OF_THE_FAMILY), "--workers", 2)
    two, peer, one = bench.in_turns(
        lambda: farm("run", "--full", "--workers", 2),
        lambda: peers.quantlib_per_bond_day(data),
        lambda: farm("run", "--full", "--workers", 1),
    )
    bond_days = _frame(farm("analytics", "SOLWABIG", "--format", "csv"))["count"].sum()
    each = peer.seconds
    yield Figure(
        f"`run --full`: {len(two.json['indices'])} indices, {bond_days:,} bond-days, two workers",
        f"{two}, {two.memory}",
        f"{each * bond_days / two.seconds:.0f} times QuantLib ({each * 1e6:.0f} µs a bond-day, on a sample)",
    )
    yield Figure("The first run, which stores every result", f"{first}, {first.memory}")
    yield Figure(
        "One worker", f"{one}, {one.memory}", f"two are {one.seconds / two.seconds:.2f} times as fast"
    )
    yield from _on_a_running_farm(bench, farm, new_days, two)
    yield Figure("`--help`", str(bench.median(lambda: farm("--help"))))
    yield Figure("`levels` of one index", str(bench.median(lambda: farm("levels", "SOLWABIG"))))


def _frame(timing: Timing) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(timing.output))


def _hold_back(prices: Path, folder: Path) -> list[Path]:
    """Move the last days out of a file that is in date order, each into a file of its own."""
    with prices.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        cut = text.find(f"\n{_HELD_BACK_FROM},".encode()) + 1
        rows = pd.read_csv(io.BytesIO(text[: text.find(b"\n") + 1] + text[cut:]))
    os.truncate(prices, cut)
    folder.mkdir()
    for day, of_day in rows.groupby("date"):
        of_day.to_csv(folder / f"bond_prices_{day}.csv", index=False)
    return sorted(folder.iterdir())


def _loading(farm: Workspace, data: Path) -> Iterator[Figure]:
    prices = data / "bond_prices.csv"
    farm("load", *(file for file in data.glob("*.csv") if file != prices))
    peer = min((peers.pyarrow_reading(prices) for _ in range(2)), key=lambda timing: timing.seconds)
    ours = farm("load", prices)
    yield Figure(
        f"`load` of {prices.stat().st_size / 1e9:.1f} GB of prices",
        f"{ours}, {ours.memory}",
        f"{peer.seconds / ours.seconds:.2f} of pyarrow's speed ({peer})",
    )


def _on_a_running_farm(bench: Bench, farm: Workspace, new_days: list[Path], full: Timing) -> Iterator[Figure]:
    held = _frame(farm("composition", "SOLWABIG", "--date", _REBALANCE_BEFORE, "--format", "csv"))
    largest = held.nlargest(bench.repeats + 1, "weight")["id"]

    def correct(id: str) -> Timing:
        file = bench.folder / "bond_prices.csv"
        file.write_text(f"date,id,bid,ask\n{_CORRECTED_DAY},{id},50,50.1\n")
        return farm("correct", file, "--reason", "A benchmark")

    def share(timing: Timing) -> str:
        return f"1/{full.seconds / timing.seconds:.1f} of the full run"

    with farm.farm_running(workers=2):
        # The first of each warms the workers up, as a farm that has been running is.
        corrected = median([correct(id) for id in largest][1:])
        before = farm.stored_files()
        loads = []
        runs = []
        added = 0
        for file in new_days[: bench.repeats + 1]:
            known = farm.stored_files()
            loads.append(farm("load", file))
            added = sum(size for path, (size, _) in farm.stored_files().items() if path not in known)
            runs.append(farm("run"))
    valued = corrected.json["steps"]["by_action"]["bond.value"]
    yield Figure(
        f"One price corrected: {len(corrected.json['restated'])} indices restated, "
        f"{valued['computed']} of {sum(valued.values())} valuation steps computed",
        str(corrected),
        share(corrected),
    )
    day = median(runs[1:])
    yield Figure(f"One more day: `run`, after a `load` of {median(loads[1:])}", str(day), share(day))
    rewritten = len(before.items() - farm.stored_files().items())
    yield Figure("What a day's `load` stores", f"{added / 1e6:.2f} MB", f"{rewritten} files rewritten")
