"""The board's addresses."""

import re
from typing import Any

from indexfarm.board.web.base import ASSETS, Asset
from indexfarm.board.web.corrections import CorrectionsPage
from indexfarm.board.web.downloads import AllLevels, DayFile, IndexReport, RunReport
from indexfarm.board.web.indices import IndexPage, IndicesJson, IndicesPage
from indexfarm.board.web.runs import RunPage, RunsPage
from indexfarm.board.web.screening import ScreeningFile, ScreeningPage

TABS = {"indices": "Indices", "runs": "Runs", "corrections": "Corrections"}

_INDEX = r"/indices/([A-Za-z0-9_.-]+)"
_RUN = r"/runs/([0-9]{1,18})"
_PAGES = {
    "/indices/?": IndicesPage,
    "/api/indices/?": IndicesJson,
    f"{_INDEX}/?": IndexPage,
    f"{_INDEX}/report": IndexReport,
    rf"{_INDEX}/levels\.csv": AllLevels,
    f"{_INDEX}/files": DayFile,
    f"{_INDEX}/screening/?": ScreeningPage,
    rf"{_INDEX}/screening\.csv": ScreeningFile,
    "/corrections/?": CorrectionsPage,
    "/runs/?": RunsPage,
    f"{_RUN}/?": RunPage,
    f"{_RUN}/report": RunReport,
}


def board_routes(prefix: str) -> list[Any]:
    start = re.escape(prefix)
    routes: list[Any] = [(start + path, handler) for path, handler in _PAGES.items()]
    return [*routes, (f"{start}/board/({'|'.join(map(re.escape, ASSETS))})", Asset)]
