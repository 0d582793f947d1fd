"""Sections 4.4 and 4.5: each component's value after funding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.allocation.schedule import ComponentTenure, RateTenure
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import skipped_days
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import Prices, require_positive, warn_of_idle_decisions

INITIAL_VALUE = 1000


@dataclass(frozen=True, eq=False)
class Values:
    """The arrays have a row for each day and a column for each component, in the order of their names."""

    prices: Prices
    tenures: list[ComponentTenure]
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
        return INITIAL_VALUE * np.cumprod(growth, axis=0, dtype=np.float64)


def funding_component(
    rates: Sequence[RateTenure], days: Days, initial: np.datetime64, prices: Prices
) -> Floats:
    """4.5: FC(f) = FC(f-1) x (1 + (FR(f-1) + FS) x D / 360), on the days when the rate is published.

    It holds its value in between. Only its ratios are used, so it starts at 1.
    """
    published = []
    for rate in rates:
        prices.rates(rate.id, days[rate.covers(days)])  # Records the gaps, and refuses a rate that is absent.
        dated = prices.history(rate.id).days
        published.append(dated[rate.covers(dated) & (dated <= days[-1])])
    steps = np.sort(np.concatenate(published))
    first = max([initial, *steps[steps <= days[0]][-1:]]) if (steps <= days[0]).any() else days[0]
    steps = np.append(first, steps[steps > first])
    daily = np.zeros(len(steps))
    for rate in rates:
        in_force = rate.covers(steps)
        daily[in_force] = (prices.rates(rate.id, steps[in_force]) + rate.spread) / 100 / rate.days_per_year
    values = np.cumprod(np.append(1, 1 + daily[:-1] * np.diff(steps).astype(float)), dtype=np.float64)
    return values[np.searchsorted(steps, days, side="right") - 1]


def component_values(work: Work) -> Values:
    prices = Prices(work, Notes(work.params["stale_after_days"]))
    tenures = [ComponentTenure.model_validate(tenure) for tenure in work.params["tenures"]]
    rates = [RateTenure.model_validate(rate) for rate in work.params["rates"]]
    open_days = Calendar.from_json(work.params["calendar"]).days(work.params["first"], prices.end)
    warn_of_idle_decisions(prices.decisions, open_days, [tenure.id for tenure in tenures], prices.notes)
    days = open_days[~np.isin(open_days, skipped_days(prices.decisions))]
    prices.warn_of_stall(days[-1])
    names = work.params["components"]
    price_growth, funding_growth = np.ones((2, len(days), len(names)))
    for tenure in tenures:
        span = tenure.closes(days)
        if not span.stop:
            continue
        cells = slice(span.start + 1, span.stop), names.index(tenure.component)
        closes = prices.closes(tenure.id, days[span])
        price_growth[cells] = closes[1:] / closes[:-1]
        if tenure.return_type == "total":
            own = [rate for rate in rates if rate.currency == tenure.currency]
            funding = funding_component(own, days[span], days[0], prices)
            funding_growth[cells] = funding[1:] / funding[:-1]
    return Values(prices, tenures, rates, names, days, price_growth, funding_growth)


def calculate_values(work: Work) -> dict[str, pa.Table]:
    values = component_values(work)
    columns = dict(zip(values.names, values.adjusted.T, strict=True))
    for name, column in columns.items():
        require_positive(f"The adjusted value of {name}", values.days, column)
    return {
        "days": pa.table({"date": values.days}),
        "values": pa.table(columns),
        **values.prices.notes.tables(),
    }
