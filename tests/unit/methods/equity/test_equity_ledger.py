"""A whole index against the guideline's sums, written out share by share and day by day."""

from itertools import pairwise

import numpy as np
import pandas as pd

from tests.support.calculation import Calculation
from tests.support.equities import action, definition, share

DAYS = list(pd.bdate_range("2024-01-24", "2024-06-14"))
ADJUSTMENT_DAYS = list(pd.to_datetime(["2024-01-31", "2024-03-29", "2024-05-31"]))
INDEX = definition("""return_type = "net"
    universe.minimum_capitalisation = 30_000_000
    selection = { seats = 5, rank_by = "dividend_yield" }
    weighting.cap = 25
    schedule = { months = [3, 5], selection_lag = 5 }
    rounding = { shares = 6, prices = 2 }""")
TAX = {"US": 30, "DE": 26.375}
TERMS = {
    "dividend": {"amount": 1.2},
    "special_dividend": {"amount": 3.0},
    "spin_off": {"amount": 4.0},
    "rights": {"ratio": 4, "price": 5.0, "amount": 0.5},
    "bonus": {"ratio": 10},
    "capital_reduction": {"ratio": 2},
    "split": {"ratio": 1.5},
}

random = np.random.default_rng(3)
IDS = list("ABCDEFGHIJ")
COUNTRY = {id: "DE" if id in "BEH" else "US" for id in IDS}
FREE_FLOAT = {id: round(random.lognormal(14, 1)) for id in IDS}
YIELDS = {day: dict(zip(IDS, random.uniform(1, 8, len(IDS)), strict=True)) for day in DAYS[::20]}
CLOSES = {
    id: dict(zip(DAYS, 60 * np.exp(random.normal(0, 0.02, len(DAYS)).cumsum()), strict=True)) for id in IDS
}
EURO = dict(zip(DAYS, 1.1 * np.exp(random.normal(0, 0.005, len(DAYS)).cumsum()), strict=True))
ACTIONS = {(day, id): random.choice(list(TERMS)) for day in DAYS[1:] for id in IDS if random.random() < 0.06}


def price(id, day):
    return round(CLOSES[id][day], 2)


def in_dollars(id, day):
    return price(id, day) * (EURO[day] if COUNTRY[id] == "DE" else 1)


def capitalisation(id, day):
    count = FREE_FLOAT[id]
    stated_on = max(stated for stated in YIELDS if stated <= day)
    growth = {"split": 1.5, "capital_reduction": 1 / 2, "bonus": 11 / 10, "rights": 5 / 4}
    for (ex_day, acting), kind in ACTIONS.items():
        if acting == id and stated_on < ex_day <= day:
            count *= growth.get(kind, 1)
    return count * in_dollars(id, day)


def new_weights(day):
    selection_day = DAYS[DAYS.index(day) - 5]
    yields = YIELDS[max(stated for stated in YIELDS if stated <= selection_day)]
    eligible = [id for id in IDS if capitalisation(id, selection_day) >= 30e6]
    members = sorted(eligible, key=yields.get)[-5:]
    total = sum(capitalisation(id, day) for id in members)
    weights = {id: capitalisation(id, day) / total for id in members}
    while max(weights.values()) > 0.25 + 1e-15:
        excess = sum(max(weight - 0.25, 0) for weight in weights.values())
        below = sum(weight for weight in weights.values() if weight < 0.25)
        weights = {id: 0.25 if w >= 0.25 else w + excess * w / below for id, w in weights.items()}
    return weights


def factor(id, kind, p):
    kept = 1 - TAX[COUNTRY[id]] / 100
    return {
        "dividend": p / (p - 1.2 * kept),
        "special_dividend": p / (p - 3 * kept),
        "spin_off": p / (p - 4),
        "rights": p / (p - (p - 5 - 0.5) / 5),
        "bonus": p / (p - p / 11),
        "capital_reduction": 1 / 2,
        "split": 1.5,
    }[kind]


def ledger():
    levels = {}
    members = {}
    counts = {}
    for eve, day in pairwise(DAYS[4:]):
        for id in counts:
            if (day, id) in ACTIONS:
                counts[id] = round(counts[id] * factor(id, ACTIONS[day, id], price(id, eve)), 6)
        levels[day] = sum(count * in_dollars(id, day) for id, count in counts.items()) or 1000
        if day in ADJUSTMENT_DAYS:
            weights = new_weights(day)
            members[day] = sorted(weights)
            counts = {
                id: round(weight * levels[day] / in_dollars(id, day), 6) for id, weight in weights.items()
            }
    return pd.Series(levels), members


def test_the_levels_and_members_are_those_of_a_ledger():
    tables = {
        "equities": [
            share(
                id,
                date=day,
                country=COUNTRY[id],
                currency="EUR" if COUNTRY[id] == "DE" else "USD",
                free_float_shares=FREE_FLOAT[id],
                dividend_yield=yields[id],
            )
            for day, yields in YIELDS.items()
            for id in IDS
        ],
        "equity_prices": [{"date": day, "id": id, "close": CLOSES[id][day]} for id in IDS for day in DAYS],
        "corporate_actions": [action(day, id, kind, **TERMS[kind]) for (day, id), kind in ACTIONS.items()],
        "fx": [{"date": day, "base": "EUR", "quote": "USD", "spot": spot} for day, spot in EURO.items()],
        "withholding_tax": [{"date": DAYS[0], "country": name, "rate": rate} for name, rate in TAX.items()],
    }
    calculation = Calculation(tables, INDEX)
    levels, members = ledger()
    composition = calculation.output("E", "composition")
    assert composition.groupby("date")["id"].agg(list).to_dict() == members
    assert composition["weight"].max() == 0.25
    assert list(calculation.levels("E").index) == list(levels.index)
    np.testing.assert_allclose(calculation.levels("E"), levels, rtol=1e-12)
