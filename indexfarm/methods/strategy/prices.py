"""The closes of components, for a step and for an explanation."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Floats, as_date, as_day
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision, decisions_from_json
from indexfarm.methods.explanation import InputUsed
from indexfarm.methods.notes import Notes
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import Work


class Prices:
    """For a step with `series_inputs`, and with the params `end`, `decisions` and `stall` (see `Reach`)."""

    def __init__(self, work: Work, notes: Notes) -> None:
        self.end = date.fromisoformat(work.params["end"])
        self.decisions = decisions_from_json(work.params["decisions"])
        self.history = cache(SeriesSet(work, self.end, self.decisions).__getitem__)
        self.notes = notes
        self._work = work

    def warn_of_stall(self, last_calculation_day: Day) -> None:
        if self._work.params["stall"]:
            self.notes.warn(last_calculation_day, self._work.params["stall"], table="series")

    def rates(self, id: str, days: Days) -> Floats:
        """Interest rates in percent, carried forward where missing."""
        return self.notes.rates("series", id, self.history(id), days)

    def closes(self, id: str, days: Days) -> Floats:
        """Prices, carried forward where missing."""
        values = self.notes.lookup("series", id, self.history(id), days)
        require_positive(id, days, values)
        return values

    def used(self, id: str, day: Day) -> InputUsed:
        values, dated = self.history(id).on(np.array([as_day(day)]))
        origin = as_date(dated[0])
        table = "levels" if self._work.has(f"levels {id}") else "series"
        if any(d.type == "fix_price" and (d.id, d.date) == (id, origin) for d in self.decisions):
            table = "decisions"
        return InputUsed(table, id, float(values[0]), as_date(day), origin)


def require_positive(name: str, days: Days, values: Floats) -> None:
    unusable = ~(values > 0)
    if unusable.any():
        raise CalculationError(
            f"{name} is {values[unusable][0]} on {days[unusable][0]}, but must be above 0."
        )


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
            notes.warn(decision.date, message, table="decisions", id=decision.id)
