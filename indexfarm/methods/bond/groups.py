"""Indices that share their screening and valuation.

selection  a set of rules. It is screened once, however many indices have it
track      a history of members. Indices share one until a dated change or an announcement sets one apart
bucket     the part of a track, or of another bucket, that a sub-index holds

Each is known by a label that depends on nothing else. Indices that start with one timetable form a group,
which is screened and valued in one pass. A group never depends on which indices a run asks for.
"""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from indexfarm.errors import CalculationError
from indexfarm.methods import announcements
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.narrowing import ancestors_of, narrowing_of
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Json, Rows

MAX_SELECTIONS = 16
"""Of those that a group's indices start with. Sub-indices do not count."""
LIMITS_OF_PRICES = {"price_factor", "price_jump", "unchanged_days"}

_TIMETABLE_KEYS = {"calendar", "start_date", "stale_after_days", "schedule", "pricing"}
_SELECTION_KEYS = set(Selection.model_fields)


def label_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


@dataclass(eq=False)
class Roster:
    """What a group screens and values at a rebalance. All is JSON, by label."""

    selections: dict[str, Json] = field(default_factory=dict)
    narrowings: dict[str, Json] = field(default_factory=dict)
    tracks: dict[str, Json] = field(default_factory=dict)
    """Each with its `selection`, and its `caps` with their `currency`."""
    buckets: dict[str, Json] = field(default_factory=dict)
    """Each with what it is a part `of`, its `narrowing`, and its `caps` with their `currency`."""
    seats: dict[str, str] = field(default_factory=dict)
    """Each index's track or bucket, by id."""
    announcers: dict[str, BondIndex] = field(default_factory=dict)
    """The indices that have announced, by track."""

    def sort(self) -> None:
        """The order in which indices were defined must leave no trace in a key."""
        self.selections = dict(sorted(self.selections.items()))
        self.narrowings = dict(sorted(self.narrowings.items()))
        self.tracks = dict(sorted(self.tracks.items()))
        self.buckets = dict(sorted(self.buckets.items()))
        self.announcers = dict(sorted(self.announcers.items()))

    @cached_property
    def has_caps(self) -> bool:
        return any(entry["caps"] for entry in (*self.tracks.values(), *self.buckets.values()))


@dataclass(eq=False)
class Group:
    name: str
    leader: BondIndex
    """Its first index. The others agree with it on the checks of bonds, and on the first timetable."""
    lines: list[list[BondIndex]] = field(default_factory=list)
    """Each index after its ancestors."""
    first_selections: set[str] = field(default_factory=set)
    decisions: tuple[Decision, ...] = ()
    """Those that bear on the selection. An index that has any is a group of its own."""

    def roster(self, day: date, context: Context) -> Roster:
        """For the rebalance of a day. It is the same object until some index changes."""
        changes = context.shared((Roster, self), lambda: self._change_dates(context))
        since = changes[bisect_right(changes, day) - 1]
        return context.shared((Roster, self, since), lambda: _roster(self.lines, since, context))

    def _change_dates(self, context: Context) -> list[date]:
        dates = {date.min}
        for *_, index in self.lines:
            dates.update(version.effective for version in index.rule_versions()[1:])
            dates.add(_announcing_since(index, context))
        return sorted(dates)


def _roster(lines: Sequence[Sequence[BondIndex]], day: date, context: Context) -> Roster:
    roster = Roster()
    for line in sorted(lines, key=len):
        index = line[-1]
        if len(line) == 1:
            roster.seats[index.id] = _add_track(roster, index, day, context)
        else:
            narrowing = narrowing_of(line, day, context)
            bucket = {"of": roster.seats[line[-2].id], "narrowing": label_of(narrowing)}
            bucket |= _capping(narrowing, index)
            roster.narrowings[bucket["narrowing"]] = narrowing
            roster.seats[index.id] = label_of(bucket)
            roster.buckets[roster.seats[index.id]] = bucket
    roster.sort()
    return roster


