"""The underlying index: its levels in the index currency, its currency weights and its analytics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers, as_day, days_of, floats_of, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.rates import DailyRates
from indexfarm.methods.notes import Notes
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import Work

Weights = dict[str, float]

_WEIGHT_SUM_TOLERANCE = 0.005


@dataclass(frozen=True)
class Source:
    """The underlying, or a successor that takes over after the close of `since`."""

    id: str
    currency: str
    in_farm: bool
    since: str

    @property
    def table(self) -> str:
        return "levels" if self.in_farm else "series"


class Underlying:
    def __init__(
        self, work: Work, index: HedgeDefinition, days: Days, decisions: Sequence[Decision], notes: Notes
    ) -> None:
        self._work = work
        self._index = index
        self._days = days
        self._notes = notes
        self.series = SeriesSet(work, date.fromisoformat(work.params["end"]), decisions)
        self.sources = [Source(**source) for source in work.params["sources"]]
        self._starts = np.searchsorted(days, [as_day(source.since) for source in self.sources])

    def source_on(self, position: int) -> Source:
        """The one whose return makes that day's level."""
        return self.sources[max(int(np.searchsorted(self._starts, position)) - 1, 0)]

    def _spans(self) -> Iterator[tuple[Source, Integers]]:
        """Each source with its days. The day of a handover belongs to both."""
        stops = [*self._starts[1:] + 1, len(self._days)]
        for source, start, stop in zip(self.sources, self._starts, stops, strict=True):
            if start < len(self._days):
                yield source, np.arange(start, min(stop, len(self._days)))

    def levels(self, rates: DailyRates) -> tuple[Floats, Days]:
        """UI for each day, and the date of the level behind it. A successor is chained on."""
        levels = np.empty(len(self._days))
        dated = self._days.copy()
        for source, span in self._spans():
            values, origins = self.series[source.id].on(self._days[span])
            self._notes.check(source.table, source.id, self._days[span], origins)
            if (values <= 0).any():
                day = origins[values <= 0][0]
                raise CalculationError(f"The underlying {source.id} is not above zero on {day}.")
            values = values / rates.on("spot", source.currency, span)
            if source is self.sources[0]:
                levels[span] = values
                dated[span] = origins
            else:
                levels[span[1:]] = levels[span[0]] * values[1:] / values[0]
                dated[span[1:]] = origins[1:]
        return levels, dated

    def weights(self, rebalances: Integers, selections: Integers) -> list[tuple[Weights, date]]:
        """2.2: for each rebalance, the currency weights after its Selection Day's close, and their date."""
        in_force = np.searchsorted(self._starts, rebalances, side="right") - 1
        found = []
        for place, source in enumerate(self.sources):
            found += self._weights_of(source, self._days[selections[in_force == place]])
        for (weights, _), day in zip(found, self._days[rebalances], strict=True):
            total = sum(weights.values())
            if abs(total - 1) > _WEIGHT_SUM_TOLERANCE:
                message = f"The currency weights for the rebalance of {day} add up to {total:.4g}, not 1"
                self._notes.warn(day, message, table="currency_weights")
        return found

    def _weights_of(self, source: Source, days: Days) -> list[tuple[Weights, date]]:
        if self._index.currency_weights:
            fixed = {name: w / 100 for name, w in sorted(self._index.currency_weights.items()) if w}
            return [(fixed, day) for day in days.tolist()]
        if not source.in_farm:
            rows = self._work.table("currency_weights")
            return _sets_on(rows.filter(positions_in(rows["id"], [source.id]) >= 0), days, source.id)
        if self._work.has(f"currency_weights {source.id}"):
            return _sets_on(self._work.table(f"currency_weights {source.id}"), days, source.id)
        return [({source.currency: 1.0}, day) for day in days.tolist()]

    def analytics(self, shown: Days, rates: DailyRates) -> pa.Table | None:
        """The underlying's analytics on the published days, with the market value in the index currency."""
        parts = []
        for source, span in self._spans():
            if self._work.has(f"analytics {source.id}"):
                table = self._work.table(f"analytics {source.id}")
                own = self._days[span if source is self.sources[0] else span[1:]]
                table = table.filter(np.isin(days_of(table["date"]), np.intersect1d(own, shown)))
                if "market_value" in table.column_names:
                    spots = rates.on("spot", source.currency, self._days.searchsorted(days_of(table["date"])))
                    converted = pa.array(floats_of(table["market_value"]) / spots, from_pandas=True)
                    table = table.set_column(
                        table.column_names.index("market_value"), "market_value", converted
                    )
                parts.append(table)
        return pa.concat_tables(parts, promote_options="default") if parts else None


def _sets_on(rows: pa.Table, days: Days, id: str) -> list[tuple[Weights, date]]:
    """The rows of the last date on or before each day. They replace the earlier set whole."""
    dated = days_of(rows["date"]).view(np.int64)
    order = np.argsort(dated, kind="stable")
    dated = dated[order]
    stops = np.searchsorted(dated, days.view(np.int64), side="right")
    if not len(days):
        return []
    if not stops.all():
        raise CalculationError(f"There is no {id} in currency_weights on or before {days[stops == 0][0]}.")
    starts = np.searchsorted(dated, dated[stops - 1])
    used = rows.take(np.concatenate([order[start:stop] for start, stop in zip(starts, stops, strict=True)]))
    pairs = list(zip(used["currency"].to_pylist(), floats_of(used["weight"]).tolist(), strict=True))
    bounds = np.append(0, np.cumsum(stops - starts)).tolist()
    return [
        ({currency: weight for currency, weight in sorted(pairs[start:stop]) if weight}, origin)
        for start, stop, origin in zip(
            bounds, bounds[1:], dated[starts].view(days.dtype).tolist(), strict=False
        )
    ]
