"""The rest of the universe: bonds that each break a rule of the shipped indices."""

import numpy as np

from indexfarm.conventions.arrays import NO_DAY, Flags, add_months
from indexfarm.conventions.spans import DAY
from indexfarm.sample.bond_issues import (
    LOWEST_INVESTMENT_GRADE,
    credit_spreads,
    minimum_amounts,
    new_bonds,
    numbered,
    of_kind,
    random_kinds,
    random_tenors,
    years_between,
)
from indexfarm.sample.bond_kinds import KINDS
from indexfarm.sample.economy import BONDS_START, Economy, currency_columns
from indexfarm.sample.folder import Columns

UNRATED = -1
_FLAWS = {
    **{"small": 30, "high_yield": 15, "floating": 10, "short": 8, "municipal": 10, "unrated": 8},
    **{"convertible": 3, "twin": 3, "private_placement": 3, "currency": 3, "inflation_linked": 2},
    **{"country": 2, "perpetual": 1, "contingent_capital": 1, "credit_linked": 1},
}
"""With the percent of outsiders that have each."""
_FEATURES = (
    *("municipal", "convertible", "private_placement"),
    *("inflation_linked", "contingent_capital", "credit_linked"),
)


def outsiders(economy: Economy, first_number: int, count: int, selection_day: np.datetime64) -> Columns:
    """All are alive on `selection_day`, the last of the sample."""
    random = economy.random(f"outsiders {first_number}")
    flaws = random.choice(list(_FLAWS), count, p=np.array(list(_FLAWS.values())) / 100)
    flaws[: len(_FLAWS)] = list(_FLAWS)[:count]
    every = np.arange(len(KINDS))
    plain = (of_kind("issuer_type", every) == "corporate") & (of_kind("coupon_type", every) == "fixed")
    plain &= of_kind("features", every) != "sinkable"
    kinds = random_kinds(random, count, plain)
    short = flaws == "short"
    years = int(years_between(BONDS_START, selection_day)) + 1
    issued = np.where(
        short,
        selection_day - random.integers(5, 150, count) * DAY,
        BONDS_START - random.integers(1, 700, count) * DAY,
    )
    tenors = np.where(short, 12, random_tenors(random, kinds) + 12 * (years + 1))
    places = {"kind": kinds, "issuer_number": random.integers(0, 50_000, count), "place": np.full(count, -1)}
    bonds = new_bonds(
        economy, random, places | {"issue_date": np.busday_offset(issued, 0, "backward")}, tenors
    )
    bonds["leaves"] = add_months(bonds["ends"], 1)
    _break_rules(random, bonds, {flaw: flaws == flaw for flaw in _FLAWS})
    bonds = numbered(bonds, first_number)
    return bonds | {"regs_twin": np.where(flaws == "twin", np.roll(bonds["id"], 1), np.array(None))}


def _break_rules(random: np.random.Generator, bonds: Columns, has: dict[str, Flags]) -> None:
    count = len(bonds["kind"])
    small = has["small"] | (random.random(count) < 0.2) & ~has["currency"] & ~has["country"]
    reduced = np.round(minimum_amounts(bonds) * random.uniform(0.05, 0.95, count), -6)
    bonds["amount_outstanding"][small] = reduced[small]
    junk = has["high_yield"]
    bonds["notch"][junk] = LOWEST_INVESTMENT_GRADE + random.integers(1, 7, junk.sum())
    spreads = credit_spreads(bonds["notch"][junk], bonds["issuer_type"][junk])
    bonds["coupon"][junk] += np.round(spreads - bonds["spread"][junk])
    bonds["spread"][junk] = spreads
    bonds["notch"][has["unrated"]] = UNRATED
    bonds["coupon_type"][has["floating"]] = "floating"
    for feature in _FEATURES:
        bonds["features"][has[feature]] = feature
    bonds["features"][has["twin"]] = "144a"
    bonds["features"][has["perpetual"]] = "perpetual"
    for name in ("maturity_date", "next_call_date", "first_coupon_date", "last_coupon_date"):
        bonds[name][has["perpetual"]] = NO_DAY
    for flaw, currency, country in (("currency", "BRL", "BR"), ("country", "CAD", "BM")):
        bonds["currency"][has[flaw]] = currency
        bonds["country"][has[flaw]] = country
        bonds["currency_column"][has[flaw]] = currency_columns([currency])[0]
