"""Finds the members that a full snapshot of `bonds` no longer lists. They keep their last terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers, as_date, days_of, positions_in
from indexfarm.conventions.columns import NAMED, some_of
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.checks.catalogue import Check, Finding

_LEAST_SHARE = 2 / 3
"""A date with rows for this much of an index's members is taken for a full snapshot."""


@dataclass(frozen=True, eq=False)
class Listing:
    """For each calendar day of a period: how many members a track holds, and how many `bonds` lists."""

    held: Integers
    found: Integers

    @property
    def telling(self) -> Flags:
        """The days of a full snapshot that lacks some."""
        return np.asarray((self.found < self.held) & (self.found >= _LEAST_SHARE * self.held))

    def tells_the_same(self, old: "Listing", new: "Listing") -> bool:
        """Whether its findings stand when some of its bonds, which counted as `old`, count as `new`."""
        patched = Listing(self.held - old.held + new.held, self.found - old.found + new.found)
        lacks_some = (old.found < old.held) | (new.found < new.held)
        return bool((patched.telling == self.telling).all() and not (lacks_some & self.telling).any())

    def packed(self) -> bytes:
        return np.array([self.held, self.found], "<i8").tobytes()

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        counts = np.frombuffer(data, "<i8")
        return cls(counts[: len(counts) // 2], counts[len(counts) // 2 :])


class Snapshots:
    def __init__(self, period: Period, end_columns: Integers, rows: pa.Table) -> None:
        """`rows` has the date and id of each row of `bonds` in the period, with those that only repeat."""
        self._period = period
        self._end_columns = end_columns
        self._days = np.arange(period.days[0], period.days[-1] + np.timedelta64(1, "D"))[1:]
        self._columns = np.searchsorted(period.days, self._days)
        listed = np.zeros((len(self._days), len(period.terms) + 1), np.bool_)
        if len(rows):
            places = np.searchsorted(self._days, days_of(rows["date"]))
            listed[places, positions_in(rows["id"], period.terms["id"])] = True
        listed[:, -1] = False  # It took the bonds that are no members.
        self._listed = listed[:, :-1]
        places, listed_rows = np.divmod(np.flatnonzero(listed), listed.shape[1])
        is_open = self._columns[places] < end_columns[listed_rows]
        self._open_places = places[is_open]
        self._open_rows = listed_rows[is_open]

    def _held(self, owner: int, place: int) -> Flags:
        period = self._period
        is_open = self._columns[place] < self._end_columns
        return np.asarray(period.counted[:, owner] & (period.first_columns == 0) & is_open)

    def listing(self, owner: int) -> Listing:
        period = self._period
        members = period.counted[:, owner] & (period.first_columns == 0)
        ended = np.cumsum(np.bincount(self._end_columns[members], minlength=len(period.days) + 1))
        found = np.bincount(self._open_places[members[self._open_rows]], minlength=len(self._days))
        return Listing(ended[-1] - ended[self._columns], found)

    def gone(self, owner: int, listing: Listing) -> Iterator[Finding]:
        """Each member once a period, on the first calculation day from the snapshot's date."""
        period = self._period
        told = np.zeros(len(period.terms), np.bool_)
        for place in np.flatnonzero(listing.telling).tolist():
            rows = np.flatnonzero(self._held(owner, place) & ~self._listed[place] & ~told)
            if len(rows):
                told[rows] = True
                ids = period.terms["id"].take(rows[:NAMED]).to_pylist()
                message = (
                    f"Gone from the full snapshot of bonds of {self._days[place]}, and held on at the last "
                    f"terms: {some_of(ids, len(rows))}. Record a redemption or an exchange if there was one"
                )
                found_on = as_date(period.days[self._columns[place]])
                yield Finding(found_on, Check.MISSING_TERMS, message, "bonds", ids[0], value=len(rows))
