"""The Indices tab, its JSON, and an index's page."""

import json
from datetime import date, timedelta
from typing import Any

from indexfarm.api.overview.entitled import IndicesOfUser
from indexfarm.api.overview.index_record import FINDINGS_SPAN, History
from indexfarm.api.overview.outlook import read_outlook
from indexfarm.api.overview.states import IndexRow, Overview
from indexfarm.api.users.access import Role
from indexfarm.board.charts import LevelChart
from indexfarm.board.source import NoAnswerError
from indexfarm.board.web.base import BoardHandler
from indexfarm.errors import IndexFarmError, InputError, suggestion
from indexfarm.runtime.redaction import without_passwords

_FIRST_LOOK_SECONDS = 0.5
"""After that a page opens with the last reading, says so, and fetches the new one by itself."""
_RANGES = {"1m": timedelta(31), "6m": timedelta(183), "1y": timedelta(366), "5y": timedelta(1827)}
_USUAL_RANGE = "1y"


class IndicesPage(BoardHandler):
    to_read = Role.CLIENT

    async def get(self) -> None:
        await (self._show_to_client() if self.user.is_client else self._show_to_staff())

    async def _show_to_client(self) -> None:
        try:
            own = await self.source.call(
                lambda: IndicesOfUser(self.source.service.workspace, self.user).indices()
            )
        except IndexFarmError as error:
            await self.show_error(error)
        else:
            await self.show("client.html", index=None, indices=own.to_pylist())

    async def _show_to_staff(self) -> None:
        can_do_without = self.source.overview.last is not None and "X-Refresh" not in self.request.headers
        try:
            reading = (
                self.source.overview.fresh(_FIRST_LOOK_SECONDS)
                if can_do_without
                else self.source.overview.fresh()
            )
            await self.show("indices.html", overview=await reading)
        except IndexFarmError as error:
            last = self.source.overview.last
            if last is None:
                await self.show_error(error)
            elif can_do_without and isinstance(error, NoAnswerError):
                await self.show("indices.html", overview=last, is_stale=True)
            else:
                self.set_status(503)
                await self.show("indices.html", overview=last, outage=str(error))


class IndicesJson(BoardHandler):
    async def show_error(self, error: IndexFarmError) -> None:
        self.set_status(503)
        self.write({"error": without_passwords(self.cause_of(error))})

    async def get(self) -> None:
        """Never an earlier reading: a program would take it for the present."""
        self.set_header("Content-Type", "application/json")
        try:
            overview = await self.source.overview.fresh()
        except IndexFarmError as error:
            await self.show_error(error)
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
    to_read = Role.CLIENT

    async def get(self, name: str) -> None:
        await (self._show_to_client(name) if self.user.is_client else self._show_to_staff(name))

    def _chart_of(self, history: History) -> dict[str, Any]:
        shown = self.get_argument("range", _USUAL_RANGE)
        return {
            "chart": _chart(history, _RANGES.get(shown)),
            "ranges": [*_RANGES, "all"],
            "shown_range": shown if shown in _RANGES else "all",
        }

    async def _show_to_client(self, name: str) -> None:
        def read() -> dict[str, Any]:
            own = IndicesOfUser(self.source.service.workspace, self.user)
            table, decimals, _ = own.levels(name, (None, None), None)
            levels = dict(zip(table["date"].to_pylist(), table["level"].to_pylist(), strict=True))
            about = {"index": own.index(name), "decimals": max(decimals.values())}
            return about | self._chart_of(History(levels, {}))

        try:
            found = await self.source.call(read)
        except IndexFarmError as error:
            await self.show_error(error)
        else:
            await self.show("client.html", **found)

    async def _show_to_staff(self, name: str) -> None:
        source = self.source
        try:
            overview = await source.overview.fresh()
            row = row_named(overview, name)
            record = await source.call(lambda: source.index_record(row.id, overview.stamp))
            outlook = await source.call(
                lambda: read_outlook(source.service.workspace, overview.standing, row.id)
            )
        except IndexFarmError as error:
            await self.show_error(error)
            return
        await self.show(
            "index.html",
            overview=overview,
            row=row,
            keys=overview.standing.context.catalog.resolved.get(row.id, {}),
            record=record,
            outlook=outlook,
            findings_days=FINDINGS_SPAN.days,
            **self._chart_of(record.history),
        )


def row_named(overview: Overview, name: str) -> IndexRow:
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
