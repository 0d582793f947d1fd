"""Sections 4.4 and 4.5: each component's value after funding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.allocation.params import ComponentsParams
from indexfarm.methods.allocation.schedule import FundedTenure, RateTenure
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

    @property
    def adjusted(self) -> Floats:
        """4.4: AIC(t) = AIC(t-1) x (IC(t) / IC(t-1) + 1 - FC(t) / FC(t-1))."""
        growth = self.price_growth + (1 - self.funding_growth)
        for column, name in enumerate(self.names):
            what = f"The adjusted value of {name}"
            growth[:, column] = bridged(what, self.days, growth[:, column], self.prices.notes)
        return INITIAL_VALUE * np.cumprod(growth, axis=0, dtype=np.float64)


def funding_component(
    rates: Sequence[RateTenure], days: Days, initial: np.datetime64, prices: Prices
) -> Floats:
    """4.5: FC(f) = FC(f-1) x (1 + (FR(f-1) + FS) x D / 360), on the days when the rate is published.

    It holds its value in between. Only its ratios are used, so it starts at 1.
    """
    steps = _funding_days(rates, days, initial, prices)
    daily_rates = np.zeros(len(steps))
    for rate in rates:
        in_force = rate.covers(steps)
        percent = prices.rates(rate.id, steps[in_force]) + rate.spread
        daily_rates[in_force] = percent / 100 / rate.days_per_year
    growth = 1 + daily_rates[:-1] * np.diff(steps).astype(float)
    values = np.cumprod(np.append(1, growth), dtype=np.float64)
    return values[np.searchsorted(steps, days, side="right") - 1]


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
            funding = funding_component(own, days[span], days[0], prices)
            funding_growth[cells] = funding[1:] / funding[:-1]
    return Values(prices, tenures, rates, names, days, price_growth, funding_growth)


def calculate_values(work: Work) -> dict[str, pa.Table]:
    """Needs the series. Sets `days`, `values` with a column for each component, `notes` and `uses`."""
    values = component_values(work)
    columns = dict(zip(values.names, values.adjusted.T, strict=True))
    return {
        "days": pa.table({"date": values.days}),
        "values": pa.table(columns),
        **values.prices.notes.tables(),
    }
