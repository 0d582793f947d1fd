"""The list of runs, and a run's page, with the forms that start, steer and decide on them."""

from collections.abc import Sequence
from typing import Any

from tornado import web

from indexfarm.api.overview.run_record import latest_runs, read_run
from indexfarm.api.overview.stages import Stage
from indexfarm.api.runs import correcting
from indexfarm.api.runs.deciding import CHOICES, Form, decide, previews_of
from indexfarm.api.service import Service
from indexfarm.api.users.access import Role
from indexfarm.board.web.base import BoardHandler
from indexfarm.errors import IndexFarmError
from indexfarm.patches.flower_pages import SeenTask, tasks_of_run

_READING_SECONDS = 20


class RunsPage(BoardHandler):
    tab = "runs"

    async def get(self) -> None:
        await self._show()

    async def post(self) -> None:
        await self.act(self._recalculate, self._show)

    def _recalculate(self, farm: Service) -> str:
        started = farm.run(
            *self.field("indices").replace(",", " ").split(),
            full=self.is_ticked("full"),
            dry_run=self.is_ticked("dry_run"),
            hold=self.is_ticked("hold"),
            reason=self.field("reason") or None,
            wait=False,
        )
        return f"/runs/{started.run}"

    async def _show(self, refusal: str = "") -> None:
        try:
            runs = await self.source.call(lambda: latest_runs(self.source.service.workspace))
        except IndexFarmError as error:
            await self.show_error(error)
        else:
            await self.show("runs.html", runs=runs, refusal=refusal, typed_indices=self.field("indices"))


class RunPage(BoardHandler):
    tab = "runs"

    async def get(self, number: str) -> None:
        await self._show(int(number))

    async def post(self, number: str) -> None:
        run_id = int(number)
        if self.field("action") in ("approve", "reject") and (why := self.why_not(Role.APPROVER)):
            raise web.HTTPError(403, "%s", why)
        await self.act(lambda farm: self._steer(farm, run_id), lambda refusal: self._show(run_id, refusal))

    def _form(self) -> Form:
        """The choices are also in the address of a preview, so that each refresh shows the same one."""
        action = self.field("action")
        return Form(
            action=action,
            seen=self.field(f"seen_{action}"),
            reason=self.field("reason"),
            override=self.field("override"),
            forward_only=self.is_ticked("forward_only"),
            within_windows=self.is_ticked("within_windows"),
            keep_unpublished=self.is_ticked("keep_unpublished"),
        )

    def _steer(self, farm: Service, run_id: int) -> str:
        form = self._form()
        if form.action == "cancel":
            farm.cancel(run_id, reason=form.reason or None)
        elif form.action in ("submit", "preview_again"):
            choices = {"hold": self.is_ticked("hold"), "dry_run": form.action == "preview_again"}
            return f"/runs/{correcting.submit_previewed(farm.workspace, farm.start, run_id, **choices)}"
        else:
            decide(farm.workspace, farm.start, run_id, form)
        chosen = "&".join(f"{name}=yes" for name in CHOICES if getattr(form, name))
        return f"/runs/{run_id}" + (f"?{chosen}#decision" if form.action == "preview" else "")

    def _read(self, run_id: int) -> dict[str, Any]:
        service = self.source.service
        workspace = service.workspace
        previews = previews_of(workspace, run_id, self.user.name, self._form())
        record = read_run(workspace, run_id)
        may_correct = previews is not None and not self.why_not(Role.OPERATOR)
        return {
            "record": record,
            "previews": previews,
            "proposal": correcting.proposal_of(workspace, record.run, self.user.name),
            "may_correct": may_correct,
            "rows": correcting.rows_in_doubt(workspace, record.result.findings) if may_correct else [],
            "mappings": list(service.mappings()) if may_correct else [],
        }

    async def _show(self, run_id: int, refusal: str = "") -> None:
        try:
            found = await self.source.call(lambda: self._read(run_id), _READING_SECONDS)
        except IndexFarmError as error:
            await self.show_error(error)
            return
        tasks = tasks_of_run(self.application, run_id)
        await self.show(
            "run.html",
            tasks=tasks,
            tasks_by_stage=_by_stage(tasks, found["record"].stages),
            typed=self._form(),
            entered={"reason": "", "cells": {}},
            tables=correcting.CORRECTABLE,
            refusal=refusal,
            **found,
        )


def _by_stage(tasks: Sequence[SeenTask], stages: Sequence[Stage]) -> dict[str, list[SeenTask]]:
    return {
        stage.action: [task for task in tasks if not stage.steps.isdisjoint(task.steps)] for stage in stages
    }
