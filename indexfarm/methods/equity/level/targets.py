"""What a rebalance is to buy: the selection, a client's weights, what was announced, or what was adopted."""

from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, as_day, days_of, floats_of
from indexfarm.methods.adopted import AdoptedHoldings
from indexfarm.methods.announcements import Announcement
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work


def members_input(rebalance: Rebalance) -> str:
    return f"members {rebalance.day.year}"


def announcement_input(rebalance: Rebalance) -> str:
    return f"announced {rebalance.day}"


def adopted_input(rebalance: Rebalance) -> str:
    return f"adopted {rebalance.day}"


@dataclass(frozen=True, eq=False)
class Selection:
    """The members by today's data and rules, in rank order and under their ids of the Selection Day."""

    ids: pa.Array
    capitalisation: Floats
    """On the Selection Day."""
    stated_weights: Floats
    """A client's own. NaN for a rebalance that has none."""

    def only(self, kept: Flags) -> "Selection":
        return Selection(self.ids.filter(kept), self.capitalisation[kept], self.stated_weights[kept])


@dataclass(frozen=True, eq=False)
class Target:
    selection: Selection | None
    """None where there is nothing to compare an announcement with."""
    announcement: Announcement | None
    adopted: AdoptedHoldings | None = None

    @classmethod
    def of(cls, work: Work, index_id: str, rebalance: Rebalance) -> Self:
        if work.has(adopted_input(rebalance)):
            return cls(None, None, AdoptedHoldings.of(work.table(adopted_input(rebalance)), index_id))
        members = work.table(members_input(rebalance))
        rows = members.filter(days_of(members["date"]) == as_day(rebalance.day))
        selection = Selection(
            rows["id"].combine_chunks(), floats_of(rows["capitalisation"]), floats_of(rows["stated_weight"])
        )
        name = announcement_input(rebalance)
        return cls(selection, Announcement.of(work.table(name)) if work.has(name) else None)

    @property
    def ids(self) -> list[str]:
        parts = (self.selection, self.announcement, self.adopted)
        return [id for part in parts if part for id in part.ids.to_pylist()]
