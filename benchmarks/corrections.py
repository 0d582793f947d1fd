"""Corrections of the family's history, on a running farm."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pandas as pd

from benchmarks.measuring import Bench, Timing, Workspace, median

_DAY = "2027-06-15"
_REBALANCE_BEFORE = "2027-05-28"
_FIRST_REBALANCE = "2022-07-29"
_LAST_REBALANCE = "2032-05-28"
_CAPPED = """id = "CAPPED"
extends = "SOLWABIG"
weighting.caps = [{ by = "issuer", percent = 3 }]
"""

Row = tuple[str, Timing]


def lasting_members(farm: Workspace, last_day: str, count: int, kind: str = "corporate") -> list[str]:
    """The largest bonds of a type of issuer that SOLWABIG holds from its start to that day."""
    first = farm.table("composition", "SOLWABIG", "--date", _FIRST_REBALANCE)
    last = farm.table("composition", "SOLWABIG", "--date", last_day)
    lasting = first[first["id"].isin(last["id"]) & (first["issuer_type"] == kind)]
    return lasting.nlargest(count, "weight")["id"].tolist()


def correct(bench: Bench, farm: Workspace, table: str, rows: pd.DataFrame) -> tuple[Timing, int]:
    """Also returns the bytes that it newly stores."""
    file = bench.folder / f"{table}_corrected.csv"
    rows.to_csv(file, index=False)
    return farm.storing("correct", file, "--reason", "A benchmark")


def larger_amount(terms: pd.DataFrame) -> pd.DataFrame:
    return terms.assign(amount_outstanding=2 * terms["amount_outstanding"].astype(float))


def terms_of(farm: Workspace, id: str) -> pd.DataFrame:
    return farm.table("data", "bonds", "--id", id, dtype=str)


def of_values(bench: Bench, farm: Workspace) -> Iterator[Row]:
    held = farm.table("composition", "SOLWABIG", "--date", _REBALANCE_BEFORE)
    largest = held.nlargest(bench.repeats + 1, "weight")["id"]
    prices = farm.table("data", "bond_prices", "--from", _DAY, "--to", _DAY)
    rate = farm.table("data", "fx", "--id", "JPY", "--from", _DAY, "--to", _DAY)
    factors = [1 + 0.005 * (turn + 1) for turn in range(bench.repeats)]

    def scaled(rows: pd.DataFrame, factor: float, *columns: str) -> pd.DataFrame:
        return rows.assign(**{name: (rows[name] * factor).round(4) for name in columns})

    one_price = [scaled(prices[prices["id"] == id], 0.7, "bid", "ask") for id in largest]
    correct(bench, farm, "bond_prices", one_price.pop())  # Warms the workers up, as a running farm's are.
    cases: dict[str, tuple[str, Sequence[pd.DataFrame]]] = {
        "One price": ("bond_prices", one_price),
        "One FX rate": ("fx", [scaled(rate, factor, "spot") for factor in factors]),
        f"A day's {len(prices):,} prices": (
            "bond_prices",
            [scaled(prices, f, "bid", "ask") for f in factors],
        ),
    }
    for name, (table, files) in cases.items():
        yield f"{name} corrected", median(correct(bench, farm, table, rows)[0] for rows in files)


def of_decisions(bench: Bench, farm: Workspace) -> Iterator[Row]:
    yesterday = farm.table("levels", "SOLWABIG")["date"].iloc[-2]
    held = farm.table("composition", "SOLWABIG", "--date", _LAST_REBALANCE)
    removal = {"date": yesterday, "index": "SOLWABIG", "type": "remove", "reason": "A benchmark"}
    files = (pd.DataFrame([removal | {"id": id}]) for id in held.nsmallest(bench.repeats, "weight")["id"])
    timings = [correct(bench, farm, "decisions", rows)[0] for rows in files]
    yield "An index's first decision, dated yesterday", timings[0]
    yield "A decision of yesterday", median(timings)


def of_terms(bench: Bench, farm: Workspace) -> Iterator[Row]:
    """It ends by defining an index with a cap."""
    bonds = iter(lasting_members(farm, _LAST_REBALANCE, 4 * bench.repeats))
    pools = iter(lasting_members(farm, _REBALANCE_BEFORE, bench.repeats, "securitized"))

    def corrected(name: str, change: Callable[[pd.DataFrame], pd.DataFrame], ids: Iterator[str]) -> Row:
        files = (change(terms_of(farm, id)) for id in islice(ids, bench.repeats))
        timing = median(correct(bench, farm, "bonds", rows)[0] for rows in files)
        return f"Corrected from the first month on: {name}", timing

    yield corrected("a bond's amount", larger_amount, bonds)
    yield corrected("its rating", lambda terms: terms.assign(rating_sp="BB", rating_moodys="Ba2"), bonds)
    yield corrected("its issuer's name", lambda terms: terms.assign(issuer="Respelt plc"), bonds)
    yield corrected("a pool's amount", larger_amount, pools)
    (bench.folder / "CAPPED.toml").write_text(_CAPPED)
    farm("define", bench.folder / "CAPPED.toml")
    farm("run", "CAPPED")
    yield corrected("a bond's amount, with an 18th index that has a cap", larger_amount, bonds)
