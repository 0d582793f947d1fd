"""Dated values, looked up by the rule that a missing value takes the last one before it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Days, Floats, codes_of, days_of, floats_of


@dataclass(frozen=True, eq=False)
class History:
    """The values of one series, in date order."""

    days: Days
    values: Floats

    def on(self, days: Days) -> tuple[Floats, Days]:
        """The last value on or before each day, and its date. NaN and NaT where there is none."""
        wanted = np.asarray(days, self.days.dtype).view(np.int64)  # Searched several times as fast as dates.
        count = np.searchsorted(self.days.view(np.int64), wanted, side="right")
        return np.append(np.nan, self.values)[count], np.append(NO_DAY, self.days)[count]

    def usable_as_prices(self) -> "History":
        """Without the values that are not above zero, where an earlier one can take their place."""
        positive = self.values > 0
        if positive.all():
            return self
        kept = positive | ~np.logical_or.accumulate(positive)
        return History(self.days[kept], self.values[kept])


NO_HISTORY = History(np.array([], "datetime64[D]"), np.array([], np.float64))


def histories(ids: pa.ChunkedArray, dates: pa.ChunkedArray, values: pa.ChunkedArray) -> dict[str, History]:
    """Split the columns of a long table by id. Null values are left out."""
    codes, names = codes_of(ids)
    days = days_of(dates)
    numbers = floats_of(values)
    order = np.lexsort((days.view(np.int64), codes))
    order = order[~np.isnan(numbers[order])]
    bounds = np.searchsorted(codes[order], np.arange(len(names) + 1))
    return {
        name: History(days[order[start:stop]], numbers[order[start:stop]])
        for name, start, stop in zip(names.to_pylist(), bounds, bounds[1:], strict=False)
        if stop > start
    }
