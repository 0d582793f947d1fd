"""One selection's sums over its whole history, put together from the value steps."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, floats_of
from indexfarm.methods.bond.columns import Coded, integers_of
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.notes import NOTES

PERIOD_NOTES = NOTES.append(pa.field("gains", pa.string()))
"""`gains` is a JSON object: what the finding adds to the day's worth, in each currency."""
UNPRICED = pa.schema(
    [
        ("date", pa.date32()),
        ("id", pa.string()),
        ("currency", pa.string()),
        ("value", pa.float64()),
        ("age", pa.int64()),
    ]
)
"""A member whose price on a Selection Day is `age` days old, and its value in its own currency."""
SUMMARY = pa.schema(
    [
        ("problem", pa.string()),
        ("count", pa.int64()),
        ("members", pa.string()),
        ("first_member", pa.string()),
        ("currencies", pa.list_(pa.string())),
        ("base", pa.list_(pa.float64())),
        ("added", pa.list_(pa.float64())),
        ("sums", pa.list_(pa.float64())),
        ("notes", pa.list_(pa.struct(PERIOD_NOTES))),
        ("decided", pa.list_(pa.string())),
        ("unpriced", pa.list_(pa.struct(UNPRICED))),
        ("shut", pa.list_(pa.string())),
    ]
)
"""One period. `base`, and the part of it that was `added`, go by currency.

`sums` is `[currency, sum, day]`, `decided` lists the members that a decision names, and `shut` the currencies
whose markets were shut on the period's own Selection Day.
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
        self.base = np.zeros((len(self.currencies), len(starts)))
        self.added = np.zeros_like(self.base)
        self.base[codes, periods] = floats_of(pc.list_flatten(summaries["base"]))
        self.added[codes, periods] = floats_of(pc.list_flatten(summaries["added"]))
        self.held = np.zeros(self.base.shape, np.bool_)
        self.held[codes, periods] = True

        self.values: Floats = np.zeros((len(self.currencies), at.SUMS, len(self.period)))
        flat = floats_of(pc.list_flatten(summaries["sums"]))
        parts = np.split(flat, np.cumsum(counts * at.SUMS * lengths)[:-1])
        codes_by_period = np.split(codes, np.cumsum(counts)[:-1])
        for part, mine, first, length in zip(parts, codes_by_period, self.first, lengths, strict=True):
            self.values[mine, :, first : first + length] = part.reshape(-1, at.SUMS, length)
