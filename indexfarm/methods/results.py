"""The tables that an index's last step returns.

levels            date, unrounded. Required.
notes, uses       From `Notes.tables`.
composition       date, id, weight and any more: what is held after each rebalance, by date and id.
rebalances        In place of `composition` where that would be too large: see REBALANCES.
currency_weights  date, currency, weight after each close, for a hedge on top. Absent: all in its own.
analytics         date, and any daily numbers to publish, by name. Those of ANALYTICS come first.
indicators        date, and any daily numbers worth a chart, such as exposure and volatility.
state             What the next close carries on from: see `Checkpoint`.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Floats, Integers, as_day, flags_of, floats_of, whole
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition

ANALYTICS = (
    "market_value",
    "count",
    "coupon",
    "yield",
    "modified_duration",
    "convexity",
    "yield_to_worst",
    "duration_to_worst",
)

NO_LEVELS = pa.schema([("date", pa.date32()), ("unrounded", pa.float64())]).empty_table()

REBALANCES = pa.schema(
    [
        ("date", pa.date32()),
        ("count", pa.int64()),
        ("members", pa.string()),
        ("holdings", pa.string()),
        ("column", pa.string()),
        ("factors", pa.string()),
        ("digest", pa.string()),
    ]
)
"""One row a rebalance, pointing to its composition in tables that several indices can share.

`members` is `members_digest` of the ids, and `holdings` the `Work.digest` of a table of PARTS. A weight is
the product of the columns that `column` joins with *, times the currency's entry in `factors`, a JSON object.
`digest` changes with any cell of the composition, and not with the files that it is cut into.
"""

PARTS = pa.schema(
    [
        ("date", pa.date32()),
        ("file", pa.string()),
        ("steps", pa.list_(pa.int32())),
        ("scales", pa.list_(pa.float64())),
    ]
)
"""A date's composition is some rows of each of its files: the `steps` add up to their numbers.

The files have `id`, `currency`, SCALED and any more. A row's scale multiplies SCALED, and `value` is hidden.
"""
SCALED = ("face", "value")


def parts_table(days: Days, parts: Sequence[tuple[str, Integers, Integers, Floats]]) -> pa.Table:
    """As PARTS, file after file. Each is given with some rows, the place of each one's day, and its scale."""
    steps, scales, counts = [], [], []
    for _, rows, places, factors in parts:
        order = np.argsort(places, kind="stable")
        counts.append(np.bincount(places, minlength=len(days)))
        same_day = np.diff(places[order], prepend=-1) == 0
        steps.append(np.where(same_day, np.diff(rows[order], prepend=0), rows[order]).astype(np.int32))
        scales.append(factors[order])
    offsets = np.append(0, np.cumsum(counts)).astype(np.int32)
    lists = (pa.ListArray.from_arrays(offsets, np.concatenate(values)) for values in (steps, scales))
    return pa.table(
        [np.tile(days, len(parts)), [part[0] for part in parts for _ in days], *lists], schema=PARTS
    )


def one_row_each(table: pa.Table, amounts: Sequence[str]) -> pa.Table:
    """Of a table in id order. An id's first row stands for all its rows, with these amounts added."""
    ids = whole(table["id"])
    is_first = np.append(True, flags_of(pc.not_equal(ids[1:], ids[:-1])))[: len(ids)]
    if is_first.all():
        return table
    merged = table.filter(is_first)
    for name in (name for name in amounts if name in table.column_names):
        totals = np.bincount(np.cumsum(is_first) - 1, floats_of(table[name]))
        merged = merged.set_column(merged.column_names.index(name), name, pa.array(totals))
    return merged


def members_digest(sorted_ids: pa.Array | pa.ChunkedArray) -> str:
    """A short name for a set of ids."""
    ids = sorted_ids.combine_chunks() if isinstance(sorted_ids, pa.ChunkedArray) else sorted_ids
    digest = hashlib.sha256()
    if len(ids):
        _, offset_bytes, text = ids.buffers()
        offsets = np.frombuffer(offset_bytes, np.int32)[ids.offset : ids.offset + len(ids) + 1]
        digest.update(np.diff(offsets).astype("<i4").tobytes())
        digest.update(memoryview(text)[offsets[0] : offsets[-1]])
    return digest.hexdigest()[:32]


def skipped_days(decisions: Iterable[Decision]) -> Days:
    return np.array([d.date for d in decisions if d.type == "skip_day"], dtype="datetime64[D]")


def base_scale(index: IndexDefinition, days: Days, values: Floats) -> float:
    """The value on the base date, which `levels_table` turns into `base_level`."""
    if not len(days) or days[-1] < as_day(index.base_day):
        raise CalculationError(data_ends_early(index, days[-1] if len(days) else None))
    position = np.searchsorted(days, as_day(index.base_day))
    if days[position] != as_day(index.base_day):
        raise CalculationError(f"The base_date {index.base_day} is not a calculation day of {index.id}.")
    return float(values[position])


def data_ends_early(index: IndexDefinition, last_day: object) -> str:
    if last_day is None or str(last_day) < str(index.start_date):
        ending = "There is no data" if last_day is None else f"The data ends on {last_day}, so there is none"
        return (
            f"{ending} for {index.id} from its start_date {index.start_date} on. "
            "Load it, or override start_date and base_date in a definition that extends this one."
        )
    return (
        f"The data for {index.id} ends on {last_day}, before its base_date {index.base_day}. "
        "Load more, or override base_date in a definition that extends this one."
    )


def levels_table(
    index: IndexDefinition,
    days: Days,
    values: Floats,
    decisions: Iterable[Decision] = (),
    *,
    base: float | None = None,
) -> pa.Table:
    """Scale a history to the base level, and leave out the skipped days.

    `base` is the value on the base date, for days that start after it.
    """
    unusable = ~(np.isfinite(values) & (values > 0))
    if unusable.any():
        raise CalculationError(
            f"The level of {index.id} on {days[unusable][0]} would be {values[unusable][0]}."
        )
    base = base or base_scale(index, days, values)
    scaled = values if base == index.base_level else values / base * index.base_level
    shown = ~np.isin(days, skipped_days(decisions))
    return pa.table({"date": days[shown], "unrounded": scaled[shown]})
