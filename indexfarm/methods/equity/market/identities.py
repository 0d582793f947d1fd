"""Which share an id stands for on a day. A `rename` passes a share, with its past, from one id to another.

A share is known by a number: the place of its first id among the sorted ids. An id that a rename frees
stands for a further share from that day, since exchanges give tickers out again. So a later rename changes
neither what an earlier row means nor the order in which a level is added up.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Day, Days, Flags, Integers, as_date, as_day, positions_in
from indexfarm.conventions.spans import DAY
from indexfarm.methods.equity.market.dated_rows import DatedRows


class Rename(NamedTuple):
    day: date
    old: str
    new: str


class Handover(NamedTuple):
    """From `day` on, `share` goes by `id`."""

    day: date
    share: int
    id: str
    displaced: int
    """The share that the id stood for until then, or -1 if that one was renamed on the same day."""


def renames_in(actions: pa.Table) -> list[Rename]:
    rows = actions.filter(positions_in(actions["type"], ["rename"]) >= 0).to_pylist()
    return sorted({Rename(row["date"], row["id"], row["successor"]) for row in rows if row["successor"]})


def with_other_ids(ids: Iterable[str], renames: Sequence[Rename]) -> set[str]:
    """The ids, and all that renames link them to, earlier or later."""
    linked = defaultdict(set)
    for rename in renames:
        linked[rename.old].add(rename.new)
        linked[rename.new].add(rename.old)
    found = set(ids)
    unvisited = found & linked.keys()
    while unvisited:
        further = linked[unvisited.pop()] - found
        found |= further
        unvisited |= further
    return found


class Identities:
    """The shares that go by `ids` at some time. A rename of an id that `equities` lacks has no effect."""

    def __init__(self, ids: Iterable[str], equities: pa.Table, actions: pa.Table) -> None:
        renames = renames_in(actions)
        wanted = with_other_ids(ids, renames)
        self._first_ids = sorted(wanted)
        self._ids = pa.array(self._first_ids, pa.string())
        self._code = {id: code for code, id in enumerate(self._first_ids)}
        self.handovers: list[Handover] = []
        self._later_names: list[tuple[date, int, str]] = []
        """From that day on, the share goes by that name."""
        self._bearers: list[tuple[date, str, int]] = []
        """From that day on, the id stands for that share."""
        self._follow([rename for rename in renames if rename.old in wanted], equities)
        self._changes = DatedRows(
            np.array([self._code[id] for _, id, _ in self._bearers], np.int64),
            np.array([day for day, _, _ in self._bearers], "datetime64[D]"),
        )
        self._bearer = np.array([share for _, _, share in self._bearers], np.int64)[self._changes.order]
        # The last place is for the code -1.
        self._changes_hands = np.isin(np.arange(len(self._ids) + 1), self._changes.codes)
        self._names = pa.array([*self._first_ids, *(name for _, _, name in self._later_names)], pa.string())
        self._first_names = self._names[: len(self)]
        self._renamings = DatedRows(
            np.array([share for _, share, _ in self._later_names], np.int64),
            np.array([day for day, _, _ in self._later_names], "datetime64[D]"),
        )

    def __len__(self) -> int:
        return len(self._first_ids)

    def _follow(self, renames: Sequence[Rename], equities: pa.Table) -> None:
        listed_on = _listing_dates(equities, {rename.old for rename in renames})
        bearer = dict(self._code)
        borne_since: dict[str, date] = {}
        renamed: set[int] = set()
        for day, of_day in groupby(renames, lambda rename: rename.day):
            moves = {
                rename.old: rename.new
                for rename in of_day
                if bearer[rename.old] in renamed
                or any(borne_since.get(rename.old, date.min) <= row < day for row in listed_on[rename.old])
            }
            # All leave their ids before any takes a new one, so that two shares can swap.
            moving = {old: bearer.pop(old) for old in moves}
            for old, new in moves.items():
                self._hand_over(Handover(day, moving[old], new, bearer.get(new, -1)))
                bearer[new] = moving[old]
            for freed in sorted(moves.keys() - moves.values()):
                bearer[freed] = len(self._first_ids)
                self._first_ids.append(freed)
            for id in sorted({*moves, *moves.values()}):
                borne_since[id] = day
                self._bearers.append((day, id, bearer[id]))
            renamed.update(moving.values())

    def _hand_over(self, handover: Handover) -> None:
        self.handovers.append(handover)
        self._later_names.append((handover.day, handover.share, handover.id))
        if handover.displaced >= 0:
            self._later_names.append((handover.day, handover.displaced, f"{handover.id} (former)"))

    def shares_of(self, ids: pa.Array | pa.ChunkedArray, days: Days) -> Integers:
        """The share that each row's id stands for on its day, or -1."""
        shares = positions_in(ids, self._ids)
        if not self.handovers:
            return shares
        shares = shares.copy()
        affected = np.flatnonzero(self._changes_hands[shares])
        change = self._changes.last(shares[affected], days[affected])
        shares[affected[change >= 0]] = self._bearer[change[change >= 0]]
        return shares

    def shares_acted_on(self, ids: pa.Array | pa.ChunkedArray, ex_days: Days) -> Integers:
        """As `shares_of`, but an action on the day of a rename may be filed under the old id too."""
        shares = self.shares_of(ids, ex_days)
        freed = np.flatnonzero(shares >= len(self._ids))
        shares = shares.copy()
        shares[freed] = self.shares_of(ids.take(freed), ex_days[freed] - DAY)
        return shares

    def shares_last_named(self, ids: pa.Array, day: Day, is_listed: Flags) -> Integers:
        """For ids that were written down before all renames were known.

        One that a rename has freed by that day, and that no listed share has taken, means the renamed share.
        """
        shares = self.shares_of(ids, np.full(len(ids), as_day(day))).copy()
        for handover in reversed(self.handovers):
            if handover.day <= as_date(day):
                stray = np.flatnonzero((shares >= len(self._ids)) & ~is_listed[shares])
                eve = np.full(len(stray), as_day(handover.day - date.resolution))
                shares[stray] = self.shares_of(ids.take(stray), eve)
        return shares

    def share_of(self, id: str | None, day: Day) -> int:
        return int(self.shares_of(pa.array([id], pa.string()), np.array([as_day(day)]))[0])

    def name(self, share: int, day: Day) -> str:
        """The id that the share goes by on that day."""
        return str(self.names(np.array([share]), day)[0]) if self.handovers else self._first_ids[share]

    def names(self, shares: Integers, day: Day) -> pa.Array:
        if not self.handovers:
            return self._names.take(shares)
        renaming = self._renamings.last(shares, np.array([as_day(day)]))
        return self._names.take(np.where(renaming >= 0, len(self) + self._renamings.order[renaming], shares))

    def last_names(self, shares: Integers, day: Day) -> tuple[pa.Array, Days]:
        """For each share, an id and a day up to this one on which the id stood for it."""
        days = np.full(len(shares), as_day(day))
        ids = self.names(shares, day).to_pylist()
        for handover in self.handovers:
            if handover.day <= as_date(day):
                for place in np.flatnonzero(shares == handover.displaced).tolist():
                    ids[place], days[place] = handover.id, as_day(handover.day - date.resolution)
        return pa.array(ids, pa.string()), days

    def by_id(self, shares: Integers, day: Day) -> tuple[Integers, pa.Array]:
        """Ascending shares in the order of their ids of that day, and those ids."""
        ids = self.names(shares, day)
        if not self.handovers:
            return shares, ids
        order = pc.sort_indices(ids).to_numpy()
        return shares[order], ids.take(order)

    def ids_borne(self, shares: Integers, day: Day) -> set[str]:
        """Every id that the shares have gone by up to that day."""
        past = (handover for handover in self.handovers if handover.day <= as_date(day))
        later = {handover.id for handover in past if handover.share in shares}
        return later.union(self._first_names.take(shares).to_pylist())

    def has_borne(self, ids: Sequence[str], day: Day) -> Flags:
        """For each share, whether it has gone by one of the ids up to that day."""
        found = positions_in(self._first_names, ids) >= 0
        for handover in self.handovers:
            if handover.day <= as_date(day) and handover.id in ids:
                found[handover.share] = True
        return found

    def displaced_by(self, day: Day) -> list[int]:
        """The shares whose id has passed to another by that day. No later row can name them."""
        past = (handover for handover in self.handovers if handover.day <= as_date(day))
        return [handover.displaced for handover in past if handover.displaced >= 0]


def _listing_dates(equities: pa.Table, ids: set[str]) -> dict[str, list[date]]:
    dates: dict[str, list[date]] = {id: [] for id in ids}
    if ids:
        rows = equities.select(["id", "date"]).filter(positions_in(equities["id"], sorted(ids)) >= 0)
        for row in rows.to_pylist():
            dates[row["id"]].append(row["date"])
    return dates
