"""The sums of a track or a bucket: as a value step stores them, and put together over its whole history."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, days_of
from indexfarm.conventions.columns import Coded, integers_of
from indexfarm.methods.bond.level import figures as at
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
        *((name, pa.string()) for name in ("label", "track", "owner")),
        ("selection_day", pa.date32()),
        ("days", pa.list_(pa.date32())),
        ("problem", pa.string()),
        ("empty", pa.string()),
        ("count", pa.int64()),
        ("members", pa.string()),
        ("first_member", pa.string()),
        ("currencies", pa.list_(pa.string())),
        ("sums", pa.binary()),
        ("notes", pa.list_(pa.struct(PERIOD_NOTES))),
        ("decided", pa.list_(pa.string())),
        ("unpriced", pa.list_(pa.struct(UNPRICED))),
        ("shut", pa.list_(pa.string())),
    ]
)
"""One period of one track or bucket. `empty` says why it has no members, if it has none.

`sums` is `packed`. `decided` lists the members that a decision names, and `shut` the currencies whose markets
were shut on the period's own Selection Day. HISTORY is this with the address of its `holdings`, and the day
that its track is `priced_until`.
"""
SUMS_PATCH = pa.schema(
    SUMMARY.field(name)
    for name in ("label", "empty", "count", "members", "first_member", "currencies", "sums")
)
"""Replaces these cells of a label's summary, but its sums only in these currencies."""

_OPENING_SUMS = 4
BASE, CLEAN_BASE, ADDED, ROWS = range(-_OPENING_SUMS, 0)
"""A currency's sums are those of `figures` by day, and then these: the denominators of a total and of a price
return, the part of BASE that is new to the index, and the number of rows held."""


def width(days: int) -> int:
    return at.SUMS * days + _OPENING_SUMS


def packed(sums: Floats) -> bytes:
    """From `[currency, position]`. Adding zero turns -0.0 into 0.0, so that equal sums are equal bytes."""
    return (sums + 0.0).astype("<f8").tobytes()


def unpacked(cell: pa.Scalar, days: int) -> Floats:
    return np.frombuffer(cell.as_buffer(), "<f8").reshape(-1, width(days))


def by_day(sums: Floats) -> Floats:
    """`[currency, sum, day]`"""
    daily = sums[:, :-_OPENING_SUMS]
    return daily.reshape(len(sums), at.SUMS, daily.shape[1] // at.SUMS)


def patched(summaries: pa.Table, patch: pa.Table) -> pa.Table:
    """Of one period. A currency in which nothing is held any more is left out."""
    days = len(summaries["days"][0])
    cells = summaries.select(SUMS_PATCH.names).to_pylist()
    row_of = {row["label"]: number for number, row in enumerate(cells)}
    for place, new in enumerate(patch.to_pylist()):
        number = row_of[new["label"]]
        sums = dict(zip(cells[number]["currencies"], unpacked(summaries["sums"][number], days), strict=True))
        sums.update(zip(new["currencies"], unpacked(patch["sums"][place], days), strict=True))
        held = sorted(currency for currency in sums if sums[currency][ROWS])
        cells[number] = new | {"currencies": held, "sums": packed(np.array([sums[name] for name in held]))}
    for name in SUMS_PATCH.names:
        column = pa.array([row[name] for row in cells], summaries[name].type)
        summaries = summaries.set_column(summaries.column_names.index(name), name, column)
    return summaries


def rebalance_days(summaries: pa.Table) -> Days:
    return days_of(pc.list_element(summaries["days"], 0))


class Sums:
    """A point is a day of a period, so a Rebalance Day is two: one before the rebalance, and one after."""

    def __init__(self, summaries: pa.Table) -> None:
        lengths = integers_of(pc.list_value_length(summaries["days"]))
        self.period = np.repeat(np.arange(len(lengths)), lengths)
        self.first = np.cumsum(lengths) - lengths
        """Each period's first point."""
        self.days: Days = days_of(pc.list_flatten(summaries["days"]))
        self.closing: Flags = np.append(self.period[1:] == self.period[:-1], True)
        """The points that stand after their day's close."""

        listed = Coded.of(pc.list_flatten(summaries["currencies"])).in_order()
        self.currencies = listed.names[1:]
        counts = integers_of(pc.list_value_length(summaries["currencies"]))
        self.values: Floats = np.zeros((len(self.currencies), at.SUMS, len(self.period)))
        opening = np.zeros((len(self.currencies), _OPENING_SUMS, len(lengths)))
        codes_by_period = np.split(listed.codes - 1, np.cumsum(counts)[:-1])
        for period, (cell, codes) in enumerate(zip(summaries["sums"], codes_by_period, strict=True)):
            first = self.first[period]
            sums = unpacked(cell, lengths[period])
            self.values[codes, :, first : first + lengths[period]] = by_day(sums)
            opening[codes, :, period] = sums[:, -_OPENING_SUMS:]
        self.base = opening[:, BASE]
        self.clean_base = opening[:, CLEAN_BASE]
        self.added = opening[:, ADDED]
        self.held: Flags = opening[:, ROWS] > 0
