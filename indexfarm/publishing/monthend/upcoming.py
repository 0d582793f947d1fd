"""An index's next rebalance, and what is announced of it. This calculates nothing."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pyarrow as pa
from sqlmodel import Session

from indexfarm.errors import CalculationError
from indexfarm.methods.announcements import TABLE
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import AMENDMENT, announcements_of
from indexfarm.planning.context import PinnedContext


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


def next_rebalance(context: PinnedContext, index: IndexDefinition, after: date) -> NextRebalance | None:
    """None for an index that has no schedule or ends before, and where next year's holidays are unknown."""
    method = find_method(index.method)
    first = max(after + timedelta(1), index.start_date)
    with suppress(CalculationError):
        day = method.next_rebalance(index, first, context)
        if day is not None and day <= (end_of(index) or date.max):
            month = day.replace(day=1)
            return NextRebalance(month, day, method.selection_day(index, month, context))
    return None


def next_announced(session: Session, context: PinnedContext, index_id: str, after: date) -> Announced | None:
    """The announcement of the first rebalance after a day. `context` is that of the newest data."""
    made = [found for found in announcements_of(session, index_id) if found.rebalance_day > after]
    if not made:
        return None
    day = min(found.rebalance_day for found in made)
    versions = [found.version for found in made if found.rebalance_day.month == day.month]
    rows = context.read(Rows(TABLE, day, day + timedelta(7), (index_id,))).sort_by("member")
    amendments = len({version.id for version in versions if version.kind == AMENDMENT})
    return Announced(rows, versions[-1].created_at, versions[-1].user, versions[-1].reason, amendments)
