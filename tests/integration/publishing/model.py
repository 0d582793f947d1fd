"""A plain model of the input and the levels of four small baskets. It imports nothing of the farm."""

from dataclasses import dataclass, field

import pandas as pd

DAYS = list(pd.bdate_range("2024-01-25", "2024-02-09").strftime("%Y-%m-%d"))
START = DAYS[0]
REBALANCE = "2024-01-31"
FUNDS = ("F", "G")
WEIGHTS = {"A": {"F": 1}, "MIX": {"F": 0.5, "G": 0.5}, "NEW": {"G": 1}, "TOP": {"F": 1}}
BASE = "base"
"""The key of A's base level, among those of the rows, which are a day and a fund."""


def definition(id, base=100):
    """TOP is built on A, and so moves as F does."""
    weights = {"A": 1} if id == "TOP" else WEIGHTS[id]
    components = "".join(f"components.{name}.weight = {100 * weight}\n" for name, weight in weights.items())
    keys = f'id = "{id}"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = {START}\nbase_level = {base}\n'
    return keys + "schedule.selection_lag = 1\n" + components


def value(rows, fund, day):
    return next(rows[known, fund] for known in reversed(DAYS) if known <= day and (known, fund) in rows)


def level(rows, id, day):
    def growth(since, until):
        weights = WEIGHTS[id].items()
        return sum(weight * value(rows, fund, until) / value(rows, fund, since) for fund, weight in weights)

    base = rows[BASE] if id == "A" else 100
    return base * growth(START, min(day, REBALANCE)) * (growth(REBALANCE, day) if day > REBALANCE else 1)


def last_day(rows, id):
    return min(max(day for day in DAYS if (day, fund) in rows) for fund in WEIGHTS[id])


def changed(rows, changes):
    """None withdraws a row."""
    return {key: number for key, number in (rows | changes).items() if number is not None}


@dataclass
class Word:
    """A correction. Its rank is the order in which it was given."""

    rank: int
    changes: dict
    stated: set
    """Also the keys that it gives just as they are stored."""
    forward_only: bool = False
    overruled: set = field(default_factory=set)

    @property
    def standing(self):
        return {key: number for key, number in self.changes.items() if key not in self.overruled}
