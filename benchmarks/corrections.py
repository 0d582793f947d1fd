"""Corrections of the family's history, on a running farm."""

from collections.abc import Iterator, Sequence

import pandas as pd

from benchmarks.measuring import Bench, Figure, Timing, Unit, Workspace, median

_DAY = "2027-06-15"
_REBALANCE_BEFORE = "2027-05-28"
_FIRST_REBALANCE = "2022-07-29"


def lasting_members(farm: Workspace, last_day: str, count: int) -> list[str]:
    """The largest corporate bonds that SOLWABIG holds from its start to that day."""
    first = farm.table("composition", "SOLWABIG", "--date", _FIRST_REBALANCE)
    last = farm.table("composition", "SOLWABIG", "--date", last_day)
    lasting = first[first["id"].isin(last["id"]) & (first["issuer_type"] == "corporate")]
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


def of_values(bench: Bench, farm: Workspace, unit: Unit) -> Iterator[Figure]:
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
        timing = median(correct(bench, farm, table, rows)[0] for rows in files)
        restated = len(timing.json["restated"])
        yield Figure(f"{name} corrected: {restated} indices restated", str(timing), unit.of(timing.seconds))


def of_terms(bench: Bench, farm: Workspace, unit: Unit, full_bytes: int) -> Iterator[Figure]:
    """`full_bytes` is what the first run stored."""
    changes = {
        "amount": larger_amount,
        "rating": lambda terms: terms.assign(rating_sp="BB", rating_moodys="Ba2"),
        "issuer's name": lambda terms: terms.assign(issuer="Respelt plc"),
    }
    bonds = iter(lasting_members(farm, "2032-05-28", len(changes) * bench.repeats))
    for name, change in changes.items():
        done = [
            correct(bench, farm, "bonds", change(terms_of(farm, next(bonds)))) for _ in range(bench.repeats)
        ]
        timing = median(timing for timing, _ in done)
        stored = max(size for _, size in done)
        yield Figure(
            f"One bond's {name} corrected from the first month on",
            f"{timing}, {stored / 1e6:.1f} MB stored",
            f"{unit.of(timing.seconds)}, and {stored / full_bytes:.1%} of what the first run stores",
        )
