"""The Indices tab, its JSON, and an index's page."""

import json
from datetime import date, timedelta
from typing import Any

from tornado import web

from indexfarm.api.overview.index_record import FINDINGS_SPAN, History
from indexfarm.api.overview.outlook import read_outlook
from indexfarm.api.overview.states import IndexRow, Overview
from indexfarm.board.charts import LevelChart
from indexfarm.board.source import NoAnswerError
from indexfarm.board.web.base import BoardHandler
from indexfarm.errors import IndexFarmError, InputError, suggestion
from indexfarm.redaction import without_passwords

_FIRST_LOOK_SECONDS = 0.5
"""After that a page opens with the last reading, says so, and fetches the new one by itself."""
_RANGES = {"1m": timedelta(31), "6m": timedelta(183), "1y": timedelta(366), "5y": timedelta(1827)}
_USUAL_RANGE = "1y"


class IndicesPage(BoardHandler):
    @web.authenticated
    async def get(self) -> None:
        can_do_without = self.source.last_overview is not None and "X-Refresh" not in self.request.headers
        try:
            reading = self.source.overview(_FIRST_LOOK_SECONDS) if can_do_without else self.source.overview()
            await self.show("indices.html", overview=await reading)
        except IndexFarmError as error:
            last = self.source.last_overview
            if last is None:
                await self.show_error(error)
            elif can_do_without and isinstance(error, NoAnswerError):
                await self.show("indices.html", overview=last, is_stale=True)
            else:
                self.set_status(503)
                await self.show("indices.html", overview=last, outage=str(error))


class IndicesJson(BoardHandler):
    @web.authenticated
    async def get(self) -> None:
        """Never an earlier reading: a program would take it for the present."""
        self.set_header("Content-Type", "application/json")
        try:
            overview = await self.source.overview()
        except IndexFarmError as error:
            self.set_status(503)
            self.write(json.dumps({"error": without_passwords(str(error))}))
            return
        self.write(json.dumps([_as_json(row) for group in overview.groups for row in group.rows]))


def _as_json(row: IndexRow) -> dict[str, Any]:
    return {
        "index": row.id,
        "state": row.status.state,
        "last_day": row.last_day and row.last_day.isoformat(),
        "level": row.level,
        "move": row.trend and row.trend.move,
        "name": row.name,
        "family": row.family,
        "next_day": row.owed and row.owed.day.isoformat(),
        "deadline": row.owed and row.owed.deadline.isoformat(),
        "waits_for": without_passwords(row.status.waits_for),
        "run": row.status.run,
        "warnings": row.warnings,
    }


class IndexPage(BoardHandler):
    @web.authenticated
    async def get(self, name: str) -> None:
        source = self.source
        try:
            overview = await source.overview()
            row = _row_named(overview, name)
            record = await source.call(lambda: source.index_record(row.id, overview.stamp))
            outlook = await source.call(
                lambda: read_outlook(source.service.workspace, overview.standing, row.id)
            )
        except IndexFarmError as error:
            await self.show_error(error)
            return
        shown = self.get_argument("range", _USUAL_RANGE)
        await self.show(
            "index.html",
            overview=overview,
            row=row,
            keys=overview.standing.context.catalog.resolved.get(row.id, {}),
            record=record,
            outlook=outlook,
            chart=_chart(record.history, _RANGES.get(shown)),
            ranges=[*_RANGES, "all"],
            shown_range=shown if shown in _RANGES else "all",
            findings_days=FINDINGS_SPAN.days,
        )


def _row_named(overview: Overview, name: str) -> IndexRow:
    """By its id in any case, or its ISIN."""
    id = name if name in overview.rows else overview.standing.context.catalog.id_of(name)
    if id is None:
        raise InputError(f"There is no index '{name}'.{suggestion(name, overview.rows)}")
    if id not in overview.rows:
        raise InputError(f"{id} is not in use. `indexfarm run {id}` calculates it.")
    return overview.rows[id]


def _chart(history: History, span: timedelta | None) -> LevelChart | None:
    if not history.levels:
        return None
    first = max(history.levels) - span if span else date.min
    return LevelChart(
        {day: level for day, level in history.levels.items() if day >= first},
        {day: level for day, level in history.first_published.items() if day >= first},
    )
