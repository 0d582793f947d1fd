"""Starting, steering and deciding on runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any, Unpack

from indexfarm.api.arguments import (
    DateLike,
    optional_date,
    optional_reason,
    optional_run,
    to_date,
    to_names,
    to_reason,
)
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import RunResult
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import (
    RunKind,
)

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.arguments import Source
    from indexfarm.marketdata.staging import Staged
    from indexfarm.planning.request import Request
    from indexfarm.publishing.decisions.previews import Decision
    from indexfarm.workspace import Workspace


class RunVerbs(FarmBase):
    def run(
        self,
        *indices: str,
        to: DateLike | None = None,
        full: bool = False,
        dry_run: bool = False,
        hold: bool = False,
        reason: str | None = None,
        wait: bool = True,
    ) -> RunResult:
        """Bring the indices, and those they are built on, up to date. None named: all in use.

        Without `wait`, the run is left to the running farm, and `status` follows it.
        """
        asked = {"indices": to_names(indices), "to": optional_date(to), "full": full, "hold": hold}
        return self._submit(
            RunKind.RUN, asked, dry_run=dry_run, reason=optional_reason(reason) or "", wait=wait
        )

    def correct(
        self,
        *sources: Source,
        reason: str,
        dry_run: bool = False,
        hold: bool = False,
        forward_only: bool = False,
        override: str | None = None,
        wait: bool = True,
        **options: Unpack[FileOptions],
    ) -> RunResult:
        """Change, add or withdraw rows, or change definitions, and restate what that touches."""

        def stage(workspace: Workspace) -> tuple[int, Staged]:
            from indexfarm.api.inputs.loading import read_options, stage_correction

            reading = read_options(workspace, options)
            return stage_correction(workspace, sources, reading, forward_only=forward_only)

        asked = {"hold": hold, "forward_only": forward_only, "override": optional_reason(override)}
        return self._correct(stage, asked, to_reason(reason), dry_run=dry_run, wait=wait)

    def override(
        self,
        id: str,
        *,
        price: float | None = None,
        start: DateLike,
        until: DateLike,
        reason: str,
        table: str | None = None,
        withdraw: bool = False,
        dry_run: bool = False,
        hold: bool = False,
        forward_only: bool = False,
        override: str | None = None,
        wait: bool = True,
    ) -> RunResult:
        """Give a bond, share, series or FX pair a manual price for every index, from `start` to `until`.

        It is a correction. `withdraw`, in place of a price, gives those days back to the sources.
        """
        if withdraw == (price is not None):
            raise InputError("Give either a price, or --withdraw to end an override.")
        reason = to_reason(reason)
        span = to_date(start), to_date(until)

        def stage(workspace: Workspace) -> tuple[int, Staged]:
            from indexfarm.api.inputs.overrides import stage_override

            return stage_override(workspace, id.strip(), table, price, span, reason)

        asked = {"hold": hold, "forward_only": forward_only, "override": optional_reason(override)}
        return self._correct(stage, asked, reason, dry_run=dry_run, wait=wait)

    def overrides(self) -> pd.DataFrame:
        """Each manual price with its days and reason, and a `status`: `in force` or `expired`."""
        from indexfarm.api.inputs.overrides import list_overrides

        return list_overrides(self._workspace)

    def _correct(
        self,
        stage: Callable[[Workspace], tuple[int, Staged]],
        asked: dict[str, Any],
        reason: str,
        *,
        dry_run: bool,
        wait: bool,
    ) -> RunResult:
        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit

            version, staged = stage(workspace)
            kind = RunKind.DRY_RUN if dry_run else RunKind.CORRECTION
            return submit(
                workspace,
                kind,
                Request(**asked),
                reason=reason,
                staged=staged,
                staged_on=version,
                token=token,
            )

        return self._carry_out(submit, wait=wait)

    def restate(
        self,
        *indices: str,
        reason: str,
        start: DateLike | None = None,
        dry_run: bool = False,
        hold: bool = False,
        override: str | None = None,
        wait: bool = True,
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
        return self._submit(RunKind.RESTATEMENT, asked, dry_run=dry_run, reason=to_reason(reason), wait=wait)

    def approve(
        self,
        run: int,
        *,
        reason: str = "",
        override: str | None = None,
        forward_only: bool = False,
        within_windows: bool = False,
        dry_run: bool = False,
        seen: str | None = None,
    ) -> RunResult:
        """Publish what a run holds, and accept its findings. A correction takes in later closes.

        `within_windows` is `forward_only` for just the indices whose restatement windows it reaches beyond.
        With `dry_run`, which needs no reason, the result's `decision` says what this would do. Give its
        `token` as `seen`, and the approval is refused if that has changed.
        """
        from indexfarm.publishing.decisions.previews import Decision

        decision = Decision(
            "approve",
            self._config.user,
            reason,
            optional_reason(override),
            forward_only,
            within_windows,
            seen=seen,
        )
        return self._decide(int(run), decision, dry_run=dry_run)

    def reject(
        self,
        run: int,
        *,
        reason: str = "",
        keep_unpublished: bool = False,
        dry_run: bool = False,
        seen: str | None = None,
    ) -> RunResult:
        """Drop a held correction, or take back the input that a close is held for.

        With `keep_unpublished`, a close's days wait for new input. See `approve` for `dry_run` and `seen`.
        """
        from indexfarm.publishing.decisions.previews import Decision

        decision = Decision("reject", self._config.user, reason, keep_unpublished=keep_unpublished, seen=seen)
        return self._decide(int(run), decision, dry_run=dry_run)

    def _decide(self, run: int, decision: Decision, *, dry_run: bool) -> RunResult:
        from indexfarm.publishing.decisions.deciding import decide, preview, remember
        from indexfarm.publishing.decisions.rehearsals import rehearse

        workspace = self._workspace
        if not dry_run:
            decision = replace(decision, reason=to_reason(decision.reason))
        has_failed = False
        while True:
            shown, changes = (
                (preview(workspace, run, decision), None) if dry_run else decide(workspace, run, decision)
            )
            if not shown.is_behind:
                break
            if has_failed:
                raise InputError(" ".join(shown.next))
            rehearsal = self._calculate(lambda workspace, token: rehearse(workspace, run, decision, token))
            has_failed = self.status(rehearsal).state != "previewed"
        if dry_run:
            remember(workspace, shown, decision.user)
        result = self.status(run) if dry_run else self._result_of(run, changes)
        return replace(result, decision=shown.as_record())

    def policy(
        self, *, second_approver: bool | None = None, checks: str | None = None, reason: str | None = None
    ) -> pd.DataFrame:
        """Who must approve, and whether checks `hold` or `warn`. What is given is recorded, with the reason.

        Under a second approver, a looser value is only `proposed`, until someone else gives it too.
        """
        from indexfarm.api.runs.policy import policy_table
        from indexfarm.publishing.review.policy import change_policy

        given = {"second_approver": second_approver, "checks": checks}
        if changes := {name: value for name, value in given.items() if value is not None}:
            if reason is None:
                raise InputError("A change of the policy needs a reason: give --reason TEXT.")
            change_policy(self._workspace, changes, self._config.user, to_reason(reason))
        return policy_table(self._workspace)

    def verify(self, run: int | None = None, *, all: bool = False, seal: str | None = None) -> RunResult:
        """Recalculate a past run, by default the last that published, and check the stored files.

        With `all`, every published day of every index is recalculated from the input that made it. That
        takes a run for each such input. The result is the first, with the indices of them all.

        With `seal`, the record is checked against that hash, and nothing is calculated or stored. The result
        is `done` or `failed`, says why in `note`, and has the number of the seal's run, or else 0.
        """
        from indexfarm.api.runs.status import combined

        if seal is not None:
            from indexfarm.api.runs.seals import verify_seal

            if all or run is not None:
                raise InputError("A seal is checked on its own: name no run, and leave out --all.")
            return verify_seal(self._workspace, seal, self._progress)
        if all and run is not None:
            raise InputError("Name a run, or ask for all, but not both.")
        requests: list[Request] = []

        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.planning.submit import submit
            from indexfarm.publishing.record.verification import requests_for_all, verification_request

            if not requests:
                requests.extend(
                    requests_for_all(workspace)
                    if all
                    else [verification_request(workspace, optional_run(run))]
                )
            return submit(workspace, RunKind.VERIFY, requests[len(results)], token=token)

        results: list[RunResult] = []
        while not results or len(results) < len(requests):
            results.append(self._result_of(self._calculate(submit)))
        return combined(results)

    def resume(self, run: int) -> RunResult:
        """Finish an interrupted run. A failed, cancelled or overtaken one starts again as a new run."""
        from indexfarm.scheduler.recovery import resume

        return self._result_of(self._calculate(lambda workspace, token: resume(workspace, int(run), token)))

    def cancel(self, run: int, *, reason: str | None = None) -> RunResult:
        """Stop a run before it publishes."""
        from indexfarm.scheduler.recovery import cancel

        cancel(self._workspace, int(run), optional_reason(reason) or "")
        return self.status(run)

    def status(self, run: int) -> RunResult:
        """What a run did, or what it is waiting for."""
        from indexfarm.api.runs.status import run_result

        return run_result(self._workspace, int(run))

    def runs(self, *, limit: int = 50) -> pd.DataFrame:
        """The latest runs, oldest first."""
        from indexfarm.api.runs.status import list_runs

        return list_runs(self._workspace, limit)
