"""Sections 4.4 and 4.5: each component's value after funding."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, as_day, days_of, floats_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.allocation.params import DAYS_STATE, VALUES_STATE, ComponentsParams
from indexfarm.methods.allocation.schedule import FundedTenure, RateTenure
from indexfarm.methods.checks.values import wild_rates
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import skipped_days
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import Prices, bridged, warn_of_idle_decisions

INITIAL_VALUE = 1000


@dataclass(frozen=True, eq=False)
class Values:
    """The arrays have a row for each day and a column for each component, in the order of their names."""

    prices: Prices
    tenures: list[FundedTenure]
    rates: list[RateTenure]
    names: list[str]
    days: Days
    price_growth: Floats
    funding_growth: Floats
    """FC(t) / FC(t-1) for a total return component, else 1."""

    @cached_property
    def growth(self) -> Floats:
        """4.4: AIC(t) / AIC(t-1) = IC(t) / IC(t-1) + 1 - FC(t) / FC(t-1)."""
        growth = self.price_growth + (1 - self.funding_growth)
        for column, name in enumerate(self.names):
            what = f"The adjusted value of {name}"
            growth[:, column] = bridged(what, self.days, growth[:, column], self.prices.notes)
        return growth


def funding_growth_on(
    rates: Sequence[RateTenure], days: Days, initial: np.datetime64, prices: Prices
) -> Floats:
    """4.5: FC(f) = FC(f-1) x (1 + (FR(f-1) + FS) x D / 360), on the days when the rate is published.

    It holds its value in between. This is FC(t) / FC(t-1) for each of the days after the first.
    """
    steps = _funding_days(rates, days, initial, prices)
    daily_rates = np.zeros(len(steps))
    for rate in rates:
        in_force = rate.covers(steps)
        percent = prices.rates(rate.id, steps[in_force]) + rate.spread
        used = np.flatnonzero(in_force[:-1])
        prices.notes.add(
            wild_rates(rate.id, steps[used + 1], steps[used], percent[: len(used)] - rate.spread)
        )
        daily_rates[in_force] = percent / 100 / rate.days_per_year
    growth = 1 + daily_rates[:-1] * np.diff(steps).astype(float)
    ratios = np.ones(len(days))
    np.multiply.at(ratios, np.searchsorted(days, steps[1:]), growth)
    return ratios[1:]


def _funding_days(rates: Sequence[RateTenure], days: Days, initial: np.datetime64, prices: Prices) -> Days:
    """The days with a rate, from the last one on or before `days`, but from no earlier than `initial`."""
    by_rate = []
    for rate in rates:
        prices.rates(rate.id, days[rate.covers(days)])  # Records the gaps, and refuses a rate that is absent.
        dated = prices.history(rate.id).days
        by_rate.append(dated[rate.covers(dated) & (dated <= days[-1])])
    published = np.sort(np.concatenate(by_rate))
    earlier = published[published <= days[0]]
    first = max(initial, earlier[-1]) if len(earlier) else days[0]
    return np.append(first, published[published > first])


def component_values(work: Work) -> Values:
    params = ComponentsParams.of(work)
    prices = Prices(work, params, Notes(params.stale_after_days, params.limits))
    tenures = params.tenures
    rates = params.rates
    names = params.components
    open_days = Calendar.from_json(params.calendar).days(params.first, params.end)
    warn_of_idle_decisions(params.decisions, open_days, [tenure.id for tenure in tenures], prices.notes)
    days = open_days[~np.isin(open_days, skipped_days(params.decisions))]
    prices.warn_of_stall(days[-1])
    price_growth = np.ones((len(days), len(names)))
    funding_growth = np.ones_like(price_growth)
    for tenure in tenures:
        span = tenure.closes(days)
        if not span.stop:
            continue
        cells = slice(span.start + 1, span.stop), names.index(tenure.component)
        closes = prices.closes(tenure, days[span])
        price_growth[cells] = closes[1:] / closes[:-1]
        if tenure.return_type == "total":
            own = [rate for rate in rates if rate.currency == tenure.currency]
            funding_growth[cells] = funding_growth_on(own, days[span], as_day(params.initial), prices)
    return Values(prices, tenures, rates, names, days, price_growth, funding_growth)


def calculate_values(work: Work) -> dict[str, pa.Table]:
    """Needs the series. Sets `days`, `values` with a column for each component, notes, uses and its state."""
    values = work.once(component_values)
    days, grown = values.days[:1], values.growth[:1]
    if work.has(VALUES_STATE):
        given = work.table(VALUES_STATE)
        days = days_of(work.table(DAYS_STATE)["date"])
        grown = np.column_stack([floats_of(given[name]) for name in values.names])
    is_later = values.days > days[-1]
    days = np.append(days, values.days[is_later])
    grown = np.vstack([grown[:-1], np.cumprod(np.vstack([grown[-1:], values.growth[is_later]]), axis=0)])

    def table(rows: Floats) -> pa.Table:
        return pa.table(dict(zip(values.names, rows.T, strict=True)))

    tables = {"days": pa.table({"date": days}), "values": table(INITIAL_VALUE * grown)}
    if kept := ComponentsParams.of(work).kept:
        first, last = days.searchsorted([as_day(kept.first), as_day(kept.day)]).tolist()
        rows = slice(max(first - kept.signal_history, 0), last + 1)
        tables |= {DAYS_STATE: pa.table({"date": days[rows]}), VALUES_STATE: table(grown[rows])}
    return tables | values.prices.notes.tables()
