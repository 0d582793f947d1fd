"""A rebalance that is published stays where it took place, unless a correction restates it."""

from datetime import date, timedelta

from indexfarm.methods.announcements import LONGEST_MOVE
from indexfarm.methods.steps import Rows
from indexfarm.models.published import Publication
from indexfarm.models.runs import get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import run_context
from indexfarm.planning.rebalances import rebalance_days
from indexfarm.workspace import Workspace


def moved_by_holidays(workspace: Workspace, context: PinnedContext, previous: Publication) -> str | None:
    """Says so, if new holidays move a rebalance across the last published day.

    Unless that is restated, the level would go on from holdings that nobody was given.
    """
    holidays = Rows("holidays", previous.last_day - LONGEST_MOVE, previous.last_day + LONGEST_MOVE)
    if not context.count(holidays):
        return None

    def as_published() -> PinnedContext:
        with workspace.database.reading() as session:
            run = get_run(session, previous.run_id)
        return run_context(workspace, run)

    earlier = context.shared((moved_by_holidays, previous.run_id), as_published)
    if earlier.snapshot.digest(holidays) == context.snapshot.digest(holidays):
        return None
    (last, due), (last_now, due_now) = (_around(one, previous) for one in (earlier, context))
    if last == last_now or due == due_now:
        return None
    id = previous.index_id
    if (last or date.min) > (last_now or date.min):
        return (
            f"New holidays move the published rebalance of {id} from {last} to {due_now}. To keep it, "
            "leave them out, and give the index another calendar by a dated change."
        )
    return (
        f"New holidays move the rebalance of {id} from {due} back to {last_now}, which is published. "
        f"To move it forward instead, add a `postpone` decision for {last_now}."
    )


def _around(context: PinnedContext, publication: Publication) -> tuple[date | None, date | None]:
    """The last Rebalance Day among the latest published days, and the first after them."""
    next_rebalance = rebalance_days(context, context.catalog[publication.index_id])
    last = None
    day = next_rebalance(publication.last_day - LONGEST_MOVE)
    while day is not None and day <= publication.last_day:
        last, day = day, next_rebalance(day + timedelta(1))
    return last, day
