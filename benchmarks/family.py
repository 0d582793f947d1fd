"""The 17 indices of the bond family over ten years: loading, a full run, a correction and a new day."""

import io
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import corrections, peers
from benchmarks.measuring import Bench, Figure, Unit, Workspace, median
from indexfarm.sample import write_bonds

BONDS = 30_000
YEARS = 10
_NOT_OF_THE_FAMILY = ("SOLWECCH", "SOLWR30", "SOH2O7RC", "STAACE6")
_HELD_BACK_FROM = "2032-06-08"
SUB_INDICES = 200
_CURRENCIES = ("USD", "EUR", "JPY", "GBP", "CAD")
_SUB_INDEX = """id = "{id}"
extends = "SOLWABIG"
parent = "SOLWABIG"
when_empty = "hold_level"
eligible.currencies = ["{currency}"]
rules = [{{ field = "coupon", at_least = {least}, below = {most} }}]
"""


def measure(bench: Bench) -> Iterator[Figure]:
    bonds = bench.size(BONDS)
    data = write_bonds(bench.folder / "data", bonds=bonds, years=YEARS).folder
    new_days = _hold_back(data / "bond_prices.csv", bench.folder / "days")
    farm = bench.workspace("ten years")
    yield from _loading(farm, data)

    farm("run", "--to", "2022-09-30", "SOLWABIG")  # Compiles the kernels, if this install has not yet.
    shipped = (row["id"] for row in farm("list", "--format", "json").json)
    first, first_bytes = farm.storing(
        "run", *(id for id in shipped if id not in _NOT_OF_THE_FAMILY), "--workers", 2
    )
    two, peer, one = bench.in_turns(
        lambda: farm("run", "--full", "--workers", 2),
        lambda: peers.quantlib_per_bond_day(data),
        lambda: farm("run", "--full", "--workers", 1),
    )
    bond_days = farm.table("analytics", "SOLWABIG")["count"].sum()
    each = peer.seconds
    unit = Unit.from_quantlib(each * bond_days)
    yield Figure("T, from QuantLib's speed", f"{unit.seconds:.1f} s")
    yield Figure(
        f"`run --full`: {len(two.json['indices'])} indices, {bond_days:,} bond-days, two workers",
        f"{two}, {two.memory}",
        f"{unit.of(two.seconds)}: {each * bond_days / two.seconds:.0f} times QuantLib "
        f"({each * 1e6:.0f} µs a bond-day, on a sample)",
    )
    yield Figure(
        "The first run, which stores every result", f"{first}, {first.memory}, {first_bytes / 1e6:.0f} MB"
    )
    yield Figure(
        "One worker", f"{one}, {one.memory}", f"two are {one.seconds / two.seconds:.2f} times as fast"
    )
    with farm.farm_running(workers=2):
        yield from corrections.of_values(bench, farm, unit)
        yield from _new_days(bench, farm, new_days, unit)
        yield from corrections.of_terms(bench, farm, unit, first_bytes)
    yield _sub_indices(bench, farm, unit)
    yield Figure("`--help`", str(bench.median(lambda: farm("--help"))))
    yield Figure("`levels` of one index", str(bench.median(lambda: farm("levels", "SOLWABIG"))))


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


def _new_days(bench: Bench, farm: Workspace, files: list[Path], unit: Unit) -> Iterator[Figure]:
    before = farm.stored_files()
    loads = []
    runs = []
    added = 0
    for file in files[: bench.repeats + 1]:
        timing, added = farm.storing("load", file)
        loads.append(timing)
        runs.append(farm("run"))
    load = median(loads[1:])
    run = median(runs[1:])
    yield Figure("One more day: `load`, and `run`", f"{load}, and {run}", unit.of(load.seconds + run.seconds))
    rewritten = len(before.items() - farm.stored_files().items())
    yield Figure("What a day's `load` stores", f"{added / 1e6:.2f} MB", f"{rewritten} files rewritten")


def _sub_indices(bench: Bench, farm: Workspace, unit: Unit) -> Figure:
    """Bands of coupon, in each of a few currencies."""
    folder = bench.folder / "sub-indices"
    folder.mkdir()
    ids = []
    for currency in _CURRENCIES:
        for band in range(SUB_INDICES // len(_CURRENCIES)):
            ids.append(f"{currency}_{band}")
            text = _SUB_INDEX.format(id=ids[-1], currency=currency, least=band / 10, most=band / 10 + 2)
            (folder / f"{ids[-1]}.toml").write_text(text)
    farm("define", folder)
    timing = farm("run", *ids, "--workers", 2)
    return Figure(
        f"{len(ids)} sub-indices of SOLWABIG added", f"{timing}, {timing.memory}", unit.of(timing.seconds)
    )
