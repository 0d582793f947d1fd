"""The inputs of a risk control index, and the calculation days that follow from them."""

import json
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Flags, Floats, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.carrying_on import Span, state_of
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import no_prices
from indexfarm.methods.dated import by_day, rules_by_date
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import skipped_days
from indexfarm.methods.risk_control.definition import RiskControlDefinition
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import PriceParams, Prices, warn_of_idle_decisions
from indexfarm.methods.strategy.tenures import Tenure

POCKETS = "side_pockets"
"""In a checkpoint's outline: those split off by its first day, each with its share after that close."""


@dataclass(frozen=True, order=True)
class FundEvent:
    date: date
    id: str
    type: str
    amount: float


class MarketParams(PriceParams):
    span: Span
    calendar: dict[str, Any]
    tenures: list[Tenure]
    weights: dict[date, dict[str, float]]
    """The components' weights, by the first day whose return they weight."""


class Market:
    def __init__(self, work: Work) -> None:
        params = MarketParams.of(work)
        self.index = RiskControlDefinition.from_dated_settings(work.settings)
        self.rules = rules_by_date(self.index)
        self.weights = dict(sorted(params.weights.items()))
        self.tenures = params.tenures
        self.notes = Notes.of(self.index)
        self.side_pocket_notes = Notes(self.index.side_pocket_stale_after_days)
        self.prices = Prices(work, params, self.notes)
        self.span = params.span
        self.state = state_of(work)
        self.pocket_shares: dict[str, float] = (
            json.loads(self.state["outline"])[POCKETS] if self.state else {}
        )
        self.fx = work.prepared("fx", FxTable) if work.has("fx") else None
        self.events = sorted(FundEvent(**row) for row in work.table("fund_events").to_pylist())
        self.notes.use("fund_events", [*(tenure.id for tenure in self.tenures), *self.index.side_pockets])
        self.days = self._calculation_days(Calendar.from_json(params.calendar))
        """From the basket's start on, or from as far before a checkpoint as volatility and checks look."""
        self.basket_start: date = self.state["basket_start"] if self.state else as_date(self.days[0])
        self.start = int(np.searchsorted(self.days, as_day(self.index.start_date)))
        """Where the index's start date stands in `days`, or 0 if it is earlier."""
        self.first = int(np.searchsorted(self.days, as_day(self.span.state_before or self.index.start_date)))
        """The position of the first level."""

    def fx_growth(self, currency: str, days: Days) -> Floats:
        """Each day's exchange rate into the index currency over the previous day's."""
        if self.fx is None or currency == self.index.currency:
            return np.ones(len(days[1:]))
        rates = self.notes.fx(self.fx, currency, self.index.currency, days)
        return rates[1:] / rates[:-1]

    def first_day_without(self, event: FundEvent, days: Days) -> int:
        """The position of the first NAV that no longer includes the event's amount, or `len(days)`."""
        _, dated = self.prices.history(event.id).on(days)
        later = np.flatnonzero(dated >= as_day(event.date))
        return int(later[0]) if len(later) else len(days)

    def left_after_payments(self, id: str, days: Days) -> Floats:
        """For the checks: the part of the NAV before it that each day's payments leave in the fund."""
        navs, _ = self.prices.history(id).on(days)
        left = np.ones(len(days))
        for event in self.events:
            position = self.first_day_without(event, days) if event.id == id else 0
            if 0 < position < len(days) and navs[position - 1] > 0:
                left[position] -= event.amount / navs[position - 1]
        return left

    def _calculation_days(self, calendar: Calendar) -> Days:
        """Section 6: the business days on which every component has a NAV. Side pockets do not count."""
        self._require_rows()
        first = self._first_day()
        # Coverage is checked once it is known how far back the basket goes.
        open_days = Calendar(calendar.closed, {}).days(first, self.prices.end)
        warn_of_idle_decisions(self.prices.decisions, open_days, self._ids, self.notes)
        candidates = open_days[~np.isin(open_days, skipped_days(self.prices.decisions))]
        lacking = self._lacking(candidates)
        days: Days = candidates[~np.any(lacking, axis=0)]
        if not self.state:
            self._require_start(days, candidates, lacking)
            spare = self._spare_days(days, first)
            days = days if self.index.basket_start_date else days[spare:]
        calendar.require(days[0], self.prices.end)
        self._warn_of_gaps(days, candidates, lacking)
        self.prices.warn_of_stall(days[-1])
        return days

    @property
    def _ids(self) -> list[str]:
        return [tenure.id for tenure in self.tenures]

    def _require_rows(self) -> None:
        for tenure in self.tenures:
            if tenure.first <= self.prices.end and not len(self.prices.history(tenure.id).days):
                needed = max(tenure.first, self.index.basket_start_date or self.index.start_date)
                raise CalculationError(f"There is no {tenure.id} in series on or before {needed}.")

    def _first_day(self) -> Day:
        if self.state:
            return self.span.first
        if self.index.basket_start_date:
            return self.index.basket_start_date
        firsts = [day for id in self._ids for day in self.prices.history(id).days[:1]]
        return as_day(min([as_day(self.index.start_date), *firsts]))

    def _lacking(self, days: Days) -> list[Flags]:
        """For each tenure, the days that are left out for want of its value."""
        skips = by_day(self.rules, days, lambda rules: rules.missing_value == "skip_day")
        return [skips & t.covers(days) & ~np.isin(days, self.prices.history(t.id).days) for t in self.tenures]

    def _require_start(self, days: Days, candidates: Days, lacking: list[Flags]) -> None:
        start = as_day(self.index.start_date)
        if start in days:
            return
        absent = [id for id, flags in zip(self._ids, lacking, strict=True) if start in candidates[flags]]
        cause = f"there is no {', '.join(absent)} in series on it" if absent else "it is closed or skipped"
        raise CalculationError(f"The start_date {start} is no calculation day of {self.index.id}: {cause}.")

    def _spare_days(self, days: Days, first: Day) -> int:
        """How many more days there are before the start than the first exposure needs."""
        index = self.index
        available = int(np.searchsorted(days, as_day(index.start_date)))
        if available < index.history:
            raise CalculationError(
                f"The first exposure of {index.id} needs {index.history} calculation days before "
                f"{index.start_date}, but there are {available} from {first} on with values of "
                f"{', '.join(self._ids)}. Load earlier values, or move start_date or basket_start_date."
            )
        return available - index.history

    def _warn_of_gaps(self, days: Days, candidates: Days, lacking: list[Flags]) -> None:
        """A day that drops out because rows were lost looks like a holiday, so say what is unlike one."""
        present = [t.covers(candidates) & ~flags for t, flags in zip(self.tenures, lacking, strict=True)]
        has_some = np.any(present, axis=0)
        in_basket = candidates >= days[0]
        for tenure, flags in zip(self.tenures, lacking, strict=True):
            for day in candidates[has_some & in_basket & flags]:
                message = f"{day} is no calculation day: {tenure.id} has no value, though others have."
                self.notes.warn(day, message, table="series", id=tenure.id, check=Check.DAY_LEFT_OUT)
        left_out = np.diff(np.searchsorted(candidates, days)) > 1
        longest = by_day(self.rules, days[1:], lambda rules: rules.stale_after_days)
        is_long = np.diff(days).astype(int) > longest
        for gap in np.flatnonzero(left_out & is_long):
            message = f"No day between {days[gap]} and {days[gap + 1]} has values of all components."
            self.notes.warn(days[gap + 1], message, table="series", check=Check.DAY_LEFT_OUT)
        self._note_silences(days, candidates[in_basket], has_some[in_basket])

    def _note_silences(self, days: Days, candidates: Days, has_some: Flags) -> None:
        """The NAVs make this index's calendar, so a run of days without any is told once, when it ends."""
        longest: dict[date, Finding] = {}
        for finding in no_prices(candidates, has_some, "series", self.notes.limits):
            resumed = days[days > as_day(finding.date)]
            if finding.check is Check.NO_PRICES and len(resumed):
                longest[as_date(resumed[0])] = finding
        splits = [pocket.split_date for pocket in self.index.side_pockets.values()]
        for day, finding in longest.items():
            # A fund is suspended while a side pocket is split from it.
            if not any((finding.dated or day) <= split <= day for split in splits):
                self.notes.add([replace(finding, date=day)])
