"""The list of runs, and a run's page with the form that decides on its hold."""

from collections.abc import Sequence

from markupsafe import Markup
from tornado import web

from indexfarm.api.arguments import LONGEST_REASON
from indexfarm.api.overview.run_record import RunRecord, latest_runs, read_run
from indexfarm.api.overview.stages import Stage
from indexfarm.api.runs.deciding import CHOICES, Form, Previews, decide, previews_of
from indexfarm.board.source import NoAnswerError
from indexfarm.board.web.base import BoardHandler
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.patches.flower_pages import SeenTask, tasks_of_run

_DECISION_SECONDS = 60
_READING_SECONDS = 20


class RunsPage(BoardHandler):
    tab = "runs"

    @web.authenticated
    async def get(self) -> None:
        try:
            runs = await self.source.call(lambda: latest_runs(self.source.service.workspace))
        except IndexFarmError as error:
            await self.show_error(error)
        else:
            await self.show("runs.html", runs=runs)


class RunPage(BoardHandler):
    tab = "runs"

    @web.authenticated
    async def get(self, number: str) -> None:
        await self._show_run(int(number), self._form())

    def _form(self) -> Form:
        """The choices are also in the address of a preview, so that each refresh shows the same one."""
        action = self.get_body_argument("action", "")
        return Form(
            action=action,
            seen=self.get_body_argument(f"seen_{action}", ""),
            reason=self.get_body_argument("reason", "").replace("\r\n", "\n"),
            override=self.get_body_argument("override", ""),
            forward_only=self.get_argument("forward_only", "") == "yes",
            keep_unpublished=self.get_argument("keep_unpublished", "") == "yes",
        )

    @web.authenticated
    async def post(self, number: str) -> None:
        user = self.login
        if user is None or self.why_read_only:
            raise web.HTTPError(403, self.why_read_only)
        run_id = int(number)
        form = self._form()

        def act() -> None:
            service = self.source.service.acting_as(user)
            decide(service.workspace, service.start, run_id, form)

        try:
            await self.source.call(act, _DECISION_SECONDS)
        except IndexFarmError as error:
            self.set_status(409 if isinstance(error, InputError) else 503)
            doubt = " The decision may still be recorded." if isinstance(error, NoAnswerError) else ""
            await self._show_run(run_id, form, refusal=f"{error}{doubt}")
        else:
            chosen = "&".join(f"{name}=yes" for name in CHOICES if getattr(form, name))
            preview = f"?{chosen}#decision" if form.action == "preview" else ""
            self.redirect(f"{self.prefix}/runs/{run_id}{preview}", status=303)

    def _read(self, run_id: int, typed: Form) -> tuple[RunRecord, Previews | None]:
        workspace = self.source.service.workspace
        previews = previews_of(workspace, run_id, self.login or "", typed)
        return read_run(workspace, run_id), previews

    async def _show_run(self, run_id: int, typed: Form, refusal: str = "") -> None:
        try:
            record, previews = await self.source.call(lambda: self._read(run_id, typed), _READING_SECONDS)
        except IndexFarmError as error:
            await self.show_error(error)
            return
        tasks = tasks_of_run(self.application, run_id)
        await self.show(
            "run.html",
            record=record,
            previews=previews,
            tasks=tasks,
            tasks_by_stage=_by_stage(tasks, record.stages),
            login=self.login,
            why_read_only=self.why_read_only,
            token_field=Markup(self.xsrf_form_html() if previews else ""),
            typed=typed,
            refusal=refusal,
            longest_reason=LONGEST_REASON,
        )


def _by_stage(tasks: Sequence[SeenTask], stages: Sequence[Stage]) -> dict[str, list[SeenTask]]:
    return {
        stage.action: [task for task in tasks if not stage.steps.isdisjoint(task.steps)] for stage in stages
    }
