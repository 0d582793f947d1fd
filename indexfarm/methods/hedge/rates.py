"""Each day's spots and forwards against the index currency.

They are a step of their own, so that a change to the underlying does not derive them again.
"""

from typing import Literal

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Days, Floats, Integers, days_of, floats_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work

Kind = Literal["spot", "forward_1m"]

_KINDS: dict[Kind, str] = {"spot": "FX rate", "forward_1m": "FX forward_1m rate"}
_CURRENCIES = pa.schema([("currency", pa.string()), ("pairs", pa.list_(pa.string()))])


def calculation_days(work: Work) -> Days:
    return Calendar.from_json(work.params["calendar"]).days(work.params["start"], work.params["end"])


def derive_rates(work: Work) -> dict[str, pa.Table]:
    """For each kind, every day of the first of `currencies`, then of the second, and so on."""
    rows = work.table("fx")
    days = calculation_days(work)
    home = work.params["currency"]
    currencies = sorted({*rows["base"].unique().to_pylist(), *rows["quote"].unique().to_pylist(), home})
    pairs: dict[str, set[str]] = {currency: set() for currency in currencies}
    tables = {}
    for kind in _KINDS:
        table = FxTable(rows, kind)
        rates = [table.rates(home, currency, days) for currency in currencies]
        for currency, found in zip(currencies, rates, strict=True):
            pairs[currency] |= found.pairs
        tables[kind] = pa.table(
            {
                "rate": np.concatenate([found.values for found in rates]),
                "fixed_on": np.concatenate([found.fixed_on for found in rates]),
            }
        )
    listed = [{"currency": currency, "pairs": sorted(used)} for currency, used in pairs.items()]
    return tables | {"currencies": pa.Table.from_pylist(listed, _CURRENCIES)}


class DailyRates:
    """The result of `derive_rates`: units of a currency per unit of the index currency."""

    def __init__(self, work: Work, home: str, days: Days, notes: Notes) -> None:
        self._home = home
        self._days = days
        self._notes = notes
        self._pairs = {row["currency"]: row["pairs"] for row in work.table("currencies").to_pylist()}
        self._offsets = {currency: place * len(days) for place, currency in enumerate(self._pairs)}
        tables = {kind: work.table(kind) for kind in _KINDS}
        self._values = {kind: floats_of(table["rate"]) for kind, table in tables.items()}
        self._fixed_on = {kind: days_of(table["fixed_on"]) for kind, table in tables.items()}

    def fixed_on(self, kind: Kind, currency: str, positions: Integers) -> Days:
        if currency not in self._offsets:
            return np.full(len(positions), NO_DAY)
        return self._fixed_on[kind][self._offsets[currency] + positions]

    def on(self, kind: Kind, currency: str, positions: Integers) -> Floats:
        """The rates of the days at these positions. Carried ones are noted, and a missing one refused."""
        dated = self.fixed_on(kind, currency, positions)
        self._notes.check("fx", self.name(kind, currency), self._days[positions], dated)
        self._notes.use("fx", self._pairs.get(currency, ()))
        return self._values[kind][self._offsets.get(currency, 0) + positions]

    def name(self, kind: Kind, currency: str) -> str:
        return f"{self._home}/{currency} {_KINDS[kind]}"
