"""One selection's sums over its whole history, put together from the value steps."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, floats_of
from indexfarm.methods.bond.columns import Coded, integers_of
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.notes import NOTES

SUMMARY = pa.schema(
    [
        ("problem", pa.string()),
        ("count", pa.int64()),
        ("members", pa.string()),
        ("currencies", pa.list_(pa.string())),
        ("base", pa.list_(pa.float64())),
        ("added", pa.list_(pa.float64())),
        ("sums", pa.list_(pa.float64())),
        ("notes", pa.list_(pa.struct(NOTES))),
        ("decided", pa.list_(pa.string())),
    ]
)
"""One period. `base`, and the part of it that was `added`, go by currency.

`sums` is `[currency, sum, day]`, and `decided` lists the members that a decision names.
"""


class Sums:
    """A point is a day of a period, so a Rebalance Day is two: one before the rebalance, and one after."""

    def __init__(self, summaries: pa.Table, days: Days, rebalances: Days) -> None:
        starts = np.searchsorted(days, rebalances)
        lengths = np.diff(np.append(starts, len(days) - 1)) + 1
        self.period = np.repeat(np.arange(len(starts)), lengths)
        self.first = starts + np.arange(len(starts))
        """Each period's first point."""
        self.days: Days = days[np.arange(len(self.period)) - self.period]
        self.closing: Flags = np.append(self.period[1:] == self.period[:-1], True)
        """The points that stand after their day's close."""

        listed = Coded.of(pc.list_flatten(summaries["currencies"])).in_order()
        self.currencies = listed.names[1:]
        codes = listed.codes - 1
        counts = integers_of(pc.list_value_length(summaries["currencies"]))
        periods = np.repeat(np.arange(len(starts)), counts)
        self.base, self.added = np.zeros((2, len(self.currencies), len(starts)))
        self.base[codes, periods] = floats_of(pc.list_flatten(summaries["base"]))
        self.added[codes, periods] = floats_of(pc.list_flatten(summaries["added"]))
        self.held = np.zeros(self.base.shape, np.bool_)
        self.held[codes, periods] = True

        self.values: Floats = np.zeros((len(self.currencies), at.SUMS, len(self.period)))
        parts = np.split(
            floats_of(pc.list_flatten(summaries["sums"])), np.cumsum(counts * at.SUMS * lengths)[:-1]
        )
        for part, mine, first, length in zip(
            parts, np.split(codes, np.cumsum(counts)[:-1]), self.first, lengths, strict=True
        ):
            self.values[mine, :, first : first + length] = part.reshape(-1, at.SUMS, length)


def over_currencies(values: Floats) -> Floats:
    """Added in the order of the currencies. One that is not held adds an exact zero."""
    total = np.zeros(values.shape[1:])
    for row in values:
        total += row
    return total
