"""Values each bond of a period once a day, and adds it up for every track and bucket that holds it.

A lot is a face of a bond, which several owners may share. Lots that count towards the same tracks and
buckets, in one currency, are added into one slot. Sums are exact, so any label has the sums of its slots.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level import sums
from indexfarm.methods.bond.level.adding import add_up
from indexfarm.methods.bond.level.exact import LIMBS, Totals, limbs_of
from indexfarm.methods.bond.level.period import Period

_OWNERS_COMPARED = 20
"""An owner shares lots with so many others at most, which keeps the search from growing with their square."""
_BITS_AT_ONCE = 30


class _Lots:
    """By row. `holders` has a bit for each owner that shares the lot, counted from its own `owner`."""

    def __init__(self, period: Period) -> None:
        rows, owners, holders = (np.concatenate(column) for column in zip(*_shared(period), strict=True))
        order = np.argsort(rows, kind="stable")
        self.rows: Integers = rows[order]
        self.owners: Integers = owners[order]
        self.holders: Integers = holders[order]

    def held_by(self, owner: int, lots: Integers) -> Flags:
        distance = owner - self.owners[lots]
        is_near = (distance >= 0) & (distance < _OWNERS_COMPARED)
        return np.asarray(is_near & (self.holders[lots] >> (distance * is_near) & 1 == 1))


def _shared(period: Period) -> Iterator[tuple[Integers, Integers, Integers]]:
    faces = period.faces.T
    traits = (period.claims * np.int8(1) | period.counted * np.int8(2) | period.new * np.int8(4)).T
    unplaced = faces > 0
    for owner in range(len(faces)):
        rows = np.flatnonzero(unplaced[owner])
        holders = np.ones(len(rows), np.int64)
        for distance, other in enumerate(range(len(faces))[owner + 1 : owner + _OWNERS_COMPARED], 1):
            same = unplaced[owner] & unplaced[other] & (faces[other] == faces[owner])
            same &= traits[other] == traits[owner]
            unplaced[other] &= ~same
            holders |= same[rows].astype(np.int64) << distance
        yield rows, np.full(len(rows), owner), holders


def _cells(count: int, memberships: Iterable[Flags]) -> Integers:
    """A number for each row, which rows share if they are in the same buckets."""
    cells: Integers = np.zeros(count, np.int64)
    for position, within in enumerate(memberships, 1):
        cells <<= 1
        cells |= within
        if position % _BITS_AT_ONCE == 0:
            cells = _numbered(cells)
    return _numbered(cells) if cells.any() else cells


def _numbered(keys: Integers) -> Integers:
    return np.unique(keys, return_inverse=True)[1].astype(np.int64)


class Ledger:
    def __init__(self, period: Period) -> None:
        self._period = period
        self._lots = _Lots(period)
        self._first_lots, self._slots = self._sort_into_slots()
        self._currencies = period.currency.codes[self._lots.rows[self._first_lots]]
        days = len(period.days)
        self._limbs = np.zeros((len(self._first_lots), LIMBS, sums.width(days)))
        self.first: Floats = np.empty((at.FIGURES, len(period.terms)))
        """The first day's `[figure, bond]`."""
        self.end_columns = np.full(len(period.terms), days)
        """For each bond, the first day on which it is repaid, or the number of days."""
        self._add_days()
        bases = np.array([period.base_values(owner, self.first) for owner in range(len(period.owners))])
        self.bases: Floats = bases[:, 0]
        """`[owner, bond]`"""
        self._add_opening(bases)

    def _sort_into_slots(self) -> tuple[Integers, Integers]:
        """The first lot of each slot, and the slot of each lot. Slots go by currency."""
        period = self._period
        lots = self._lots
        buckets = (part.within for part in period.parts.values() if part.within is not None)
        cells = _cells(len(period.terms), buckets)
        keys = period.currency.codes * (cells.max(initial=0) + 1) + cells
        keys = (keys[lots.rows] * len(period.owners) + lots.owners) << _OWNERS_COMPARED | lots.holders
        _, first_lots, slots = np.unique(keys, return_index=True, return_inverse=True)
        return first_lots, slots.astype(np.int64)

    def _add_days(self) -> None:
        period = self._period
        lots = self._lots
        scratch = np.empty(at.SUMS * len(period.days))
        faces = period.faces[lots.rows, lots.owners]
        claims = period.claims[lots.rows, lots.owners]
        counted = period.counted[lots.rows, lots.owners]
        bids = period.prices.bids.T.copy()
        ages = period.prices.ages.T.copy()
        for rows, figures in [(slice(0, len(bids)), at.stacked(period.valuation, bids))]:
            mine = slice(*np.searchsorted(lots.rows, [rows.start, rows.stop]))
            held = (lots.rows[mine] - rows.start, self._slots[mine], faces[mine], claims[mine], counted[mine])
            add_up(figures, bids[rows], ages[rows], *held, scratch, self._limbs)
            self.first[:, rows] = figures[:, :, 0].T
            repaid = np.flatnonzero(figures[:, at.FACE, -1] == 0)
            if len(repaid):
                days_held = np.count_nonzero(figures[repaid, at.FACE], axis=1)
                self.end_columns[rows.start + repaid] = period.first_columns[rows.start + repaid] + days_held

    def _add_opening(self, bases: Floats) -> None:
        lots = self._lots
        base, clean_base = bases[lots.owners, :, lots.rows].T
        terms = {
            sums.BASE: base,
            sums.CLEAN_BASE: clean_base,
            sums.ADDED: base * self._period.new[lots.rows, lots.owners],
            sums.ROWS: np.ones(len(base)),
        }
        for position, values in terms.items():
            for limb, pieces in enumerate(limbs_of(values)):
                self._limbs[:, limb, position] = np.bincount(self._slots, pieces, len(self._limbs))

    def totals(self, label: str) -> tuple[list[str], Totals]:
        """The currencies that a track or a bucket holds, and its sums in each."""
        part = self._period.parts[label]
        mine = self._lots.held_by(part.owner, self._first_lots)
        if part.within is not None:
            mine &= part.within[self._lots.rows[self._first_lots]]
        slots = np.flatnonzero(mine)
        if not len(slots):
            nothing = np.zeros((0, self._limbs.shape[2]))
            return [], Totals(nothing, nothing)
        codes, starts = np.unique(self._currencies[slots], return_index=True)
        limbs = np.zeros((len(codes), *self._limbs.shape[1:]))
        for place, of_currency in enumerate(np.split(slots, starts)[1:]):
            np.sum(self._limbs[of_currency], axis=0, out=limbs[place])
        names = self._period.currency.names
        return [names[code] for code in codes.tolist()], Totals.of_limbs(limbs.transpose(1, 0, 2))
