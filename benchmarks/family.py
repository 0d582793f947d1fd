"""The 17 indices of the bond family over ten years: loading, a full run, a correction and a new day."""

import io
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import corrections, peers
from benchmarks.corrections import Row
from benchmarks.measuring import Bench, Figure, Timing, Unit, Workspace, median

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
    data = bench.earlier_bonds(bonds=bonds, years=YEARS)
    new_days = _hold_back(data / "bond_prices.csv", bench.folder / "days")
    farm = bench.workspace("ten years")
    earlier = bench.earlier_workspace("ten years")
    yield from _loading(farm, data)
    earlier("load", data)
    (first, first_bytes), (_, earlier_bytes) = map(_first_run, (farm, earlier))
    two, peer, one, before = bench.in_turns(
        lambda: farm("run", "--full", "--workers", 2),
        lambda: peers.quantlib_per_bond_day(data),
        lambda: farm("run", "--full", "--workers", 1),
        lambda: earlier("run", "--full", "--workers", 2),
    )
    bond_days = farm.table("analytics", "SOLWABIG")["count"].sum()
    each = peer.seconds
    unit = Unit(before.seconds)
    yield Figure("T: `run --full` in 0.3.0, two workers", f"{before}, {before.memory}")
    yield Figure(
        f"`run --full`: {len(two.json['indices'])} indices, {bond_days:,} bond-days, two workers",
        f"{two}, {two.memory}",
        f"{unit.of(two.seconds)}: {each * bond_days / two.seconds:.0f} times QuantLib "
        f"({each * 1e6:.0f} µs a bond-day, on a sample)",
    )
    yield Figure(
        "The first run, which stores every result",
        f"{first}, {first.memory}, {first_bytes / 1e6:.0f} MB",
        f"0.3.0 stores {earlier_bytes / 1e6:.0f} MB",
    )
    yield Figure(
        "One worker", f"{one}, {one.memory}", f"two are {one.seconds / two.seconds:.2f} times as fast"
    )
    known = list(_later_work(bench, earlier, new_days))
    for (name, timing), (_, before) in zip(_later_work(bench, farm, new_days), known, strict=True):
        yield Figure(name, str(timing), f"{unit.of(timing.seconds)}; 0.3.0 takes {unit.of(before.seconds)}")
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


def _first_run(farm: Workspace) -> tuple[Timing, int]:
    farm("run", "--to", "2022-09-30", "SOLWABIG")  # Compiles the kernels, if this install has not yet.
    shipped = (row["id"] for row in farm("list", "--format", "json").json)
    return farm.storing("run", *(id for id in shipped if id not in _NOT_OF_THE_FAMILY), "--workers", 2)


def _later_work(bench: Bench, farm: Workspace, new_days: list[Path]) -> Iterator[Row]:
    yield _sub_indices(bench, farm.copy())
    with farm.farm_running(workers=2):
        yield from corrections.of_values(bench, farm)
        closes = [(farm("load", file), farm("run")) for file in new_days[: bench.repeats + 1]][1:]
        yield "One more day: `load`", median(load for load, _ in closes)
        yield "One more day: `run`", median(run for _, run in closes)
        yield from corrections.of_decisions(bench, farm)
        yield from corrections.of_terms(bench, farm)


def _sub_indices(bench: Bench, farm: Workspace) -> Row:
    """Bands of coupon, in each of a few currencies."""
    folder = bench.folder / "sub-indices"
    folder.mkdir(exist_ok=True)
    ids = []
    for currency in _CURRENCIES:
        for band in range(SUB_INDICES // len(_CURRENCIES)):
            ids.append(f"{currency}_{band}")
            text = _SUB_INDEX.format(id=ids[-1], currency=currency, least=band / 10, most=band / 10 + 2)
            (folder / f"{ids[-1]}.toml").write_text(text)
    farm("define", folder)
    return f"{len(ids)} sub-indices of SOLWABIG added", farm("run", *ids, "--workers", 2)
