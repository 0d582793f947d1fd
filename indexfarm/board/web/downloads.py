"""Reports and files, made when they are asked for, as the commands would write them."""

import io
from collections.abc import Callable
from typing import TypeVar

from tornado import web

from indexfarm.api.arguments import to_date
from indexfarm.api.overview.entitled import IndicesOfUser
from indexfarm.api.record.day_files import day_package
from indexfarm.api.report.page import Asked, gather
from indexfarm.api.users.access import Role
from indexfarm.board.web.base import LONG_SECONDS, NO_FRAMING, BoardHandler
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.exports import write_text
from indexfarm.reports import render

Made = TypeVar("Made")


class Download(BoardHandler):
    async def made(self, make: Callable[[], Made]) -> Made:
        try:
            return await self.source.call(make, LONG_SECONDS)
        except IndexFarmError as error:
            await self.show_error(error)
            raise web.Finish from None

    async def _send_report(self, names: list[str], run: int | None) -> None:
        page = await self.made(lambda: render(gather(self.source.service.workspace, Asked(names, run))))
        # A report has a policy of its own in its head, which names the hashes of its scripts.
        self.set_header("Content-Security-Policy", NO_FRAMING)
        self.write(page.encode(errors="replace"))

    def send_file(self, name: str, content: bytes) -> None:
        is_json = name.endswith(".json")
        self.set_header("Content-Type", "application/json" if is_json else "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.write(content)


class IndexReport(Download):
    async def get(self, name: str) -> None:
        await self._send_report([name], None)


class RunReport(Download):
    async def get(self, number: str) -> None:
        await self._send_report([], int(number))


class AllLevels(Download):
    to_read = Role.CLIENT

    async def get(self, name: str) -> None:
        def make() -> bytes:
            found = IndicesOfUser(self.source.service.workspace, self.user).levels(name, (None, None), None)
            if found.warnings:
                raise InputError(found.warnings[0])
            file = io.BytesIO()
            write_text([found.table], "csv", file)
            return file.getvalue()

        self.send_file(f"{name}-levels.csv", await self.made(make))


class DayFile(Download):
    to_read = Role.CLIENT

    async def get(self, name: str) -> None:
        day = self.get_query_argument("date", "")
        file = self.get_query_argument("file", "")

        def make() -> bytes:
            workspace = self.source.service.workspace
            id = IndicesOfUser(workspace, self.user).id_of(name)
            files = day_package(workspace, [id], to_date(day), None).files
            if file == "notice.csv" and file not in files:
                raise InputError(f"{day} stands as it was first published, so it has no notice.")
            if file not in files:
                raise InputError(f"The files of {day} are {', '.join(files)}.")
            return files[file]

        content = await self.made(make)
        self.send_file(f"{name}-{to_date(day)}-{file}", content)
