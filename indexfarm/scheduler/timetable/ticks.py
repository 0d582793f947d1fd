"""The inbox's `intraday` folder. Its files give indicative levels, and never become input."""

import logging
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from indexfarm.errors import InputError
from indexfarm.exports import written_whole
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import IndexDefinition
from indexfarm.models.columns import now
from indexfarm.planning.reach import DAILY_TABLES
from indexfarm.scheduler.intake import Sources
from indexfarm.scheduler.intraday.levels import INDICATIVE, Indication, IndicativeCalculator, is_within_hours
from indexfarm.scheduler.intraday.provisional import Tick
from indexfarm.scheduler.timetable.inbox import INTRADAY, Inbox
from indexfarm.workspace import Workspace

LOOK_SECONDS = 0.1
"""How often beat looks into the folder. A file is whole once two looks find it unchanged."""

log = logging.getLogger(__name__)


class TickInbox(Inbox):
    """A price stands until a later file of the same day replaces it, so FX and prices may come apart."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._watched = self.folder / INTRADAY
        self._settle_seconds = min(LOOK_SECONDS / 2, workspace.config.settle_seconds)

    @cached_property
    def _calculator(self) -> IndicativeCalculator:
        return IndicativeCalculator(self._workspace)

    def _use(self, sources: Sources) -> tuple[str, list[str]]:
        tick = self._calculator.read(sources())
        due = self._due(tick)
        rows = tick.after(self._standing_rows())
        found = []
        for indication in self._calculator.indications(tick, rows, due, only_touched=True):
            self._calculator.keep(indication, tick.source)
            found.append(indication)
        _refuse_if_doubtful(found)
        if any(one.status == INDICATIVE for one in found):
            self._let_stand(rows)
        warnings = [f"{one.index}: {one.message}" for one in found if one.status != INDICATIVE]
        levels = ", ".join(f"{one.index} {one.level}" for one in found if one.status == INDICATIVE)
        outcome = f"tick gave {levels}" if levels else "tick passed over: no index that reads it is open"
        return outcome, [*tick.warnings, *warnings]

    def _due(self, tick: Tick) -> list[str]:
        """Those with hours of their own come first, so that no other index makes them wait."""
        calculator = self._calculator
        catalog = calculator.official.catalog
        moment = now()
        published = calculator.published
        is_open = (id for id in calculator.touched_by(tick) if id in published and published[id] < tick.day)
        due = [id for id in is_open if is_within_hours(catalog[id], moment)]
        return sorted(due, key=lambda id: not _has_hours(catalog[id]))

    def _standing_rows(self) -> dict[str, pa.Table]:
        """They are kept in hidden files, so that they outlast this process."""
        rows = {}
        for table in DAILY_TABLES:
            with suppress(FileNotFoundError, pa.ArrowInvalid):
                stored = pq.ParquetFile(self._file_of(table)).read()
                rows[table] = TABLES[table].completed(stored).cast(TABLES[table].schema)
        return rows

    def _let_stand(self, rows: dict[str, pa.Table]) -> None:
        for table in rows.keys() & set(DAILY_TABLES):
            with written_whole(self._file_of(table)) as file:
                pq.write_table(rows[table], file)

    def _file_of(self, table: str) -> Path:
        return self._watched / f".{table}.parquet"


def _has_hours(index: IndexDefinition) -> bool:
    return bool({"intraday_start", "intraday_end"} & index.model_fields_set)


def _refuse_if_doubtful(found: list[Indication]) -> None:
    """Its prices must not stand under the next tick. The levels that they leave beyond doubt are kept."""
    doubts = [f"{one.index}: {one.message}" for one in found if one.blames_the_tick]
    if doubts:
        raise InputError(
            "\n".join(["The tick is doubtful, and these indices keep their last level.", *doubts])
        )
