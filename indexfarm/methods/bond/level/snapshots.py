"""Finds the members that a full snapshot of `bonds` no longer lists. They keep their last terms."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers, as_date, days_of
from indexfarm.methods.bond.columns import NAMED, some_of, whole
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.level.prices import RowFinder
from indexfarm.methods.checks.catalogue import Check, Finding

_LEAST_SHARE = 2 / 3
"""A date with rows for this much of an index's members is taken for a full snapshot."""


class Snapshots:
    def __init__(self, period: Period, end_columns: Integers, rows: pa.Table) -> None:
        """`rows` has the date and id of each row of `bonds` in the period, with those that only repeat."""
        self._period = period
        self._end_columns = end_columns
        self._listed: dict[np.datetime64, Flags] = {}
        days = days_of(rows["date"])
        distinct, counts = np.unique(days, return_counts=True)
        fewest = (
            _LEAST_SHARE * np.count_nonzero(period.counted[end_columns == len(period.days)], axis=0).min()
        )
        finder = RowFinder(period.terms["id"])
        for day in distinct[counts >= fewest]:
            listed = np.zeros(len(period.terms) + 1, np.bool_)
            listed[finder.rows(whole(rows["id"].filter(days == day)))] = True
            self._listed[day] = listed[:-1]

    def gone(self, owner: int) -> Iterator[Finding]:
        """Each member once a period, on the first calculation day from the snapshot's date."""
        period = self._period
        told = np.zeros(len(period.terms), np.bool_)
        for day, listed in self._listed.items():
            column = int(np.searchsorted(period.days, day))
            held = period.counted[:, owner] & (period.first_columns == 0) & (column < self._end_columns)
            found = np.count_nonzero(held & listed)
            rows = np.flatnonzero(held & ~listed & ~told)
            if len(rows) and found >= _LEAST_SHARE * np.count_nonzero(held):
                told[rows] = True
                ids = period.terms["id"].take(rows[:NAMED]).to_pylist()
                message = (
                    f"Gone from the full snapshot of bonds of {day}, and held on at the last terms: "
                    f"{some_of(ids, len(rows))}. Record a redemption or an exchange if there was one"
                )
                found_on = as_date(period.days[column])
                yield Finding(found_on, Check.MISSING_TERMS, message, "bonds", ids[0], value=len(rows))
