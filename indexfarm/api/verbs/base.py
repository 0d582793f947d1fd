"""What all methods of `Farm` share: the workspace, and the way to see a run through."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from indexfarm.api.arguments import (
    PathLike,
)
from indexfarm.api.results import RunResult
from indexfarm.api.runs.driving import ProgressCallback, calculate, hand_over
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import (
    RunKind,
)
from indexfarm.runtime.config import Config
from indexfarm.runtime.patience import patiently

if TYPE_CHECKING:
    from indexfarm.marketdata.staging import Staged
    from indexfarm.workspace import Workspace


class FarmBase:
    def __init__(
        self,
        home: PathLike | None = None,
        *,
        database_url: str | None = None,
        broker_url: str | None = None,
        store_url: str | None = None,
        user: str | None = None,
        inline: bool = False,
        workers: int | None = None,
        progress: ProgressCallback | None = None,
    ) -> None:
        urls = {"database_url": database_url, "broker_url": broker_url, "store_url": store_url}
        self._config = Config.load(home=home, user=user, **urls)
        self._inline = inline
        self._workers = workers
        self._progress = progress

    @cached_property
    def _workspace(self) -> Workspace:
        from indexfarm.workspace import Workspace

        return Workspace(self._config)

    def close(self) -> None:
        """Close the connections to the database. They open again when needed."""
        if "_workspace" in vars(self):
            self._workspace.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Farm({str(self._config.home)!r})"

    @staticmethod
    def _new_token() -> str:
        """A run is submitted again after an outage. This finds one whose commit went unanswered."""
        return f"call {uuid.uuid4()}"

    def _calculate(self, submit: Callable[[Workspace, str], int]) -> int:
        token = self._new_token()
        options: dict[str, Any] = {
            "inline": self._inline,
            "workers": self._workers,
            "progress": self._progress,
        }
        return calculate(self._config, lambda: (self._workspace, submit(self._workspace, token)), **options)

    def _start(self, submit: Callable[[Workspace, str], int]) -> int:
        """As `_calculate`, without waiting."""
        if self._inline:
            raise InputError("A run cannot be both calculated in this process and not waited for.")
        token = self._new_token()
        return hand_over(self._config, lambda: (self._workspace, submit(self._workspace, token)))

    def _carry_out(self, submit: Callable[[Workspace, str], int], *, wait: bool) -> RunResult:
        from indexfarm.api.runs.status import run_result

        if wait:
            return self._result_of(self._calculate(submit))
        return run_result(self._workspace, self._start(submit))

    def _submit(
        self, kind: RunKind, asked: Mapping[str, Any], *, dry_run: bool, reason: str = "", wait: bool = True
    ) -> RunResult:
        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit

            request = Request(rehearses=kind, **asked)
            return submit(
                workspace, RunKind.DRY_RUN if dry_run else kind, request, reason=reason, token=token
            )

        return self._carry_out(submit, wait=wait)

    def _result_of(self, run: int, changes: Staged | None = None) -> RunResult:
        """An outage just after a run has published must not make it look failed."""
        from indexfarm.api.runs.status import run_result

        result = patiently(
            lambda: run_result(self._workspace, int(run), changes), self._config.outage_seconds
        )
        if RunKind(result.kind).publishes:
            result.warnings.extend(self._fill_outbox())
        return result

    def _fill_outbox(self) -> list[str]:
        """There may be no beat to do it. Returns warnings."""
        if not self._config.outbox:
            return []
        from indexfarm.publishing.delivery.outbox import fill_outbox

        return fill_outbox(self._workspace)
