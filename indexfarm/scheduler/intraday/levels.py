"""Calculates indicative levels in this process, on the stored steps. No run or file is recorded."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import CalculationError
from indexfarm.marketdata.backends.memory import MemoryBackend
from indexfarm.marketdata.incoming import Incoming
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import Store
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import index_step
from indexfarm.models.columns import now
from indexfarm.models.indicative import IndicativeLevel, keep_level
from indexfarm.models.inputs import head_version
from indexfarm.models.published import Level, current_rows
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.pins import catalog_at, snapshot_at
from indexfarm.planning.scope import indices_in_use
from indexfarm.planning.submit import attempted_indices, published_days
from indexfarm.publishing.causes.usage import are_read, own_reads
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.publishing.review.findings import Found
from indexfarm.publishing.review.unrecorded import findings_between, those_that_hold
from indexfarm.scheduler.intraday.provisional import ProvisionalContext, Tick, laid_over, read_tick
from indexfarm.workspace import Workspace

INDICATIVE = "indicative"
DOUBTFUL = "doubtful"
FAILED = "failed"

_OF_A_WHOLE_DAY = {
    *(Check.CUT_SHORT, Check.NO_PRICES, Check.SILENT_MARKET, Check.RESENT, Check.UNCHANGED, Check.STALE),
    *(Check.SELECTION_GAP, Check.DROPPED_MEMBER, Check.DAY_LEFT_OUT, Check.STALLED, Check.TURNOVER),
    Check.NO_RATES,
}
"""These say that a day's prices are incomplete, or what that does at its close. A tick's always are."""
_LONGEST_BREAK = timedelta(45)


@dataclass(frozen=True)
class Indication:
    index: str
    day: date
    status: str
    """INDICATIVE; DOUBTFUL where a check would hold a close with these prices; or FAILED, with no level."""
    message: str = ""
    level: float | None = None
    unrounded: float | None = None
    previous_close: float | None = None
    """The last published level before the day."""
    warnings: Sequence[str] = ()
    blames_the_tick: bool = False
    """Whether a finding of the day itself holds, and not only one of an earlier day."""
    at: datetime = field(default_factory=now)


def is_within_hours(index: IndexDefinition, moment: datetime) -> bool:
    """Hours that end before they start run over midnight."""
    local = moment.astimezone(ZoneInfo(index.time_zone)).time().replace(microsecond=0)
    start = index.intraday_start.replace(tzinfo=None)
    end = index.intraday_end.replace(tzinfo=None)
    if start <= end:
        return start <= local <= end and start != end
    return local >= start or local <= end


class IndicativeCalculator:
    """Keeps the official input open from tick to tick, for as long as it does not change."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._memory = MemoryBackend(workspace.store.backend)
        self._scratch = Store(self._memory)
        self._version = -1
        self._look_at_the_record()

    def _look_at_the_record(self) -> None:
        with self._workspace.database.reading() as session:
            head = head_version(session)
            if head != self._version:
                segments = snapshot_at(self._workspace, session, head).segments
                self.official = PinnedContext(Snapshot(self._scratch, segments), catalog_at(session, head))
                self._version = head
            self.published = published_days(session)
            self._attempted = attempted_indices(session)

    def read(self, sources: Iterable[Incoming]) -> Tick:
        """Starts a tick, and forgets the files of the last."""
        self._memory.clear()
        self._look_at_the_record()
        return read_tick(self._scratch, sources)

    def in_use(self) -> list[str]:
        return indices_in_use(self.official, self.published, self._attempted)

    def with_those_built_on(self, names: Sequence[str]) -> list[str]:
        named = list(dict.fromkeys(self.official.catalog[name].id for name in names))
        others = (id for id in self.in_use() if id not in named)
        return [*named, *(id for id in others if set(named) & set(self.official.with_dependencies([id])))]

    def touched_by(self, tick: Tick) -> list[str]:
        """The indices in use that may read some of its rows, and have not ended."""
        catalog = self.official.catalog
        series_ids = set(tick.rows["series"]["id"].to_pylist()) if "series" in tick.rows else set()

        def reads_some(id: str) -> bool:
            tables = tick.rows.keys() & find_method(catalog[id].method).tables
            return bool(tables - {"series"} or series_ids & self._series_of([id]))

        live = (id for id in self.in_use() if tick.day <= (end_of(catalog[id]) or date.max))
        return [id for id in live if any(map(reads_some, self.official.with_dependencies([id])))]

    def _series_of(self, index_ids: Iterable[str]) -> set[str]:
        context = self.official
        indices = [context.catalog[id] for id in index_ids]
        names = {name for index in indices for name in find_method(index.method).references(index, context)}
        return {name for name in names if not context.find_index(name)}

    def indications(
        self, tick: Tick, rows: Mapping[str, pa.Table], index_ids: Sequence[str], *, only_touched: bool
    ) -> Iterator[Indication]:
        """`rows` are the tick's, with any that stand from earlier ones. Levels come one by one.

        `only_touched` passes over an index that reads none of the tick's rows, or is closed that day.
        """
        needed = self.official.with_dependencies(index_ids)
        snapshot = laid_over(self.official.snapshot, rows, tick.day, self._series_of(needed))
        context = ProvisionalContext(snapshot, self.official.catalog, tick.day)
        computed: dict[str, Mapping[str, str]] = {}
        for id in index_ids:
            try:
                plan = plan_indices(context, {id: tick.day})
                if id in plan.failures:
                    raise CalculationError(plan.failures[id])
                evaluation = with_stored_steps(self._workspace, plan, context, computed)
                if only_touched and not _reads_any(evaluation, tick):
                    continue
                found = self._indication(evaluation, context.catalog[id], tick.day)
            except CalculationError as error:
                yield Indication(id, tick.day, FAILED, str(error))
                continue
            if found is not None:
                yield found
            elif not only_touched:
                yield Indication(id, tick.day, FAILED, f"{tick.day} is no calculation day of {id}.")

    def _indication(self, evaluation: Evaluation, index: IndexDefinition, day: date) -> Indication | None:
        levels = evaluation.output(index_step(index.id), "levels")
        values = floats_of(levels["unrounded"])[days_of(levels["date"]) == as_day(day)]
        if not len(values):
            return None
        findings = [found for id in evaluation.plan.indices for found in self._findings(evaluation, id, day)]
        holding = those_that_hold(self._workspace, findings)
        told = [_in_words(found, index.id) for found in holding]
        blames_the_tick = any(found.date == day for found in holding)
        if any(found.check == Check.NO_LEVEL for found in holding):
            return Indication(index.id, day, FAILED, told[0], blames_the_tick=blames_the_tick)
        own = [found for found in findings if found.index == index.id and found.date == day]
        return Indication(
            index=index.id,
            day=day,
            status=DOUBTFUL if holding else INDICATIVE,
            message=told[0] if told else "",
            level=float(round_half_up(np.asarray(values), index.decimals)[0]),
            unrounded=float(values[0]),
            previous_close=self._previous_close(index.id, day),
            warnings=[_in_words(found, index.id) for found in own if found not in holding],
            blames_the_tick=blames_the_tick,
        )

    def _findings(self, evaluation: Evaluation, id: str, day: date) -> list[Found]:
        """Also of the days since the last published one, which the level is built on."""
        first = min(day, self.published[id] + timedelta(1)) if id in self.published else day
        findings = findings_between(evaluation, evaluation.context.catalog[id], first, day)
        return [found for found in findings if found.date < day or found.check not in _OF_A_WHOLE_DAY]

    def _previous_close(self, id: str, day: date) -> float | None:
        with self._workspace.database.reading() as session:
            rows = current_rows(session, Level, id, day - _LONGEST_BREAK, day - timedelta(1))
        return rows[-1].level if rows else None

    def keep(self, found: Indication, source: str) -> bool:
        """As the index's last level, unless it is doubtful or its day is published."""
        is_open = found.day > self.published.get(found.index, date.min)
        if found.status != INDICATIVE or not is_open or found.level is None or found.unrounded is None:
            return False
        level = IndicativeLevel(
            index_id=found.index,
            day=found.day,
            level=found.level,
            unrounded=found.unrounded,
            previous_close=found.previous_close,
            calculated_at=found.at,
            source=source,
        )
        with self._workspace.database.writing() as session:
            keep_level(session, level)
        return True


def _reads_any(evaluation: Evaluation, tick: Tick) -> bool:
    plan = evaluation.plan
    reads = {replace(rows, sources=()) for id in plan.indices for rows in own_reads(plan, id)}
    return any(are_read(reads, table, rows).any() for table, rows in tick.rows.items())


def _in_words(found: Found, index_id: str) -> str:
    beneath = "" if found.index == index_id else f"It is built on {found.index}. "
    return f"{beneath}{found.date}: {found.message.rstrip('.')} ({found.check})."
