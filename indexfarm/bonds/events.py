"""Section 4: the types of bond event, by what they do and by when they are known."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, codes_of, floats_of, positions_in

EVENTS = pa.schema(
    [
        ("date", pa.date32()),
        ("id", pa.string()),
        ("type", pa.string()),
        ("value", pa.float64()),
        ("price", pa.float64()),
        ("successor", pa.string()),
    ]
)
NO_EVENTS = EVENTS.empty_table()

NEW_COUPONS = ("scheduled_coupon", "coupon_change")
PAYDOWNS = ("scheduled_paydown", "paydown")
FLATS = ("default", "flat")
EXCHANGE = "exchange"
FACTOR = "factor"
REPAYMENTS = (*PAYDOWNS, "redemption", "remove", EXCHANGE)
"""In the order in which those of one day happen. `remove` stands for a recorded decision."""

SCHEDULED = ("scheduled_coupon", "scheduled_paydown")
"""Known from issue. Any other event is known from its own date."""
IMPAIRMENTS = (*FLATS, "missed_coupon")
STANDING = (*IMPAIRMENTS, "coupon_change")
"""Those that go on to bear on later months, besides the scheduled ones."""


def has_type(events: pa.Table, types: Sequence[str]) -> Flags:
    return np.asarray(positions_in(events["type"], types) >= 0)


def of_type(events: pa.Table, types: Sequence[str]) -> pa.Table:
    return events.filter(has_type(events, types))


def joined(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables([NO_EVENTS, *(table.select(EVENTS.names) for table in tables)])


def in_order(events: pa.Table) -> pa.Table:
    """So that a step's result does not depend on the order in which its rows were loaded."""
    return events.sort_by([(name, "ascending") for name in ("id", "date", "type")])


def factors_as_paydowns(events: pa.Table) -> pa.Table:
    """Each `factor` as the `paydown` from the factor before it, or from 1. It needs a bond's every factor."""
    is_factor = has_type(events, [FACTOR])
    if not is_factor.any():
        return events
    factors = in_order(joined([events.filter(is_factor)]))
    codes, _ = codes_of(factors["id"])
    left = floats_of(factors["value"])
    before = np.where(np.diff(codes, prepend=-1) == 0, np.roll(left, 1), 1)
    percent = 100 * (1 - np.divide(left, before, out=np.zeros(len(left)), where=before != 0))
    percent[np.isnan(left)] = np.nan
    columns = dict(zip(EVENTS.names, factors.columns, strict=True))
    columns |= {"type": pa.repeat("paydown", len(left)), "value": pa.array(percent, from_pandas=True)}
    return joined([events.filter(~is_factor), pa.table(columns)])


def lasting(events: pa.Table) -> pa.Table:
    """The events that outlast their month: all but the partial paydowns, which the amounts then reflect."""
    partial = has_type(events, PAYDOWNS) & (floats_of(events["value"]) != 100)
    return events.filter(~partial)
