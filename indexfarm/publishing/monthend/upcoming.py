"""An index's next rebalance, and what is announced of it. This calculates nothing."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import Session

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.announcements import LONGEST_NOTICE, OUT
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import AMENDMENT, announcements_of
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.rebalances import announced_around, month_or_day


@dataclass(frozen=True)
class NextRebalance:
    month: date
    """Its first day."""
    rebalance_day: date
    selection_day: date | None
    """None for a method that screens no universe."""


@dataclass(frozen=True)
class Announced:
    rows: pa.Table
    """Of the table `announcements`, by member."""
    at: datetime
    user: str
    reason: str
    amendments: int
    rebalance_day: date


def next_rebalance(context: PinnedContext, index: IndexDefinition, after: date) -> NextRebalance | None:
    """None for an index that has no schedule or ends before, and where next year's holidays are unknown."""
    method = find_method(index.method)
    first = max(after + timedelta(1), index.start_date)
    with suppress(CalculationError):
        day = method.next_rebalance(index, first, context)
        if day is not None and day <= (end_of(index) or date.max):
            month = day.replace(day=1)
            which = month_or_day(context, index, month, day)
            return NextRebalance(month, day, method.selection_day(index, which, context))
    return None


def rebalances_of_month(context: PinnedContext, index: IndexDefinition, month: date) -> list[NextRebalance]:
    found: list[NextRebalance] = []
    after = month - timedelta(1)
    while (rebalance := next_rebalance(context, index, after)) and rebalance.month == month:
        found.append(rebalance)
        after = rebalance.rebalance_day
    return found


def rebalance_on(context: PinnedContext, index: IndexDefinition, day: date) -> NextRebalance:
    """The one that a user has named."""
    listed = {one.rebalance_day: one for one in rebalances_of_month(context, index, day.replace(day=1))}
    if day not in listed:
        others = f"That month's are on {', '.join(map(str, listed))}." if listed else "That month has none."
        raise InputError(f"{index.id} has no rebalance on {day}. {others}")
    return listed[day]


def next_announced(session: Session, context: PinnedContext, index_id: str, after: date) -> Announced | None:
    """The announcement of the first rebalance after a day. `context` is that of the newest data."""
    made = announcements_of(session, index_id)
    index = context.find_index(index_id)
    if not made or index is None:
        return None
    first = max(after, min(found.rebalance_day for found in made) - LONGEST_NOTICE)
    last = max(found.rebalance_day for found in made)
    for notice, day in announced_around(context, index, first, last).items():
        if day is not None and day > after:
            versions = [found.version for found in made if found.rebalance_day == notice.day]
            rows = context.read(notice.rows).filter(pc.field("decision") != OUT).sort_by("member")
            amendments = len({version.id for version in versions if version.kind == AMENDMENT})
            newest = versions[-1]
            return Announced(rows, newest.created_at, newest.user, newest.reason, amendments, day)
    return None
