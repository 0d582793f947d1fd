"""With the setting `announce`: announces each rebalance once its Selection Day is published."""

import logging
from collections.abc import Callable

from sqlmodel import col, func, select

from indexfarm.errors import IndexFarmError, UnavailableError
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import ANNOUNCING, DataVersion
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run
from indexfarm.planning.rebalances import notice_for
from indexfarm.planning.submit import submit
from indexfarm.publishing.monthend.announcing import announce, screening_request
from indexfarm.publishing.monthend.sub_indices import parent_of
from indexfarm.publishing.monthend.upcoming import NextRebalance, next_rebalance
from indexfarm.scheduler.timetable.due import Standing
from indexfarm.version import software
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


class Announcer:
    """One look starts a screening, and a later one freezes it. Both follow from the record alone."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._refused: set[tuple[str, int]] = set()
        """Tokens, each with the publication that was then the index's last. An approval makes a new one."""

    def announce_due(self, standing: Standing, start: Callable[[int], None]) -> None:
        for id in standing.in_use:
            rebalance = _due(standing, id)
            if rebalance is None:
                continue
            token = f"announce {id} {rebalance.rebalance_day} {self._input_version()} {software()}"
            attempt = (token, standing.published[id].id)
            if attempt in self._refused:
                continue
            try:
                self._move_on(standing, id, rebalance, token, start)
            except UnavailableError:
                raise
            except IndexFarmError as error:
                self._refused.add(attempt)
                log.error("not announced: %s", error, extra={"index": id})

    def _input_version(self) -> int:
        """Announcements aside, so that one index's does not start the others' screenings again."""
        newest = select(func.max(DataVersion.id)).where(col(DataVersion.kind).not_in(ANNOUNCING))
        with self._workspace.database.reading() as session:
            return session.exec(newest).one() or 0

    def _move_on(
        self, standing: Standing, id: str, rebalance: NextRebalance, token: str, start: Callable[[int], None]
    ) -> None:
        with self._workspace.database.reading() as session:
            run = session.exec(select(Run).where(Run.token == token)).first()
        if run is None:
            request = screening_request(standing.context, [id], rebalance.month, rebalance.rebalance_day)
            reason = f"Announcement for {rebalance.month:%Y-%m}"
            start(submit(self._workspace, RunKind.SCREEN, request, reason=reason, token=token))
        elif run.finished_at is not None and announce(self._workspace, run):
            log.info("rebalance of %s announced", rebalance.rebalance_day, extra={"index": id, "run": run.id})


def _due(standing: Standing, id: str) -> NextRebalance | None:
    context = standing.context
    index = context.catalog[id]
    published = standing.last_day(id)
    if published is None or parent_of(index) or find_method(index.method).announcement_refusal(index):
        return None
    rebalance = context.shared(
        (NextRebalance, id, published), lambda: next_rebalance(context, index, published)
    )
    if rebalance is None or rebalance.selection_day is None or rebalance.selection_day > published:
        return None
    return None if notice_for(context, index, rebalance.rebalance_day) else rebalance
