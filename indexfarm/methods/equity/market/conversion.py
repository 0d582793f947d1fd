"""Exchange rates from the shares' currencies into one (1.4)."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers, days_of, floats_of, positions_in
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.notes import Notes

_CHECKS_OF_A_RATE = (Check.POWER_OF_TEN, Check.INVERTED, Check.WILD_VALUE, Check.FX_JUMP)


class Conversion:
    """Only the spots that are asked for must exist, and are noted if carried."""

    def __init__(self, fx: FxTable, currencies: Sequence[str], into: str, days: Days, notes: Notes) -> None:
        self._fx = fx
        self._currencies = currencies
        self._into = into
        self._days = days
        self._notes = notes
        found = [fx.rates(currency, into, days) for currency in currencies]
        self.fixed_on = np.column_stack([rates.fixed_on for rates in found])
        self._values = np.column_stack([rates.values for rates in found])
        self._pairs = [rates.pairs for rates in found]
        self._used = np.zeros(self._values.shape, np.bool_)

    def rates(self, first: int, currency: Integers) -> Floats:
        """For `Quotes.currency`, whose first row is that of the day at position `first`."""
        positions = np.arange(first, first + len(currency))
        cells = positions[:, None] * len(self._currencies) + currency
        self._used.reshape(-1)[cells] = True
        rates: Floats = self._values.take(cells)
        if np.isnan(rates).any():
            self.write_notes()
        return rates

    def write_notes(self) -> None:
        """Note the rates that were carried, and refuse any that is missing."""
        for code, currency in enumerate(self._currencies):
            self._notes.fx(self._fx, currency, self._into, self._days[self._used[:, code]])

    def with_effects(self, notes: pa.Table, exposure: Floats) -> pa.Table:
        """The notes, with what each doubtful rate does to the level. `exposure` is `[day, currency]`."""
        of_a_rate = (positions_in(notes["table"], ["fx"]) >= 0) & (
            positions_in(notes["check"], _CHECKS_OF_A_RATE) >= 0
        )
        effects = floats_of(notes["effect_bp"]).copy()
        positions = self._days.searchsorted(days_of(notes["date"]))
        for row in np.flatnonzero(of_a_rate & (positions > 0)).tolist():
            position = positions[row]
            affected = [notes["id"][row].as_py() in pairs for pairs in self._pairs]
            moves = self._values[position, affected] / self._values[position - 1, affected] - 1
            effects[row] = 10_000 * np.nansum(exposure[position - 1, affected] * moves)
        column = notes.column_names.index("effect_bp")
        return notes.set_column(column, "effect_bp", pa.array(effects, from_pandas=True))