def _add_track(roster: Roster, index: BondIndex, day: date, context: Context) -> str:
    history: list[tuple[date | None, str]] = []
    for version in index.rule_versions(day):
        label, keys = _selection(index, version.effective, context)
        if not history or label != history[-1][1]:
            history.append((version.effective if history else None, label))
    has_announced = _announcing_since(index, context) <= day
    track = label_of([history, index.id if has_announced else None])
    roster.selections[label] = keys
    roster.tracks[track] = {"selection": label} | _capping(keys, index)
    if has_announced:
        roster.announcers[track] = index
    return track


def _capping(keys: Json, index: BondIndex) -> dict[str, Any]:
    caps = keys.get("weighting", {}).get("caps", [])
    return {"caps": caps, "currency": index.currency if caps else None}


def _selection(index: BondIndex, effective: date, context: Context) -> tuple[str, Json]:
    """Its label and its keys. Caps compare values in the index's currency, which then is part of it."""

    def make() -> tuple[str, Json]:
        keys = index.rules_on(effective).model_dump(mode="json", include=_SELECTION_KEYS)
        return label_of([keys, _capping(keys, index)["currency"]]), keys

    return context.shared((Selection, index.id, effective), make)


def _announcing_since(index: BondIndex, context: Context) -> date:
    """The first day of the first month for which it has announced, or the end of time."""

    def has_announced(until: date | None) -> bool:
        return bool(context.count(Rows(announcements.TABLE, end=until, ids=(index.id,))))

    def search() -> date:
        if not context.count(Rows(announcements.TABLE)) or not has_announced(None):
            return date.max
        month = index.start_date.replace(day=1)
        following = (month + timedelta(31)).replace(day=1)
        while not has_announced(following - timedelta(1)):
            month = following
            following = (month + timedelta(31)).replace(day=1)
        return month

    return context.shared((_announcing_since, index.id), search)


def group_of(index: BondIndex, context: Context) -> Group:
    """Of an index that has no parent."""
    return context.shared(Group, lambda: _groups(context))[index.id]


def own_group(index: BondIndex, decisions: Sequence[Decision], context: Context) -> Group:
    """For an index whose decisions set it apart, with its sub-indices."""

    def make() -> Group:
        lines = [line for line in group_of(index, context).lines if line[0].id == index.id]
        return Group(f"{index.id} as decided", index, lines, decisions=tuple(decisions))

    return context.shared((Group, index.id), make)


def timetable_of(index: BondIndex) -> str:
    """The keys that say when and at what prices bonds are valued."""
    return index.model_dump_json(include=_TIMETABLE_KEYS)


def _groups(context: Context) -> dict[str, Group]:
    """By index id. Users' selections never join the shipped ones, whose keys would change."""
    indices = [index for index in context.indices() if isinstance(index, BondIndex)]
    by_index: dict[str, Group] = {}
    by_timetable: dict[str, list[Group]] = {}
    for index in (index for index in indices if not index.parent):
        shipped = context.has_shipped_id(index.id)
        label, _ = _selection(index, index.start_date, context)
        limits = index.checks.model_dump_json(include={*LIMITS_OF_PRICES, "small_amount"})
        groups = by_timetable.setdefault(timetable_of(index) + limits, [])
        with_it = (group for group in groups if label in group.first_selections)
        with_room = (
            group
            for group in groups
            if context.has_shipped_id(group.leader.id) == shipped
            and len(group.first_selections) < MAX_SELECTIONS
        )
        group = next(with_it, None) or next(with_room, None)
        if group is None:
            group = Group("shipped bonds" if shipped and not by_index else index.id, index)
            groups.append(group)
        group.first_selections.add(label)
        group.lines.append([index])
        by_index[index.id] = group
    for index in (index for index in indices if index.parent):
        with suppress(CalculationError):  # Its own plan says what is wrong.
            line = ancestors_of(index, context)
            by_index[line[0].id].lines.append(line)
    return by_index
