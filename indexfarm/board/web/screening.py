"""The coming rebalance of an index: every security with its reasons, and Announce."""

import io
from typing import Any
from urllib.parse import urlencode

from tornado import web

from indexfarm.api.frames import frame_of
from indexfarm.api.overview.screening import Coming, Decisions, check_announceable, read_coming, screen_again
from indexfarm.api.overview.states import Overview
from indexfarm.api.service import Service
from indexfarm.board.web.base import LONG_SECONDS, BoardHandler
from indexfarm.board.web.downloads import Download
from indexfarm.board.web.indices import row_named
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.exports import write_text
from indexfarm.reports import tables

_PAGE_ROWS = 100
_FIRST_ROWS = 15


def _coming(service: Service, overview: Overview, name: str) -> Coming:
    id = row_named(overview, name).id
    coming = read_coming(service.workspace, overview.standing.context, id)
    if coming is None:
        raise InputError(f"{id} has no rebalance ahead for which it screens a universe.")
    return coming


class ScreeningPage(BoardHandler):
    async def get(self, name: str) -> None:
        await self._show(name)

    async def post(self, name: str) -> None:
        def work(farm: Service) -> str:
            coming = _coming(farm, overview, name)
            if self.field("action") == "screen":
                screen_again(farm.workspace, farm.start, coming)
            elif self.field("action") == "announce":
                check_announceable(coming, self.field("seen"))
                day = coming.rebalance.rebalance_day
                farm.announce(coming.index.id, rebalance=day, reason=self.field("reason") or None)
            else:
                raise web.HTTPError(400, "There is no such action.")
            return f"/indices/{coming.index.id}/screening"

        try:
            overview = await self.source.overview.fresh()
        except IndexFarmError as error:
            await self.show_error(error)
            return
        await self.act(work, lambda refusal: self._show(name, refusal))

    async def _show(self, name: str, refusal: str = "") -> None:
        def read() -> dict[str, Any]:
            coming = _coming(self.source.service, overview, name)
            decisions = self.source.decisions(coming)
            return {"coming": coming, "decisions": decisions} | (self._listed(decisions) if decisions else {})

        try:
            overview = await self.source.overview.fresh()
            found = await self.source.call(read, LONG_SECONDS)
        except IndexFarmError as error:
            await self.show_error(error)
            return
        await self.show("screening.html", refusal=refusal, first_rows=_FIRST_ROWS, **found)

    def _listed(self, decisions: Decisions) -> dict[str, Any]:
        sought = {name: self.get_query_argument(name, "") for name in ("decision", "q")}
        matches = decisions.matching(sought["decision"], sought["q"])
        pages = max(1, -(-len(matches) // _PAGE_ROWS))
        asked = self.get_query_argument("page", "")[:9]
        page = min(max(1, int(asked)), pages) if asked.isdecimal() else 1
        summary = frame_of(decisions.summary)
        return {
            "sought": sought,
            "query": urlencode(sought),
            "match_count": len(matches),
            "rows": matches.slice((page - 1) * _PAGE_ROWS, _PAGE_ROWS).to_pylist(),
            "page": page,
            "pages": pages,
            "funnel": tables.funnel(summary),
            "turnover": tables.figures(summary, "changes").get("turnover"),
        }


class ScreeningFile(Download):
    async def get(self, name: str) -> None:
        def make() -> tuple[str, bytes]:
            coming = _coming(self.source.service, overview, name)
            decisions = self.source.decisions(coming)
            if decisions is None:
                raise InputError(f"The rebalance of {coming.rebalance.rebalance_day} has not been screened.")
            file = io.BytesIO()
            write_text(
                [decisions.matching(*(self.get_query_argument(n, "") for n in ("decision", "q")))],
                "csv",
                file,
            )
            return f"{coming.index.id}-{coming.rebalance.rebalance_day}-screening.csv", file.getvalue()

        try:
            overview = await self.source.overview.fresh()
        except IndexFarmError as error:
            await self.show_error(error)
            return
        self.send_file(*await self.made(make))
