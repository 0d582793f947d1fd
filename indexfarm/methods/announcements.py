"""Announced rebalances: how a planner finds one, what a step reads of it, and what late data says of it.

An announcement is input, in the table `announcements`, which only `announce` writes. Its `id` is the index,
so that the list of stored files alone tells who has announced what, and no index's steps depend on another's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats, floats_of, positions_in
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

TABLE = "announcements"
DROP = "drop"
MEMBER_DECISIONS = ("add", "keep")

_NAMED = 5
_SAME_AMOUNT = 1e-9
"""Amounts that differ by a smaller part differ only by the order in which sums were taken."""


def rows_of_rebalance(index: IndexDefinition, rebalance_day: date) -> Rows:
    """The whole month, since a holiday that is loaded later can move the Rebalance Day.

    The start date stands alone, as its month can have a second rebalance.
    """
    if rebalance_day == index.start_date:
        return Rows(TABLE, rebalance_day, rebalance_day, (index.id,))
    first = rebalance_day.replace(day=1)
    last = (first + timedelta(31)).replace(day=1) - timedelta(1)
    return Rows(TABLE, max(first, index.start_date + timedelta(1)), last, (index.id,))


def announced_rows(index: IndexDefinition, rebalance_day: date, context: Context) -> Rows | None:
    """The input of the step that honours a rebalance's announcement, if it has one. It reads no file."""
    if not context.shared((TABLE, index.id), lambda: context.count(Rows(TABLE, ids=(index.id,)))):
        return None
    rows = rows_of_rebalance(index, rebalance_day)
    return rows if context.count(rows) else None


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
        """From the rows that `announced_rows` asks for."""
        members = rows.filter(pc.not_equal(rows["decision"], DROP)).sort_by("member")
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
