"""Announced rebalances: which rebalance one is for, what a step reads of it, and what late data says of it.

An announcement is input, in the table `announcements`, which only `announce` writes. Its `id` is the index,
so that the list of stored files alone tells who has announced what, and no index's steps depend on another's.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, as_day, days_of, floats_of, positions_in
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

TABLE = "announcements"
OUT = "out"
"""The decision in the one row of a sub-index that is announced to stay empty."""
MEMBER_DECISIONS = ("add", "keep")
LONGEST_MOVE = timedelta(31)
"""No announcement is for a rebalance further from the day that it states."""
LONGEST_NOTICE = timedelta(100)
"""From a Selection Day to its Rebalance Day."""

_LONGEST_CLOSURE = timedelta(7)
_ONE_DAY = timedelta(1)
_NAMED = 5
_SAME_AMOUNT = 1e-9
"""Amounts that differ by a smaller part differ only by the order in which sums were taken."""

NextRebalance = Callable[[date], date | None]
"""An index's first Rebalance Day on or after a day."""


@dataclass(frozen=True)
class Notice:
    """Which rebalance an announcement is for: that of `day`, wherever in its window it has moved to."""

    index_id: str
    day: date
    selection_day: date
    earliest: date
    latest: date

    @classmethod
    def given(
        cls, index: IndexDefinition, day: date, selection_day: date, next_rebalance: NextRebalance
    ) -> Self:
        """The window ends short of the rebalances on either side, so that it is never taken for theirs."""
        if day == index.start_date:
            return cls(index.id, day, selection_day, day, day)
        first = max(selection_day, day - LONGEST_MOVE)
        last = max(_month_end(day), day + 2 * _LONGEST_CLOSURE)
        others = list(_days_between(first, last, next_rebalance))
        earliest = max([first, *(other + _ONE_DAY for other in others if other < day)])
        latest = min([last, *(other - _ONE_DAY for other in others if other > day)])
        return cls(index.id, day, selection_day, earliest, latest)

    @classmethod
    def stored(cls, index: IndexDefinition, row: dict[str, Any]) -> Self:
        """Releases before 0.4.0 stored no window: theirs is the calendar month, as it was then."""
        day, selection_day = row["date"], row["selection_day"]
        if row["earliest"] is not None:
            return cls(index.id, day, selection_day, row["earliest"], row["latest"])
        if day == index.start_date:
            return cls(index.id, day, selection_day, day, day)
        selected_by = min(selection_day, day - _LONGEST_CLOSURE)
        earliest = max(day.replace(day=1), index.start_date + _ONE_DAY, selected_by)
        return cls(index.id, day, selection_day, earliest, _month_end(day))

    @property
    def rows(self) -> Rows:
        return Rows(TABLE, self.day, self.day, (self.index_id,))


def announced_days(
    index: IndexDefinition, first: date, last: date, next_rebalance: NextRebalance, context: Context
) -> dict[Notice, date | None]:
    """The announcements that can bear on a span of days, in order, each with its Rebalance Day as it now is.

    That is the stated day, else the nearest in its window that has no announcement of its own, else None.
    """
    notices = _notices(index, first - LONGEST_MOVE, last + LONGEST_MOVE, context)
    found: dict[Notice, date | None] = {}
    for notice in reversed(notices):
        if next_rebalance(notice.day) == notice.day:
            found[notice] = notice.day
        else:
            taken = {*found.values(), *(other.day for other in notices)}
            free = set(_days_between(notice.earliest, notice.latest, next_rebalance)) - taken
            found[notice] = min(free, key=lambda day: (abs(day - notice.day), day < notice.day), default=None)
    return {notice: found[notice] for notice in notices}


def _notices(index: IndexDefinition, first: date, last: date, context: Context) -> list[Notice]:
    stored = Rows(TABLE, first, last, (index.id,))
    if not context.count(stored):
        return []
    rows = context.read(stored).select(["date", "selection_day", "earliest", "latest"])
    _, first_of_each = np.unique(days_of(rows["date"]), return_index=True)
    return [Notice.stored(index, row) for row in rows.take(first_of_each).to_pylist()]


def _days_between(first: date, last: date, next_rebalance: NextRebalance) -> Iterator[date]:
    while (day := next_rebalance(first)) is not None and day <= last:
        yield day
        first = day + _ONE_DAY


def _month_end(day: date) -> date:
    return (day.replace(day=1) + timedelta(31)).replace(day=1) - _ONE_DAY


