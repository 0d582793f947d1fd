"""Rows of `series`, laid out for the floaters that name them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from indexfarm.bonds import figures as at
from indexfarm.bonds.doubts import Doubt
from indexfarm.bonds.floating import Fixings, fix_rates
from indexfarm.bonds.market import values_of
from indexfarm.bonds.records import AUCTIONED, FIXED, NEVER, Records
from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.columns import Coded

LONGEST_GAP = 10
"""In days. No market is shut for longer, so a longer gap in a series is one of missing fixings."""
_LONGEST_LAG = 61


def floating_rates(
    bonds: Records,
    periods: Records,
    names: Coded,
    series: pa.Table | None,
    days: Integers,
    settlements: Integers,
) -> Floats:
    """`[floating_row, rate, day]`. Row 0 serves the bonds that do not float."""
    floaters = np.flatnonzero(bonds["setting"] != FIXED)
    rates = np.zeros((len(floaters) + 1, at.RATES, days.shape[1]))
    if not len(floaters):
        return rates
    bonds["floating_row"][floaters] = 1 + np.arange(len(floaters))
    first = min(int(periods["start"][bonds["first_period"][floaters]].min()), int(days.min()))
    span = np.arange(first - 2 * _LONGEST_LAG - LONGEST_GAP, days.max() + 1)
    kinds, places = np.unique(
        2 * names.codes[floaters] + (bonds["setting"][floaters] == AUCTIONED), return_inverse=True
    )
    bonds["fixings"][floaters] = places * len(span) - span[0]
    laid: list[Fixings] = []
    for code, auctioned in zip(*divmod(kinds, 2), strict=True):
        dates, values = values_of(series, names.names[code])
        # An auction's rate counts from the day after.
        laid.append(_laid_out(dates + auctioned, values, span, sum(len(earlier.dates) for earlier in laid)))
    fixings = Fixings(*(np.concatenate(parts) for parts in zip(*laid, strict=True)))
    fix_rates(bonds, periods, fixings, days, settlements, rates)
    return rates


def _laid_out(dates: Integers, values: Floats, span: Integers, offset: int) -> Fixings:
    """Blanks stand before the fixings, so that no lag reaches into another series."""
    kept = dates >= span[0]
    dates = np.append(np.full(_LONGEST_LAG, -NEVER), dates[kept])
    latest = np.searchsorted(dates, span, side="right") - 1
    gaps = np.where(span - dates[latest] > LONGEST_GAP, span, -NEVER)
    rates = np.append(np.zeros(_LONGEST_LAG), values[kept])
    return Fixings(dates, rates, offset + latest, np.maximum.accumulate(gaps))


def gaps(bonds: Records, rates: Floats, names: Coded, is_held: Flags, figure: int) -> Iterator[Doubt]:
    """Of the first day held on which a fixing is MISSING, or CARRIED."""
    if not rates[:, figure].any():
        return
    dates = (rates[bonds["floating_row"], figure] * is_held).astype(np.int64)
    first = dates[np.arange(len(dates)), (dates != 0).argmax(axis=1)]
    sentence = "has no fixing for {} in the series table" if figure == at.MISSING else "is carried from {}"
    yield Doubt(dates != 0, "its reference rate {} " + sentence, names, first.astype("datetime64[D]"))
