"""Month-end work."""

from __future__ import annotations

from typing import TYPE_CHECKING

from indexfarm.api.arguments import (
    DateLike,
    optional_date,
    to_month,
)
from indexfarm.api.results import Screening
from indexfarm.api.verbs.base import FarmBase
from indexfarm.models.lifecycle import (
    RunKind,
)

if TYPE_CHECKING:
    from indexfarm.workspace import Workspace


class RebalanceVerbs(FarmBase):
    def screen(
        self, index: str, month: DateLike, *, on: DateLike | None = None, id: str | None = None
    ) -> Screening:
        """Decide on every security of the universe for a month's rebalance, or on one. Publishes nothing."""
        first = to_month(month)
        day = optional_date(on)

        def submit(workspace: Workspace) -> int:
            from indexfarm.scheduler.plan.request import Request
            from indexfarm.scheduler.plan.submit import submit

            return submit(workspace, RunKind.SCREEN, Request(indices=[index], month=first, on=day))

        run = self._calculate(submit)
        from indexfarm.api.record.inspection import screening

        return screening(self._workspace, run, id)
