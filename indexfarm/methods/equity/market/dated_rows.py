"""Finds the rows of a table by a code and a date, for many of them at once."""

import numpy as np

from indexfarm.conventions.arrays import NO_DAY, Days, Integers


class DatedRows:
    """`order` sorts the rows by code, date and each tie-break in turn, and leaves out codes below zero.

    A position is a place in that order.
    """

    def __init__(self, codes: Integers, days: Days, *tie_breaks: Integers) -> None:
        keys = _keys(codes, days)
        order = np.lexsort((*reversed(tie_breaks), keys))
        self.order = order[codes[order] >= 0]
        self.codes = codes[self.order]
        self.days = days[self.order]
        self._keys = keys[self.order]

    def stop(self, codes: Integers, days: Days) -> Integers:
        """The position after the last row of each code that is dated on or before the day."""
        return self._keys.searchsorted(_keys(codes, days), side="right")

    def last(self, codes: Integers, days: Days) -> Integers:
        """The position of that row, or -1."""
        found = self.stop(codes, days) - 1
        if not len(self.codes):
            return found
        return np.where(self.codes[found] == codes, found, -1)

    def last_day(self, codes: Integers, days: Days) -> Days:
        """The date of that row, or NaT."""
        found = self.last(codes, days)
        dates = np.full(len(found), NO_DAY)
        dates[found >= 0] = self.days[found[found >= 0]]
        return dates


def _keys(codes: Integers, days: Days) -> Integers:
    return np.asarray((codes.astype(np.int64) << 32) + days.view(np.int64))
