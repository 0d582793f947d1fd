"""When an index's close is due, and up to which day its data is all there."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import as_date, days_of
from indexfarm.errors import CalculationError
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import IndexDefinition, prices_of, sources_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import OVERRIDE, PRICE_COLUMNS, stored_name
from indexfarm.methods.steps import Rows
from indexfarm.models.published import Publication
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.owed_days import has_ended, next_day
from indexfarm.publishing.record.compositions import rebalances_of
from indexfarm.publishing.review.kept import KeptDays

_PRICE_TABLES = ("bond_prices", "equity_prices")
_DAY = timedelta(1)
_NAMED_KEYS = 3


def closed_until(index: IndexDefinition, moment: datetime) -> date:
    """The last date whose `close_time` has passed in the index's time zone, open or not."""
    local = moment.astimezone(ZoneInfo(index.time_zone))
    return local.date() if local.time() >= index.close_time.replace(tzinfo=None) else local.date() - _DAY


def lateness(
    context: PinnedContext, index: IndexDefinition, published: date | None, moment: datetime
) -> float:
    """Seconds since the close of the first day that is owed, or 0 if that has not come."""
    if has_ended(context, index, published):
        return 0.0
    due = datetime.combine(next_day(context, index, published), index.close_time, ZoneInfo(index.time_zone))
    return max(0.0, moment.timestamp() - due.timestamp())


@dataclass(frozen=True, order=True)
class Limit:
    """The last day that may be published, and what keeps the next from it."""

    day: date
    waits_for: str


class Readiness:
    def __init__(
        self,
        context: PinnedContext,
        published: Mapping[str, Publication],
        coverage: float,
        moment: datetime,
        kept: Mapping[str, KeptDays],
    ) -> None:
        self._kept = kept
        self._context = context
        self._published = published
        self._coverage = coverage
        self._moment = moment
        self._limits: dict[str, Limit] = {}

    def limit(self, id: str) -> Limit:
        if id not in self._limits:
            index = self._context.catalog[id]
            limit = Limit(closed_until(index, self._moment), "its close")
            try:
                self._limits[id] = self._limit_by_data(index, limit)
            except CalculationError as error:
                self._limits[id] = Limit(date.min, f"a remedy: {str(error).rstrip('.')}")
        return self._limits[id]

    def _limit_by_data(self, index: IndexDefinition, closed: Limit) -> Limit:
        context = self._context
        published = self._published.get(index.id)
        owed = next_day(context, index, published.last_day if published else None)
        if owed > closed.day:
            return closed
        if kept := self._kept.get(index.id):
            return Limit(kept.first - _DAY, kept.waits_for)
        ended = context.ended_input(index.id)
        lacking = f"a successor to {ended}" if ended else "its prices or underlying levels"
        limits = [closed, Limit(context.last_day(index.id) or date.min, lacking)]
        beneath = context.dependencies(index.id, min(limits).day)
        limits += [Limit(self.limit(other).day, other) for other in beneath]
        if min(limits).day >= owed:
            method = find_method(index.method)
            prices = [Rows(table) for table in _PRICE_TABLES if table in method.tables]
            inputs = [*prices, *method.closing_inputs(index, min(limits).day, context)]
            inputs = [rows.taken_from(sources_of(index)) for rows in inputs]
            limits += [self._limit_by_rows(index, rows, min(limits).day) for rows in inputs]
            limits += self._late_sources(index, owed, min(limits).day)
        limit = min(limits)
        # What is published stands, and a holiday holds up no index that is built on this one.
        day = max(limit.day, owed - _DAY) if published else limit.day
        if owed <= day < closed.day:
            day = min(closed.day, next_day(context, index, day) - _DAY)
        return Limit(day, limit.waits_for)

    def _late_sources(self, index: IndexDefinition, owed: date, day: date) -> Iterator[Limit]:
        """Those that came up to the day before. Without them there is no comparison, or the wrong price."""
        prices = prices_of(index.rules_on(day))
        if (
            len(prices.sources) < 2
            or closed_until(index, self._moment - timedelta(minutes=prices.wait_minutes)) >= day
        ):
            return
        for table in sorted(PRICE_COLUMNS.keys() & find_method(index.method).tables):
            for source in prices.sources:
                last = self._context.last_date(Rows(stored_name(table, source), end=day))
                if last and last < day and owed <= next_day(self._context, index, last) <= day:
                    yield Limit(day - _DAY, f"{table} from {source}")

    def _limit_by_rows(self, index: IndexDefinition, rows: Rows, end: date) -> Limit:
        """The day reached by enough of the keys that the last published day had, such as members' prices."""
        context = self._context
        published = self._published.get(index.id)
        newest = context.last_date(rows)
        if newest is None or not self._coverage:
            return Limit(newest or date.min, rows.table)
        stale = timedelta(index.rules_on(end).stale_after_days)
        since = published.last_day if published else min(end, newest) - stale
        spans = context.shared((Readiness, rows, since), lambda: _spans(context, rows, since))
        if published and len(spans):
            spans = spans.filter(pc.equal(spans["date_min"], pc.min(spans["date_min"])))
            if rows.table in _PRICE_TABLES:
                spans = self._of_members(spans, published)
        return _reach(spans, rows.table, self._coverage, stale) if len(spans) else Limit(newest, rows.table)

    def _of_members(self, spans: pa.Table, published: Publication) -> pa.Table:
        store = self._context.snapshot.store

        def members() -> pa.Table:
            held = rebalances_of(store, published.outputs, published.last_day)
            return spans.filter(pc.is_in(spans["id"], held[-1].ids(store))) if held else spans

        return self._context.shared((Publication, published.id), members)