def move_findings(
    index: IndexDefinition, announced: dict[Notice, date | None], context: Context
) -> Iterator[Finding]:
    """A holiday or a short postponement only warns. A person decides on any other move."""
    for notice, day in announced.items():
        subject = f"The rebalance that was announced for {notice.day}"
        if day is None:
            message = (
                f"{subject} is no longer on the schedule, and there is none from {notice.earliest} to "
                f"{notice.latest} to take its place. Restore it, or approve that the announcement is void."
            )
            yield Finding(notice.day, Check.REBALANCE_MOVED, message)
        elif day != notice.day:
            is_explained = day > notice.day or as_day(notice.day) in dated_calendar(index, context).closed
            is_plain = is_explained and abs(day - notice.day) <= _LONGEST_CLOSURE
            check = Check.ANNOUNCEMENT if is_plain else Check.REBALANCE_MOVED
            yield Finding(day, check, f"{subject} has moved to {day}, and the announcement with it.")


@dataclass(frozen=True)
class Announcement:
    """The members that were announced for one rebalance of one index, sorted by id."""

    rebalance_day: date
    selection_day: date
    ids: pa.Array
    weights: Floats
    """As of the Selection Day."""
    faces: Floats
    """NaN, for a method that fixes weights."""

    @classmethod
    def of(cls, rows: pa.Table) -> Self:
        """From the rows of one `Notice`."""
        members = rows.filter(positions_in(rows["decision"], MEMBER_DECISIONS) >= 0).sort_by("member")
        return cls(
            rebalance_day=rows["date"][0].as_py(),
            selection_day=rows["selection_day"][0].as_py(),
            ids=members["member"].combine_chunks(),
            weights=floats_of(members["weight"]),
            faces=floats_of(members["face"]),
        )

    @property
    def fixes_faces(self) -> bool:
        return not np.isnan(self.faces).all()

    def against(self, decisions: pa.Table) -> "Differences":
        """Against `Screening.decisions`."""
        members = decisions.filter(positions_in(decisions["decision"], MEMBER_DECISIONS) >= 0)
        return self.differences(members["id"], floats_of(members["face" if self.fixes_faces else "weight"]))

    def differences(self, ids: pa.Array | pa.ChunkedArray, amounts: Floats) -> "Differences":
        """Against the members that the data selects now, with their faces if it fixes faces, else weights."""
        places = positions_in(ids, self.ids)
        in_both = places >= 0
        announced = (self.faces if self.fixes_faces else self.weights)[places[in_both]]
        resized = ~np.isclose(amounts[in_both], announced, rtol=_SAME_AMOUNT, atol=0)
        return Differences(
            would_join=sorted(ids.filter(~in_both).to_pylist()),
            would_leave=self.ids.filter(positions_in(self.ids, ids) < 0).to_pylist(),
            resized=sorted(ids.filter(in_both).filter(resized).to_pylist()),
            amount="face" if self.fixes_faces else "weight",
        )


@dataclass(frozen=True)
class Differences:
    """What the data would select now, where that is not what was announced."""

    would_join: Sequence[str]
    would_leave: Sequence[str]
    resized: Sequence[str]
    amount: str

    def __bool__(self) -> bool:
        return bool(self.would_join or self.would_leave or self.resized)

    def findings(self, rebalance_day: date) -> Iterator[Finding]:
        """One for each kind of difference."""
        kinds = (
            (self.would_leave, "leave out"),
            (self.would_join, "take in"),
            (self.resized, f"give another {self.amount} to"),
        )
        for ids, verb in kinds:
            if ids:
                message = (
                    f"The rebalance of {rebalance_day} stands as announced, but today's data and rules would "
                    f"{verb} {_some_of(ids)}. Only `announce --amend` changes it."
                )
                yield Finding(rebalance_day, Check.ANNOUNCEMENT, message, id=ids[0], value=len(ids))


def lapsed_findings(rebalance_day: date, ids: Sequence[str], why: str) -> Iterator[Finding]:
    """For announced members that cannot be held. `why` is such as "repaid or in default by then"."""
    if ids:
        message = f"Announced for {rebalance_day}, and left out as {why}: {_some_of(ids)}."
        yield Finding(rebalance_day, Check.ANNOUNCEMENT, message, id=ids[0], value=len(ids))


def _some_of(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _NAMED:,} more" if len(ids) > _NAMED else ""
    return ", ".join(ids[:_NAMED]) + more
