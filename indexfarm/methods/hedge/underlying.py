"""The underlying index: its levels in the index currency, its currency weights and its analytics."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Day,
    Days,
    Floats,
    Integers,
    as_date,
    as_day,
    codes_of,
    days_of,
    floats_of,
    positions_in,
)
from indexfarm.errors import CalculationError
from indexfarm.methods.hedge.params import Source, sources_from
from indexfarm.methods.hedge.periods import Periods
from indexfarm.methods.hedge.rates import DailyRates
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import Work

Weights = dict[str, float]


class Selected(NamedTuple):
    """The currency weights of one rebalance, by currency, and the date that they are of."""

    weights: Weights
    dated: date


class Link(NamedTuple):
    """Where a successor is chained on: UI at the handover, and its own value then."""

    level: float
    value: float


UNLINKED = Link(1.0, 1.0)


def quoted_days(sources: Sequence[Source], series: SeriesSet) -> Days:
    """Those on which the underlying of the time has a level."""
    handovers = np.array([source.since for source in sources[1:]], "datetime64[D]")
    quoted = []
    for place, source in enumerate(sources):
        days = series[source.id].days
        quoted.append(days[handovers.searchsorted(days) == place])
    return np.concatenate(quoted)


class Underlying:
    def __init__(self, work: Work, sources: Sequence[Source], series: SeriesSet, days: Days) -> None:
        self.series = series
        self._work = work
        self._sources = sources
        self._days = days
        self._starts = np.searchsorted(days, [as_day(source.since) for source in sources])
        self._links: dict[Source, Link] = {}

    def source_on(self, position: int) -> Source:
        """The one whose return makes that day's level."""
        return self._sources[max(int(np.searchsorted(self._starts, position)) - 1, 0)]

    def spans(self) -> Iterator[tuple[Source, Integers]]:
        """Each source with its positions. The day of a handover belongs to both."""
        stops = [*self._starts[1:] + 1, len(self._days)]
        for source, start, stop in zip(self._sources, self._starts, stops, strict=True):
            if start < len(self._days):
                yield source, np.arange(start, min(stop, len(self._days)))

    def quotes(self, source: Source, days: Days) -> tuple[Floats, Days]:
        """Its last level above zero on or before each day, in its own currency, and that level's date."""
        values, dated = self.series[source.id].usable_as_prices().on(days)
        if np.isnat(dated).any():
            first = days[np.isnat(dated)][0]
            raise CalculationError(f"There is no {source.id} in {source.table} on or before {first}.")
        if (values <= 0).any():
            raise CalculationError(
                f"The underlying {source.id} is not above zero on {dated[values <= 0][0]}."
            )
        return values, dated

    def levels(self, rates: DailyRates, link: Link) -> tuple[Floats, Days]:
        """UI of 4.1 for each day, and the date of the level behind it. `link` is the first source's."""
        levels = np.empty(len(self._days))
        dated = self._days.copy()
        for source, span in self.spans():
            quotes, origins = self.quotes(source, self._days[span])
            values = quotes / rates.on("spot", source.currency, span)
            own = slice(0 if source is self._sources[0] else 1, None)
            if own.start:
                link = Link(levels.item(span[0]), values.item(0))
            levels[span[own]] = link.level * values[own] / link.value
            dated[span[own]] = origins[own]
            self._links[source] = link
        return levels, dated

    def link_before(self, day: Day) -> Link:
        """That of the first of `sources_from` the day."""
        return self._links[sources_from(self._sources, as_date(day))[0]]

    def weights(self, periods: Periods) -> list[Selected]:
        """2.2: for each rebalance, the currency weights after its Selection Day's close."""
        in_force = np.searchsorted(self._starts, periods.rebalances, side="right") - 1
        found = []
        for (place, stated), run in groupby(
            range(len(in_force)), lambda period: (in_force[period], periods.rules[period].currency_weights)
        ):
            days = self._days[periods.selections[list(run)]]
            found += self._weights_of(self._sources[place], stated, days)
        return found

    def _weights_of(self, source: Source, stated: Weights, days: Days) -> list[Selected]:
        if stated:
            fixed = {currency: percent / 100 for currency, percent in sorted(stated.items()) if percent}
            return [Selected(fixed, as_date(day)) for day in days]
        if not source.in_farm:
            rows = self._work.table("currency_weights")
            return _sets_on(rows.filter(positions_in(rows["id"], [source.id]) >= 0), days, source.id)
        if self._work.has(f"currency_weights {source.id}"):
            return _sets_on(self._work.table(f"currency_weights {source.id}"), days, source.id)
        return [Selected({source.currency: 1.0}, as_date(day)) for day in days]

    def analytics(self, published: Days, rates: DailyRates) -> pa.Table | None:
        """The underlying's analytics on the published days, with the market value in the index currency."""
        parts = []
        for source, span in self.spans():
            if not self._work.has(f"analytics {source.id}"):
                continue
            table = self._work.table(f"analytics {source.id}")
            own_days = self._days[span if source is self._sources[0] else span[1:]]
            table = table.filter(np.isin(days_of(table["date"]), np.intersect1d(own_days, published)))
            if "market_value" in table.column_names:
                spots = rates.on("spot", source.currency, self._days.searchsorted(days_of(table["date"])))
                converted = pa.array(floats_of(table["market_value"]) / spots, from_pandas=True)
                table = table.set_column(table.column_names.index("market_value"), "market_value", converted)
            parts.append(table)
        return pa.concat_tables(parts, promote_options="default") if parts else None


def _sets_on(rows: pa.Table, days: Days, id: str) -> list[Selected]:
    """The rows of the last date on or before each day. They replace the earlier set whole."""
    if not len(days):
        return []
    dated = days_of(rows["date"])
    order = np.argsort(dated.view(np.int64), kind="stable")
    dated = dated[order]
    stops = dated.searchsorted(days, side="right")
    if not stops.all():
        raise CalculationError(f"There is no {id} in currency_weights on or before {days[stops == 0][0]}.")
    starts = dated.searchsorted(dated[stops - 1])
    codes, currencies = codes_of(rows["currency"])
    names = np.array(currencies.to_pylist())[codes[order]]
    weights = floats_of(rows["weight"])[order]
    sets = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        pairs = sorted(zip(names[start:stop].tolist(), weights[start:stop].tolist(), strict=True))
        sets.append(Selected({name: weight for name, weight in pairs if weight}, as_date(dated[start])))
    return sets
