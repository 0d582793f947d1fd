"""An index's rebalances as its method names them: which to screen, and which are announced."""

from datetime import date, timedelta
from functools import lru_cache

from indexfarm.methods.announcements import NextRebalance, Notice, announced_days
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.registry import find_method
from indexfarm.methods.schedule import RebalanceDay
from indexfarm.models.inputs import Announcing, announcements_of
from indexfarm.workspace import Workspace


def rebalance_days(context: Context, index: IndexDefinition) -> NextRebalance:
    return lambda day: find_method(index.method).next_rebalance(index, day, context)


def announced_around(
    context: Context, index: IndexDefinition, first: date, last: date
) -> dict[Notice, date | None]:
    """The announcements that can bear on a span of days, each with its Rebalance Day as it now is."""
    return announced_days(index, first, last, rebalance_days(context, index), context)


@lru_cache(maxsize=2)
def announcements_by_index(workspace: Workspace, data_version: int) -> dict[str, list[Announcing]]:
    """Those up to a version, oldest first. A close asks once for each of its indices."""
    found: dict[str, list[Announcing]] = {}
    with workspace.database.reading() as session:
        for made in announcements_of(session):
            if made.version.id <= data_version:
                found.setdefault(made.index_id, []).append(made)
    return found


def notice_for(context: Context, index: IndexDefinition, rebalance_day: date) -> Notice | None:
    found = announced_around(context, index, rebalance_day, rebalance_day)
    return next((notice for notice, day in found.items() if day == rebalance_day), None)


def month_or_day(context: Context, index: IndexDefinition, month: date, day: date | None) -> date:
    """What a method takes as the month to screen, for the rebalance of that day or else the month's last."""
    if day is None:
        return month
    later = rebalance_days(context, index)(day + timedelta(1))
    return RebalanceDay(day.year, day.month, day.day) if later and later.replace(day=1) == month else month
