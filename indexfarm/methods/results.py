"""The tables that an index's last step returns.

levels            date, unrounded. Required.
notes, uses       From `Notes.tables`.
composition       date, id, weight and any more: what is held after each rebalance, by date and id.
rebalances        In place of `composition` where that would be too large: see REBALANCES.
currency_weights  date, currency, weight after each close, for a hedge on top. Absent: all in its own.
analytics         See ANALYTICS.
indicators        date, and any daily numbers worth a chart, such as exposure and volatility.
state             What the next close carries on from: see `Checkpoint`.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, as_day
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
    ]
)
"""One row a rebalance, pointing into a table that several indices can share.

`members` is `members_digest` of the ids. `holdings` is the `Work.digest` of a table with `id` and `currency`,
sorted by id. Its `column` is null outside the index, and otherwise gives the weight when multiplied by the
currency's entry in `factors`, a JSON object. Columns that belong to one index start with an underscore and
are hidden, except that `column` + "_x" is shown as x. Where that is null, a column x that all indices share
stands in for it. The other columns are shown as they are.

`holdings` may go on with BESIDE and a second table, which has more columns for the same rows, and then with
OVER and a table whose rows replace those with their ids. That may say in WAS + `column` whether the replaced
row was inside. `column` may be a `product_column`.
"""
WAS = "_was"
BESIDE = "+"
OVER = " "


def product_column(owner: str, names: Sequence[str]) -> str:
    """Several columns multiplied. A null or false in the last is outside. `owner` + "_x" is shown as x."""
    return owner if list(names) == [owner] else f"{owner}={'*'.join(names)}"


def factors_of_column(column: str) -> tuple[str, list[str]]:
    """Takes back `product_column`."""
    owner, _, product = column.partition("=")
    return owner, (product or owner).split("*")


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
