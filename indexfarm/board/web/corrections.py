"""The Corrections tab: a typed value, an override or a file becomes the preview of a correction."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

from tornado import web

from indexfarm.api.arguments import to_date
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.inputs.overrides import IN_FORCE
from indexfarm.api.inputs.uploads import Upload, uploaded
from indexfarm.api.overview.health import refused_files
from indexfarm.api.runs import correcting
from indexfarm.api.service import Service
from indexfarm.board.web.base import BoardHandler
from indexfarm.errors import IndexFarmError, InputError

_CELL = "cell."


class CorrectionsPage(BoardHandler):
    tab = "corrections"

    async def get(self) -> None:
        await self._show()

    async def post(self) -> None:
        await self.act(self._correct, self._show)

    def _correct(self, farm: Service) -> str:
        if self.field("action") == "dismiss":
            correcting.dismiss(farm.workspace, correcting.refused_file(farm.workspace, self.field("refused")))
            return "/corrections"
        if self.field("action") == "override":
            return self._override(farm)
        with self._file(farm) as (file, options):
            preview = farm.correct(
                file,
                reason=self.field("reason"),
                forward_only=self.is_ticked("forward_only"),
                dry_run=True,
                wait=False,
                **options,
            )
        return f"/runs/{preview.run}"

    def _override(self, farm: Service) -> str:
        withdraw = self.is_ticked("withdraw")
        try:
            price = None if withdraw else float(self.field("price"))
        except ValueError:
            raise InputError(
                f"The price must be a number such as 98.5, not '{self.field('price')}'."
            ) from None
        preview = farm.override(
            self.field("id"),
            price=price,
            start=self.field("from"),
            until=self.field("until"),
            reason=self.field("reason"),
            withdraw=withdraw,
            forward_only=self.is_ticked("forward_only"),
            dry_run=True,
            wait=False,
        )
        return f"/runs/{preview.run}"

    @contextmanager
    def _file(self, farm: Service) -> Iterator[tuple[Upload, FileOptions]]:
        action = self.field("action")
        source = self.field("source") or None
        if action == "typed":
            with correcting.typed_row(self.field("table"), self._cells()) as file:
                yield file, {"table": self.field("table"), "source": source}
        elif action == "refused":
            refused = correcting.refused_file(farm.workspace, self.field("refused"))
            yield Upload(refused.path), correcting.reading_of(farm.workspace, refused)
        elif action == "upload":
            if not self.request.files.get("file"):
                raise InputError("Choose a file.")
            sent = self.request.files["file"][0]
            if len(sent.body) > farm.config.upload_bytes:
                raise InputError(f"An upload may have {farm.config.upload_megabytes:g} MB at most.")
            kind, _, name = self.field("read_as").partition(":")
            with uploaded(sent.filename, io.BytesIO(sent.body)) as file:
                options: FileOptions = {"mapping": name} if kind == "mapping" else {"table": name or None}
                yield file, options | {"source": source}
        else:
            raise web.HTTPError(400, "There is no such action.")

    def _cells(self) -> dict[str, str]:
        names = (name for name in self.request.body_arguments if name.startswith(_CELL))
        return {name.removeprefix(_CELL): self.field(name) for name in names}

    async def _show(self, refusal: str = "") -> None:
        service = self.source.service
        sought = {name: self.get_query_argument(name, "") for name in ("table", "date", "id")}

        def read() -> dict[str, object]:
            found: dict[str, object] = {"rows": [], "not_found": ""}
            try:
                if all(sought.values()):
                    day = to_date(sought["date"])
                    found["rows"] = correcting.stored_rows(
                        service.workspace, sought["table"], day, sought["id"]
                    )
                    found["not_found"] = "" if found["rows"] else "No such row is stored."
            except InputError as error:
                found["not_found"] = str(error)
            overrides = service.overrides()
            found["overrides"] = overrides[overrides["status"] == IN_FORCE].to_dict("records")
            return found | {"refused": refused_files(service.config), "mappings": list(service.mappings())}

        try:
            found = await self.source.call(read)
        except IndexFarmError as error:
            await self.show_error(error)
            return
        typed = {"reason": self.field("reason"), "cells": self._cells()}
        typed |= {name: self.field(name) for name in ("id", "price", "from", "until")}
        await self.show(
            "corrections.html",
            sought=sought,
            tables=correcting.CORRECTABLE,
            refusal=refusal,
            entered=typed,
            **found,
        )
