"""Taking over an index from its former agent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

from indexfarm.api.arguments import to_reason
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import RunResult
from indexfarm.api.verbs.base import FarmBase
from indexfarm.models.lifecycle import RunKind

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source
    from indexfarm.workspace import Workspace


class TakeoverVerbs(FarmBase):
    def adopt(
        self,
        index: str,
        *,
        levels: Source,
        holdings: Source | None = None,
        reason: str,
        replace: bool = False,
        dry_run: bool = False,
        **options: Unpack[FileOptions],
    ) -> RunResult:
        """Give a defined index its former agent's levels as its history, and their holdings of the last day.

        It is a correction, and so is stored whole or not at all. `replace` corrects an earlier adoption.
        """
        from indexfarm.api.inputs.adopting import stage_takeover
        from indexfarm.api.inputs.loading import read_options

        reason = to_reason(reason)
        reading = read_options(self._workspace, options)
        takeover = stage_takeover(self._workspace, index, levels, holdings, reading, anew=replace)

        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit

            kind = RunKind.DRY_RUN if dry_run else RunKind.CORRECTION
            staged = takeover.staged
            return submit(
                workspace,
                kind,
                Request(),
                reason=reason,
                staged=staged,
                staged_on=takeover.version,
                token=token,
            )

        result = self._result_of(self._calculate(submit))
        valued = [] if takeover.holdings is None else takeover.holdings.to_dict("records")
        result.warnings.extend(takeover.warnings)
        result.holdings.extend({str(name): value for name, value in row.items()} for row in valued)
        return result
