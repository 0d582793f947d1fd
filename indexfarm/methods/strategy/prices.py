"""The closes of components, for a step and for an explanation."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Floats, as_date, as_day
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.decisions import Decision
from indexfarm.methods.explanation import InputUsed
from indexfarm.methods.notes import Notes
from indexfarm.methods.params import Params
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.tenures import Tenure


class PriceParams(Params):
    end: date
    decisions: list[Decision]
    stall: str | None
    """See `Reach.stall`."""


class Prices:
    """For a step with `series_inputs`."""

    def __init__(self, work: Work, params: PriceParams, notes: Notes) -> None:
        self.end = params.end
        self.decisions = params.decisions
        self.history = cache(SeriesSet(work, self.end, self.decisions).__getitem__)
        self.notes = notes
        self._stall = params.stall
        self._work = work
        self._components: set[str] = set()

    def warn_of_stall(self, last_calculation_day: Day) -> None:
        if self._stall:
            self.notes.warn(last_calculation_day, self._stall, table="series", check=Check.STALLED)

    def rates(self, id: str, days: Days) -> Floats:
        """Interest rates in percent, carried forward where missing."""
        return self.notes.rates("series", id, self.history(id), days)

    def closes(self, tenure: Tenure, days: Days, adjustments: Floats | None = None) -> Floats:
        """A component's prices, checked, and carried forward where missing.

        The effects of the findings are for a weight of 1 until `weighted_effects` scales them.
        """
        id = tenure.id
        self._components.add(id)
        history = self.history(id)
        if self.is_index(id):
            # It has checks of its own.
            values = self.notes.rates("series", id, history, days)
        else:
            whole = np.ones(len(days))
            values = self.notes.lookup(
                "series", id, history, days, market=tenure.currency, adjustments=adjustments, weights=whole
            )
        require_positive(id, days, values)
        return values

    def close(self, id: str, day: Day) -> float:
        """One of the prices that `closes` checks."""
        days = np.array([as_day(day)])
        values = self.notes.rates("series", id, self.history(id).usable_as_prices(), days)
        require_positive(id, days, values)
        return float(values[0])

    def is_index(self, id: str) -> bool:
        return self._work.has(f"levels {id}")

    def used(self, id: str, day: Day) -> InputUsed:
        history = self.history(id)
        if id in self._components:
            history = history.usable_as_prices()
        values, dated = history.on(np.array([as_day(day)]))
        origin = as_date(dated[0])
        table = "levels" if self.is_index(id) else "series"
        if any(d.type == "fix_price" and (d.id, d.date) == (id, origin) for d in self.decisions):
            table = "decisions"
        return InputUsed(table, id, float(values[0]), as_date(day), origin)


def require_positive(name: str, days: Days, values: Floats) -> None:
    unusable = ~(values > 0)
    if unusable.any():
        first = np.argmax(unusable)
        raise CalculationError(f"{name} is {values[first]} on {days[first]}, but must be above 0.")


def bridged(name: str, days: Days, growth: Floats, notes: Notes) -> Floats:
    """The growth, with 1 for each day that would wipe out the level, and a finding that bars that day.

    A wrong value is the likely cause. Going on, and not failing, lets the days before it be published.
    """
    wiped_out = ~(growth > 0)
    if not wiped_out.any():
        return growth
    first = np.argmax(wiped_out)
    note_no_level(name, days[first], growth.item(first), notes)
    if days[first] < days[-1]:
        # That day may be published already, or lie before the start, and every later one is built on it.
        notes.warn(days[-1], f"{name} has no value from {days[first]} on", check=Check.NO_LEVEL)
    return np.where(wiped_out, 1.0, growth)


def note_no_level(name: str, day: Day, growth: float, notes: Notes) -> None:
    message = f"{name} would move by {growth - 1:+.2%} on {day}, but must stay above 0"
    notes.warn(day, message, check=Check.NO_LEVEL, value=100 * (growth - 1), limit=-100)


def fx_used(table: FxTable, base: str, quote: str, days: Days) -> list[InputUsed]:
    if base == quote:
        return []
    rates = table.rates(base, quote, days)
    return [
        InputUsed("fx", f"{base}/{quote}", value, day, dated)
        for value, day, dated in zip(
            rates.values.tolist(), days.tolist(), rates.fixed_on.tolist(), strict=True
        )
    ]


def warn_of_idle_decisions(
    decisions: Iterable[Decision], open_days: Days, ids: Sequence[str], notes: Notes
) -> None:
    """Warn of a day that is skipped, or a close of `ids` that is fixed, when it is no business day anyway."""
    for decision in decisions:
        needs_day = decision.type == "skip_day" or (decision.type == "fix_price" and decision.id in ids)
        if needs_day and as_day(decision.date) not in open_days:
            message = (
                f"The {decision.type} decision of {decision.date} is not for a business day of the index."
            )
            notes.warn(decision.date, message, table="decisions", id=decision.id, check=Check.IDLE_DECISION)
