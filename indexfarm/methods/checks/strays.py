"""Tells where dated data really ends, from its own rhythm. The clock is no guide: data may be made up."""

import statistics
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from indexfarm.conventions.spans import DAY

DATES_NEEDED = 20
"""How many of the latest dates to judge by."""

_ENOUGH_DATES = 10
_THIN = 0.1
"""A date with no more than this part of the usual rows, or with one row among several, is thin."""
_SEVERAL = 3
_CONFIRMING_DATES = 5

# In weekdays from one date to the next.
_LONG_HOLIDAY = 10
_QUARTER = 70
_YEAR = 250


def stray_dates(counts: Mapping[date, int]) -> list[date]:
    """The dates at the end that do not continue the data before them. `counts` has the rows of each date."""
    dates = sorted(counts)
    accepted = dates[:1]
    for place, day in enumerate(dates[1:], 1):
        needed = _dates_to_confirm(day, accepted, counts)
        if _is_run(dates[place : place + needed], needed, accepted):
            accepted.append(day)
    return [day for day in dates if day > accepted[-1]]


def is_out_of_step(dates: Sequence[date]) -> bool:
    """Whether the last of these sorted dates comes clearly later than their usual spacing has it."""
    gaps = _gaps(dates)
    return len(gaps) > 1 and gaps[-1] > 1.5 * max(statistics.median(gaps[:-1]), 1)


def _dates_to_confirm(day: date, accepted: Sequence[date], counts: Mapping[date, int]) -> int:
    """How many dates in a row, from this one on, show that it is real."""
    usual_rows = statistics.median(counts[earlier] for earlier in accepted)
    rows = counts[day]
    gap = _gaps([accepted[-1], day])[0]
    is_thin = usual_rows >= _SEVERAL and rows <= max(1, _THIN * usual_rows)
    if is_thin and is_out_of_step([*accepted, day]):
        return _CONFIRMING_DATES
    least = _LONG_HOLIDAY if len(accepted) >= _ENOUGH_DATES else _YEAR
    if gap <= max(least, 3 * _wide_gap(accepted)):
        return 1
    if gap > _QUARTER and len(accepted) > 1:
        return _CONFIRMING_DATES
    # Many ids on one date vouch for each other.
    return 1 if rows > 1 and gap <= _QUARTER else 2


def _is_run(dates: Sequence[date], needed: int, accepted: Sequence[date]) -> bool:
    if needed == 1:
        return True
    # With one date to go by, the new ones set the rhythm.
    rhythm = accepted if len(accepted) > 1 else dates
    widest = max(_LONG_HOLIDAY / 2, 2 * _wide_gap(rhythm))
    return len(dates) == needed and max(_gaps(dates)) <= widest


def _wide_gap(dates: Sequence[date]) -> int:
    """The second widest, so that one break in the data does not excuse the next."""
    gaps = sorted(_gaps(dates))
    return min(gaps[-2:], default=1)


def _gaps(dates: Sequence[date]) -> list[int]:
    """In weekdays: 1 from a Friday to the Monday after it."""
    weekdays = np.busday_count(date.min, np.array(dates, "datetime64[D]") + DAY).tolist()
    return [later - earlier for earlier, later in pairwise(weekdays)]
