"""Trying rules out."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from indexfarm.api.arguments import DateLike, PathLike, optional_date
from indexfarm.api.results import Backtest
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import RunKind

if TYPE_CHECKING:
    from indexfarm.workspace import Workspace


class ResearchVerbs(FarmBase):
    def backtest(
        self,
        *paths: PathLike,
        toml: str | None = None,
        against: str | None = None,
        to: DateLike | None = None,
        out: PathLike | None = None,
    ) -> Backtest:
        """Calculate definitions without registering or publishing them, and compare with a published index.

        `out` names an HTML page to write the study to.
        """
        if not paths and toml is None:
            raise InputError("There is nothing to backtest.")
        page = None if out is None else Path(out)
        if page is not None and page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{page}: the study is a web page, so the name must end in .html.")
        last = optional_date(to)

        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.api.inputs.loading import definition_texts
            from indexfarm.api.record.published import published_index
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit
            from indexfarm.publishing.monthend.announcing import for_backtest
            from indexfarm.scheduler.intake import defined_ids, stage_definitions

            if against is not None:
                with workspace.database.reading() as session:
                    published_index(workspace, session, against)
            texts = definition_texts(paths) | ({} if toml is None else {"The TOML text": toml})
            version, changed = stage_definitions(workspace, texts)
            request = Request(rehearses=RunKind.BACKTEST, indices=defined_ids(texts), to=last)
            staged = for_backtest(workspace, version, changed, request.indices)
            return submit(workspace, RunKind.DRY_RUN, request, staged=staged, staged_on=version, token=token)

        result = self._result_of(self._calculate(submit))
        from indexfarm.api.report.backtest import gather

        return gather(self._workspace, result, against, page)
