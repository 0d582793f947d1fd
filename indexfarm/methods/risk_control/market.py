"""The inputs of a risk control index, and the calculation days that follow from them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import skipped_days
from indexfarm.methods.risk_control.definition import RiskControlDefinition
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import Prices, warn_of_idle_decisions
from indexfarm.methods.strategy.tenures import Tenure


@dataclass(frozen=True, order=True)
class FundEvent:
    date: date
    id: str
    type: str
    amount: float


class Market:
    def __init__(self, work: Work) -> None:
        self.index = RiskControlDefinition.model_validate(work.settings)
        self.tenures = [Tenure.model_validate(tenure) for tenure in work.params["tenures"]]
        self.notes = Notes(self.index.stale_after_days)
        self.side_pocket_notes = Notes(self.index.side_pocket_stale_after_days)
        self.prices = Prices(work, self.notes)
        self.fx = FxTable(work.table("fx")) if work.has("fx") else None
        self.events = sorted(FundEvent(**row) for row in work.table("fund_events").to_pylist())
        self.notes.use("fund_events", [*(tenure.id for tenure in self.tenures), *self.index.side_pockets])
        self.days = self._calculation_days(Calendar.from_json(work.params["calendar"]))
        """From the basket's start on."""
        self.start = int(np.searchsorted(self.days, as_day(self.index.start_date)))
        """Where the index's start date stands in `days`."""

    def fx_growth(self, currency: str, days: Days) -> Floats:
        """Each day's exchange rate into the index currency over the previous day's."""
        if self.fx is None or currency == self.index.currency:
            return np.ones(len(days[1:]))
        rates = self.notes.fx(self.fx, currency, self.index.currency, days)
        return rates[1:] / rates[:-1]

    def _calculation_days(self, calendar: Calendar) -> Days:
        """Section 6: the business days on which every component has a NAV. Side pockets do not count."""
        index = self.index
        start = as_day(self.index.start_date)
        for tenure in self.tenures:
            if tenure.first <= self.prices.end and not len(self.prices.history(tenure.id).days):
                needed = max(tenure.first, index.basket_start_date or index.start_date)
                raise CalculationError(f"There is no {tenure.id} in series on or before {needed}.")
        firsts = [day for tenure in self.tenures for day in self.prices.history(tenure.id).days[:1]]
        first = index.basket_start_date or min([start, *firsts])
        # Coverage is checked once it is known how far back the basket goes.
        open_days = Calendar(calendar.closed, {}).days(first, self.prices.end)
        ids = [tenure.id for tenure in self.tenures]
        warn_of_idle_decisions(self.prices.decisions, open_days, ids, self.notes)
        candidates = open_days[~np.isin(open_days, skipped_days(self.prices.decisions))]
        lacking = self._lacking(candidates)
        days: Days = candidates[~np.any(lacking, axis=0)]
        if start not in days:
            absent = [id for id, flags in zip(ids, lacking, strict=True) if start in candidates[flags]]
            cause = (
                f"there is no {', '.join(absent)} in series on it" if absent else "it is closed or skipped"
            )
            raise CalculationError(f"The start_date {start} is no calculation day of {index.id}: {cause}.")
        spare = int(np.searchsorted(days, start)) - index.history
        if spare < 0:
            raise CalculationError(
                f"The first exposure of {index.id} needs {index.history} calculation days before {start}, "
                f"but there are {index.history + spare} from {first} on with values of {', '.join(ids)}. "
                "Load earlier values, or move start_date or basket_start_date."
            )
        days = days if index.basket_start_date else days[spare:]
        calendar.require(days[0], self.prices.end)
        self._warn_of_gaps(days, candidates, lacking)
        self.prices.warn_of_stall(days[-1])
        return days

    def _lacking(self, days: Days) -> list[Flags]:
        """For each tenure, the days that are left out for want of its value."""
        if self.index.missing_value == "carry":
            return [np.zeros(len(days), bool) for _ in self.tenures]
        return [t.covers(days) & ~np.isin(days, self.prices.history(t.id).days) for t in self.tenures]

    def _warn_of_gaps(self, days: Days, candidates: Days, lacking: list[Flags]) -> None:
        """A day that drops out because rows were lost looks like a holiday, so say what is unlike one."""
        present = [t.covers(candidates) & ~flags for t, flags in zip(self.tenures, lacking, strict=True)]
        partial = np.any(present, axis=0) & (candidates > days[0])
        for tenure, flags in zip(self.tenures, lacking, strict=True):
            for day in candidates[partial & flags]:
                message = f"{day} is no calculation day: {tenure.id} has no value, though others have."
                self.notes.warn(day, message, table="series", id=tenure.id)
        left_out = np.diff(np.searchsorted(candidates, days)) > 1
        for gap in np.flatnonzero(left_out & (np.diff(days).astype(int) > self.index.stale_after_days)):
            message = f"No day between {days[gap]} and {days[gap + 1]} has values of all components."
            self.notes.warn(days[gap + 1], message, table="series")