def _spans(context: PinnedContext, rows: Rows, since: date) -> pa.Table:
    """For each key, its first and last date from `since` on. Read piece by piece, as it may be years."""
    until = context.last_date(rows) if OVERRIDE in context.snapshot.sources(rows.table) else None
    key = TABLES[rows.table].key
    found = TABLES[rows.table].schema.empty_table().select(key)
    found = found.group_by(key[1:]).aggregate([("date", "min"), ("date", "max")])
    # An override counts as a price, though not on a day that the market has yet to reach.
    wanted = Rows(rows.table, since, until, rows.ids, sources=rows.sources)
    for _, piece in context.snapshot.pieces(wanted, key, streaming=True):
        own = piece.group_by(key[1:]).aggregate([("date", "min"), ("date", "max")]).cast(found.schema)
        both = pa.concat_tables([found, own]).group_by(key[1:])
        found = both.aggregate([("date_min", "min"), ("date_max", "max")]).rename_columns(found.column_names)
    return found


def _reach(spans: pa.Table, table: str, coverage: float, stale: timedelta) -> Limit:
    """A minority that stopped long before the others has ended, and is not waited for."""
    keys = TABLES[table].key[1:]
    spans = spans.sort_by([(name, "ascending") for name in ("date_max", *keys)])
    last = days_of(spans["date_max"])
    ended = int(np.searchsorted(last, last[-1] - np.timedelta64(stale.days, "D")))
    ended = ended if 2 * ended < len(last) else 0
    day = last[ended + min(int((len(last) - ended) * (100 - coverage) / 100), len(last) - ended - 1)]
    behind = spans[ended : int(np.searchsorted(last, day, "right"))].select(keys)
    return Limit(as_date(day), table if day == last[-1] else f"{table} of {_named(behind.to_pylist())}")


def _named(keys: Sequence[Mapping[str, str]]) -> str:
    more = f" and {len(keys) - _NAMED_KEYS:,} more" if len(keys) > _NAMED_KEYS else ""
    return ", ".join("/".join(key.values()) for key in keys[:_NAMED_KEYS]) + more
