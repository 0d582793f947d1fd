"""An overlay's days, from its start date or from a checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from indexfarm.conventions.arrays import Day, Days, Flags, Floats, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.carrying_on import state_of
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import no_prices
from indexfarm.methods.checks.values import wild_rates
from indexfarm.methods.dated import by_day, rules_by_date
from indexfarm.methods.notes import Notes
from indexfarm.methods.overlay.definition import OverlayDefinition
from indexfarm.methods.overlay.planning import OverlayParams
from indexfarm.methods.results import base_scale, skipped_days
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import Prices, warn_of_idle_decisions
from indexfarm.methods.strategy.tables import day_position
from indexfarm.methods.strategy.tenures import Tenure


def interest(cash_weight: Floats, rate: Floats, elapsed: Floats, days_per_year: Floats) -> Floats:
    """c x rate(t-1) / 100 x d / 360."""
    return cash_weight * rate / 100 * elapsed / days_per_year


def growth(leverage: Floats, underlying_return: Floats, interest: Floats, fee: Floats) -> Floats:
    """I(t) = I(t-1) x this - fee_points x d / 365."""
    return 1 + leverage * underlying_return + interest - fee


class Overlay:
    """Each array has an entry for each of `days`, and a position is a place there."""

    def __init__(self, work: Work) -> None:
        self.index = OverlayDefinition.from_dated_settings(work.settings)
        self.params = OverlayParams.of(work)
        self.notes = Notes.of(self.index)
        self.prices = Prices(work, self.params, self.notes)
        self.fx = work.prepared("fx", FxTable) if work.has("fx") else None
        self._rules = rules_by_date(self.index)
        self.days = self._calculation_days()
        self.first = int(self.days.searchsorted(as_day(self.params.span.state_before or self.days[0])))
        """The position of the first level. The days before it are only looked up, for the checks."""
        self.elapsed = np.append(0, np.diff(self.days).astype(float))
        self.leverage = self._each_day(lambda rules: rules.leverage)
        self.returns = self._underlying_returns()
        self.rates = self._previous_rates()
        """In percent, with the spread."""
        cash_weight = self._each_day(lambda rules: rules.cash_weight)
        self.interest = interest(cash_weight, self.rates, self.elapsed, self._each_day(lambda r: r.cash_days))
        years = self.elapsed / self._each_day(lambda rules: rules.fee_days)
        self.fees = self._each_day(lambda rules: rules.fee / 100) * years
        self.fee_points = self._each_day(lambda rules: rules.fee_points) * years
        self.growth = growth(self.leverage, self.returns, self.interest, self.fees)
        state = state_of(work)
        self.levels = self._chained(self.first, state["level"]) if state else self._from_base_date()

    def position(self, day: Day) -> int:
        return day_position(self.index.id, self.days, day)

    def tenure_on(self, day: Day) -> Tenure:
        """The one that gives that day's return."""
        return next(tenure for tenure in self.params.tenures if as_date(day) <= tenure.last)

    def _each_day(self, value: Callable[[OverlayDefinition], ArrayLike]) -> Floats:
        return by_day(self._rules, self.days, value).astype(np.float64)

    def _calculation_days(self) -> Days:
        params = self.params
        open_days = Calendar.from_json(params.calendar).days(params.span.first, params.end)
        warn_of_idle_decisions(params.decisions, open_days, [t.id for t in params.tenures], self.notes)
        skipped = np.append(
            skipped_days(params.decisions), np.array(params.underlying_skipped, open_days.dtype)
        )
        days = open_days[~np.isin(open_days, skipped)]
        is_quoted = np.zeros(len(days), np.bool_)
        for tenure in params.tenures:
            is_quoted |= tenure.covers(days) & np.isin(days, self.prices.history(tenure.id).days)
        counts = is_quoted | by_day(self._rules, days, lambda rules: rules.carries)
        if not params.span.state_before and as_day(self.index.start_date) not in days[counts]:
            raise CalculationError(
                f"The start_date {self.index.start_date} is no calculation day of {self.index.id}: it is "
                f"skipped, or {params.tenures[0].id} has no value on it."
            )
        self.notes.add(self._silences(days, counts))
        return np.asarray(days[counts])

    def _silences(self, days: Days, counts: Flags) -> Iterator[Finding]:
        """Lost files would pass for holidays. A long gap is told once, on the day that ends it."""
        longest = {}
        for finding in no_prices(days, counts, "series", self.notes.limits):
            resumed = days[counts & (days > as_day(finding.date))][:1]
            is_outside = not self.prices.is_index(self.tenure_on(finding.date).id)
            if finding.check is Check.NO_PRICES and len(resumed) and is_outside:
                longest[as_date(resumed[0])] = finding
        for day, found in longest.items():
            yield replace(found, date=day)

    def _underlying_returns(self) -> Floats:
        """In the index currency. The underlying is not looked at while the leverage is 0."""
        returns = np.zeros(len(self.days))
        for tenure in self.params.tenures:
            later = 1 + np.flatnonzero((tenure.covers(self.days) & (self.leverage != 0))[1:])
            if not len(later):
                continue
            used = np.union1d(later - 1, later)
            values = np.ones(len(self.days))
            values[used] = self.prices.closes(tenure, self.days[used])
            if self.fx is not None and tenure.currency != self.index.currency:
                values[used] *= self.notes.fx(self.fx, tenure.currency, self.index.currency, self.days[used])
            returns[later] = values[later] / values[later - 1] - 1
        return returns

    def _previous_rates(self) -> Floats:
        rates = self._each_day(lambda rules: rules.spread)
        ids = by_day(self._rules, self.days, lambda rules: rules.cash_rate or "" if rules.cash_weight else "")
        for id in sorted(set(ids[1:].tolist()) - {""}):
            later = 1 + np.flatnonzero(ids[1:] == id)
            found = self.prices.rates(id, self.days[later - 1])
            rates[later] += found
            self.notes.add(wild_rates(id, self.days[later], self.days[later - 1], found))
        return rates

    def _from_base_date(self) -> Floats:
        """A fee in points does not scale, so the levels before the base date are worked out backwards."""
        base = int(base_scale(self.index, self.days, np.arange(len(self.days), dtype=np.float64)))
        levels = self._chained(base, self.index.base_level)
        for position in range(base, 0, -1):
            if not self.growth[position] > 0:
                raise CalculationError(
                    f"{self.index.id} loses all its value on {self.days[position]}, before its base_date. "
                    "Correct the underlying, or start later."
                )
            levels[position - 1] = (levels[position] + self.fee_points[position]) / self.growth[position]
        return levels

    def _chained(self, first: int, level: float) -> Floats:
        """An index that reaches zero has ended. Findings bar that day and all later ones."""
        levels = np.full(len(self.days), level)
        terms = zip(self.growth[first + 1 :].tolist(), self.fee_points[first + 1 :].tolist(), strict=True)
        for position, (factor, points) in enumerate(terms, first + 1):
            level = level * factor - points
            if not level > 0:
                levels[position:] = levels[position - 1]
                self._note_end(position, level)
                break
            levels[position] = level
        return levels

    def _note_end(self, position: int, level: float) -> None:
        message = (
            f"The level of {self.index.id} would fall to {level:,.2f} on {self.days[position]}, and an index "
            f"ends at zero. Correct the input, or set end_date = {self.days[position - 1]}"
        )
        for day in self.days[position:]:
            self.notes.warn(day, message, check=Check.NO_LEVEL, value=level, limit=0)
