"""The members step: all that a month's composition owes to the month before. It is the only serial step."""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import EXCHANGE, NO_EVENTS, SCHEDULED, has_type, joined, of_type
from indexfarm.conventions.arrays import Flags, Integers, as_day, days_of, flags_of, positions_in, whole
from indexfarm.conventions.columns import integers_of, looked_up
from indexfarm.methods.bond import marks
from indexfarm.methods.bond.marks import announcement_of, has_mark, marked, present, shards
from indexfarm.methods.bond.params import MembersParams
from indexfarm.methods.steps import Work


def members(work: Work) -> dict[str, pa.Table]:
    """Needs this month's screens and announcements, last month's members, and the events steps. Sets:

    members     the rows of `eligible`, with each bond's marks under each track's label: see `marks`
    successors  the bonds that came of an exchange since the last Selection Day, marked if HELD_BEFORE
    exchanges   those exchanges
    scheduled   the scheduled events of the eligible bonds and their successors
    """
    params = MembersParams.of(work)
    ahead = joined(present(work, params.ahead))
    exchanges = _between(of_type(ahead, [EXCHANGE]), params.previous_selection_day, params.rebalance_day)
    eligible = shards(work, "eligible")
    ids = whole(eligible["id"])
    past = _Past(work, params, eligible, exchanges)
    columns = {"id": ids, "lapsed": eligible["lapsed"], "detached_until": eligible["detached_until"]}
    successors = {"id": past.successors}
    for track, selection in work.settings["tracks"].items():
        held = past.held(track, params.selection_day)
        selected = has_mark(eligible[selection], marks.ENTER) | (
            has_mark(eligible[selection], marks.STAY) & held
        )
        announcement = announcement_of(work, track)
        holds = selected
        if announcement:
            holds = (positions_in(ids, announcement.ids) >= 0) & ~flags_of(eligible["lapsed"])
        columns[track] = marked(
            {
                marks.MEMBER: holds,
                marks.SELECTED: selected,
                marks.HELD_BEFORE: past.held(track, params.rebalance_day),
                marks.CLAIMS: holds & held & past.may_claim(track),
            }
        )
        successors[track] = marked({marks.HELD_BEFORE: past.successors_held(track, params.rebalance_day)})
    return {
        "members": pa.table(columns),
        "successors": pa.table(successors),
        "exchanges": exchanges,
        "scheduled": _scheduled(ids, ahead, params),
    }


class _Past:
    """What each track held until this rebalance."""

    def __init__(self, work: Work, params: MembersParams, eligible: pa.Table, exchanges: pa.Table) -> None:
        self._forks = params.forks
        self._detached_until = integers_of(eligible["detached_until"])
        self._exchanges = exchanges.sort_by("date").to_pylist()
        self._previous = work.table("previous members") if work.has("previous members") else None
        self.successors = pa.array(sorted({row["successor"] for row in self._exchanges}), pa.string())
        self._exchanged = sorted({row[name] for row in self._exchanges for name in ("id", "successor")})
        self._rows = self._rows_before(eligible["id"])
        self._exchanged_rows = self._rows_before(pa.array(self._exchanged, pa.string()))
        self._successor_rows: Integers = np.zeros(0, np.int32)
        if self._exchanges:
            self._successor_rows = positions_in(self.successors, eligible["id"])

    def _rows_before(self, ids: pa.Array | pa.ChunkedArray) -> Integers:
        if self._previous is None or not len(ids):
            return np.full(len(ids), -1)
        return positions_in(ids, self._previous["id"])

    def _marked_before(self, track: str, mark: int, rows: Integers) -> Flags:
        if self._previous is None:
            return np.zeros(len(rows), np.bool_)
        return looked_up(has_mark(self._previous[self._forks.get(track, track)], mark), rows, False)

    def successors_held(self, track: str, day: date) -> Flags:
        """Those of `successors` that it held, or whose predecessors it held and exchanged by a day."""
        members = self._marked_before(track, marks.MEMBER, self._exchanged_rows)
        held = {id for id, is_member in zip(self._exchanged, members.tolist(), strict=True) if is_member}
        for exchange in self._exchanges:
            if exchange["date"] <= day and exchange["id"] in held:
                held.add(exchange["successor"])
        return np.array([id in held for id in self.successors.to_pylist()], np.bool_)

    def held(self, track: str, day: date) -> Flags:
        """The same of the eligible bonds."""
        held = self._marked_before(track, marks.MEMBER, self._rows)
        if self._exchanges:
            held[self._successor_rows[self.successors_held(track, day) & (self._successor_rows >= 0)]] = True
        return held

    def may_claim(self, track: str) -> Flags:
        """The bonds with a detached coupon. One bought ex-dividend earns no claim by being held on."""
        detached: Flags = self._detached_until > 0
        if self._previous is None or not detached.any():
            return detached
        same_coupon = (
            looked_up(integers_of(self._previous["detached_until"]), self._rows) == self._detached_until
        )
        return np.asarray(detached & (~same_coupon | self._marked_before(track, marks.CLAIMS, self._rows)))


def _between(events: pa.Table, after: date | None, until: date) -> pa.Table:
    days = days_of(events["date"])
    chosen = (days > as_day(after or until)) & (days <= as_day(until))
    return events.filter(chosen) if chosen.any() else NO_EVENTS


def _scheduled(eligible: pa.Array, ahead: pa.Table, params: MembersParams) -> pa.Table:
    scheduled = of_type(ahead, SCHEDULED)
    if not len(scheduled):
        return NO_EVENTS
    later = has_type(ahead, [EXCHANGE]) & (days_of(ahead["date"]) > as_day(params.selection_day))
    named = scheduled["id"].unique()
    wanted = np.zeros(len(named) + 1, np.bool_)
    for ids in (eligible, ahead["successor"].filter(later)):
        wanted[positions_in(ids, named)] = True
    chosen = wanted[positions_in(scheduled["id"], named)]
    return scheduled.filter(chosen).combine_chunks() if chosen.any() else NO_EVENTS
