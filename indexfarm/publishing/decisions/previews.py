"""A decision on a hold, and what it would do, as plain data."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from typing_extensions import TypedDict

from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.marketdata.store import Store
from indexfarm.models.outcomes import Cause, FindingRecord
from indexfarm.publishing.record.diff import Proposal, basis_points

_LISTED_NEW_DAYS = 250
"""Of each index, the latest."""

Action = Literal["approve", "reject"]


@dataclass(frozen=True)
class Decision:
    action: Action
    user: str
    reason: str = ""
    override: str | None = None
    forward_only: bool = False
    within_windows: bool = False
    """Forward-only for just the indices whose windows it reaches beyond."""
    keep_unpublished: bool = False
    seen: str | None = None
    """The token of the preview on which it is taken."""


class LevelChange(TypedDict):
    index: str
    date: str
    change: str
    """`new`, `restated` or `not restated`."""
    old: float | None
    new: float | None
    bp: float | None
    """For a new day, the move from the level before."""


class MemberChanges(TypedDict):
    index: str
    date: str
    gained: list[str]
    lost: list[str]


class OtherHold(TypedDict):
    run: int
    kind: str
    state: str
    user: str
    indices: list[str]


@dataclass
class Preview:
    run: int
    action: Action
    token: str = ""
    """The same for as long as the levels, members, findings, rows and other holds are."""
    refusal: str = ""
    """Why this person cannot take this decision, if they cannot."""
    beyond_window: str = ""
    """Why an approval takes an override, or must be forward-only."""
    is_behind: bool = False
    """The hold must be calculated again before anything can be said."""
    calculating: int | None = None
    """The dry run that is doing so."""
    levels: list[LevelChange] = field(default_factory=list)
    level_count: int = 0
    """A long first history is listed in part."""
    decimals: dict[str, int] = field(default_factory=dict)
    members: list[MemberChanges] = field(default_factory=list)
    accepted: list[FindingRecord] = field(default_factory=list)
    withdrawn: list[Cause] = field(default_factory=list)
    """Each row that it withdraws, and each definition that it takes back."""
    next: list[str] = field(default_factory=list)
    holds: list[OtherHold] = field(default_factory=list)
    """The other holds and unfinished corrections on the same days."""

    def as_record(self) -> dict[str, Any]:
        return dict(vars(self))


def level_changes(store: Store, proposal: Proposal, restates: bool) -> Iterator[LevelChange]:
    id = proposal.index.id
    change = "restated" if restates else "not restated"
    for move in proposal.moves:
        yield LevelChange(
            index=id, date=move["date"], change=change, old=move["old"], new=move["new"], bp=move["bp"]
        )
    since = proposal.previous.last_day if proposal.previous else None
    table = store.table_from(proposal.outputs["levels"], since, 1)
    days = days_of(table["date"])
    levels = round_half_up(floats_of(table["unrounded"]), proposal.index.decimals)
    is_new = (days > as_day(proposal.published_until)) & (days <= as_day(proposal.last_day))
    for place in np.flatnonzero(is_new)[-_LISTED_NEW_DAYS:].tolist():
        bp = float(basis_points(levels[place - 1], levels[place])) if place and levels[place - 1] else None
        yield LevelChange(
            index=id, date=str(days[place]), change="new", old=None, new=float(levels[place]), bp=bp
        )


def member_changes(proposal: Proposal) -> Iterator[MemberChanges]:
    for change in proposal.member_changes:
        yield MemberChanges(index=proposal.index.id, **change)
