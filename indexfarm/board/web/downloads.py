"""Reports and files, made when they are asked for, as the commands would write them."""

import io
from collections.abc import Callable
from typing import TypeVar

from tornado import web

from indexfarm.api.arguments import to_date
from indexfarm.api.record.day_files import day_package
from indexfarm.api.record.published import levels
from indexfarm.api.report.page import gather
from indexfarm.board.web.base import NO_FRAMING, BoardHandler
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.exports import write_text
from indexfarm.reports import render

Made = TypeVar("Made")

_MAKING_SECONDS = 300


class _Download(BoardHandler):
    async def _made(self, make: Callable[[], Made]) -> Made:
        try:
            return await self.source.call(make, _MAKING_SECONDS)
        except IndexFarmError as error:
            await self.show_error(error)
            raise web.Finish from None

    async def _send_report(self, names: list[str], run: int | None) -> None:
        page = await self._made(lambda: render(gather(self.source.service.workspace, names, run, None)))
        # A report has a policy of its own in its head, which names the hashes of its scripts.
        self.set_header("Content-Security-Policy", NO_FRAMING)
        self.write(page.encode(errors="replace"))

    def _send_file(self, name: str, content: bytes) -> None:
        is_json = name.endswith(".json")
        self.set_header("Content-Type", "application/json" if is_json else "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.write(content)


class IndexReport(_Download):
    @web.authenticated
    async def get(self, name: str) -> None:
        await self._send_report([name], None)


class RunReport(_Download):
    @web.authenticated
    async def get(self, number: str) -> None:
        await self._send_report([], int(number))


class AllLevels(_Download):
    @web.authenticated
    async def get(self, name: str) -> None:
        def make() -> bytes:
            found = levels(self.source.service.workspace, [name], (None, None), None)
            if found.warnings:
                raise InputError(found.warnings[0])
            file = io.BytesIO()
            write_text([found.table], "csv", file)
            return file.getvalue()

        self._send_file(f"{name}-levels.csv", await self._made(make))


class DayFile(_Download):
    @web.authenticated
    async def get(self, name: str) -> None:
        day = self.get_query_argument("date", "")
        file = self.get_query_argument("file", "")

        def make() -> bytes:
            files = day_package(self.source.service.workspace, [name], to_date(day), None).files
            if file not in files:
                raise InputError(f"The files of {day} are {', '.join(files)}.")
            return files[file]

        content = await self._made(make)
        self._send_file(f"{name}-{to_date(day)}-{file}", content)
