"""Starting, steering and deciding on runs."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Unpack

from indexfarm.api.arguments import (
    DateLike,
    optional_date,
    optional_reason,
    optional_run,
    to_names,
    to_reason,
)
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import RunResult
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import (
    RunKind,
    RunState,
)

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.arguments import Source
    from indexfarm.workspace import Workspace


class RunVerbs(FarmBase):
    def run(
        self,
        *indices: str,
        to: DateLike | None = None,
        full: bool = False,
        dry_run: bool = False,
        hold: bool = False,
    ) -> RunResult:
        """Bring the indices, and those they are built on, up to date. None named: all in use."""
        asked = {"indices": to_names(indices), "to": optional_date(to), "full": full, "hold": hold}
        return self._submit(RunKind.RUN, asked, dry_run=dry_run)

    def correct(
        self,
        *sources: Source,
        reason: str,
        dry_run: bool = False,
        hold: bool = False,
        forward_only: bool = False,
        override: str | None = None,
        **options: Unpack[FileOptions],
    ) -> RunResult:
        """Change, add or withdraw rows, or change definitions, and restate what that touches."""
        reason = to_reason(reason)
        override = optional_reason(override)

        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.api.inputs.loading import read_options, stage_correction
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit

            reading = read_options(workspace, options)
            version, staged = stage_correction(workspace, sources, reading, forward_only=forward_only)
            request = Request(hold=hold, forward_only=forward_only, override=override)
            kind = RunKind.DRY_RUN if dry_run else RunKind.CORRECTION
            return submit(
                workspace, kind, request, reason=reason, staged=staged, staged_on=version, token=token
            )

        return self._result_of(self._calculate(submit))

    def restate(
        self,
        *indices: str,
        reason: str,
        start: DateLike | None = None,
        dry_run: bool = False,
        hold: bool = False,
        override: str | None = None,
    ) -> RunResult:
        """Publish what forward-only corrections left alone, in these indices and those built on them."""
        if not indices:
            raise InputError("Name the indices to restate.")
        asked = {
            "indices": to_names(indices),
            "restate_from": optional_date(start) or date.min,
            "hold": hold,
            "override": optional_reason(override),
        }
        return self._submit(RunKind.RESTATEMENT, asked, dry_run=dry_run, reason=to_reason(reason))

    def approve(
        self, run: int, *, reason: str, override: str | None = None, forward_only: bool = False
    ) -> RunResult:
        """Publish what a run holds, and accept its findings. A correction takes in later closes."""
        from indexfarm.publishing.decisions.approval import Consent, approve

        consent = Consent(self._config.user, to_reason(reason), optional_reason(override), forward_only)
        if approve(self._workspace, int(run), consent) is RunState.RUNNING:
            self._calculate(lambda workspace, token: int(run))
        return self._result_of(run)

    def reject(self, run: int, *, reason: str) -> RunResult:
        """Drop a held correction, or take back the input that a close is held for."""
        from indexfarm.api.runs.status import run_result
        from indexfarm.publishing.decisions.rejection import reject

        taken_back = reject(self._workspace, int(run), self._config.user, to_reason(reason))
        return run_result(self._workspace, int(run), taken_back)

    def verify(self, run: int | None = None) -> RunResult:
        """Recalculate a past run, by default the last that published, and check the stored files."""

        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.planning.submit import submit
            from indexfarm.publishing.record.verification import verification_request

            request = verification_request(workspace, optional_run(run))
            return submit(workspace, RunKind.VERIFY, request, token=token)

        return self._result_of(self._calculate(submit))

    def resume(self, run: int) -> RunResult:
        """Finish an interrupted run. A failed, cancelled or overtaken one starts again as a new run."""
        from indexfarm.scheduler.recovery import resume

        return self._result_of(self._calculate(lambda workspace, token: resume(workspace, int(run), token)))

    def cancel(self, run: int) -> RunResult:
        """Stop a run before it publishes."""
        from indexfarm.scheduler.recovery import cancel

        cancel(self._workspace, int(run))
        return self.status(run)

    def status(self, run: int) -> RunResult:
        """What a run did, or what it is waiting for."""
        from indexfarm.api.runs.status import run_result

        return run_result(self._workspace, int(run))

    def runs(self, *, limit: int = 50) -> pd.DataFrame:
        """The latest runs, oldest first."""
        from indexfarm.api.runs.status import list_runs

        return list_runs(self._workspace, limit)
