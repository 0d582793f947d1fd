"""From tables of resolved terms, events and calls to the kernels' records."""

import numpy as np
import pyarrow as pa

from indexfarm.bonds import events as types
from indexfarm.bonds import records
from indexfarm.bonds.records import BOND, CALL, EVENT, FROM_ISSUE, NEVER, Records
from indexfarm.bonds.resolving import split_days
from indexfarm.conventions import daycounts
from indexfarm.conventions.arrays import (
    Integers,
    codes_of,
    days_of,
    flags_of,
    floats_of,
    is_among,
    positions_in,
)
from indexfarm.conventions.columns import Coded, integers_of, looked_up

_KINDS = {
    **dict.fromkeys(types.NEW_COUPONS, records.NEW_COUPON),
    **dict.fromkeys(types.FLATS, records.FLAT),
    "missed_coupon": records.MISSED_COUPON,
    **dict.fromkeys(types.REPAYMENTS, records.REPAYMENT),
}
"""In the order in which the events of one day happen."""
_NUMBERS = {
    **{"coupon": 0, "redemption": 100, "average_life": np.nan, "margin": 0, "floor": -np.inf, "cap": np.inf},
    **{"inflation_base": 1, "gross_coupon": 0, "psa": np.nan, "cpr": np.nan},
}
_INTEGERS = {
    **dict.fromkeys(("frequency", "cycle_origin", "cycle_day", "period_days", "ex_dividend_days"), 0),
    **dict.fromkeys(("lag", "lockout", "loans_start", "loans_end", "delay"), 0),
    **dict.fromkeys(("accrual_start", "last_coupon", "maturity", "switch"), NEVER),
    **{"first_coupon": -NEVER, "notice": 30},
}
"""Each with what a null stands for."""
_FLAGS = ("pays_coupons", "shifted", "deflation_floor", "rounds_down", "dirty")
_BLANK = np.array([tuple((_NUMBERS | _INTEGERS).get(name, 0) for name in BOND.names or ())], BOND)


def is_given(terms: pa.Table, name: str) -> bool:
    """Whether any bond has a value. The terms that an earlier release stored lack some columns."""
    place = terms.schema.get_field_index(name)
    return bool(place >= 0 and terms.column(place).null_count < len(terms))


def bond_records(terms: pa.Table, first_days: Integers) -> Records:
    bonds = np.repeat(_BLANK.view(np.uint8)[None], len(terms), axis=0).view(BOND).ravel()
    for name, blank in _NUMBERS.items():
        if is_given(terms, name):
            values = floats_of(terms[name])
            bonds[name] = np.where(np.isnan(values), blank, values)
    for name, blank in _INTEGERS.items():
        if is_given(terms, name):
            bonds[name] = integers_of(terms[name], int(blank))
    for name in _FLAGS:
        if is_given(terms, name):
            bonds[name] = flags_of(terms[name])
    bonds["months"] = 12 // bonds["frequency"]
    bonds["day_count"] = positions_in(terms["day_count"], daycounts.NAMES)
    bonds["first_coupon"] = np.maximum(bonds["first_coupon"], bonds["accrual_start"])
    # Impossible terms give no figures of use, but must keep the periods in order.
    bonds["last_coupon"] = np.maximum(bonds["last_coupon"], bonds["first_coupon"])
    bonds["switch"] = np.maximum(bonds["switch"], bonds["accrual_start"])
    if is_given(terms, "setting"):
        bonds["setting"] = np.maximum(positions_in(terms["setting"], records.SETTINGS), records.FIXED)
    if is_given(terms, "switch"):
        bonds["switch_month"], day = split_days(days_of(terms["switch"]))
        bonds["switch_day"] = np.where(day >= 28, np.maximum(day, bonds["cycle_day"]), day)
    if is_given(terms, "final_maturity"):
        final = integers_of(terms["final_maturity"], NEVER)
        bonds["maturity"] = np.where(final < NEVER, final, bonds["maturity"])
    bonds["held_from"] = first_days
    if is_given(terms, "held_from"):
        bonds["held_from"] = np.maximum(integers_of(terms["held_from"], -NEVER), first_days)
    return bonds


def event_records(events: pa.Table, ids: pa.ChunkedArray, bonds: Records) -> Records:
    """The events in the order they happen to each id. Sets where each bond finds its own."""
    if not len(events):
        return np.zeros(0, EVENT)
    events = types.factors_as_paydowns(events)
    owners, named = codes_of(events["id"])
    names = Coded.of(events["type"])
    values = floats_of(events["value"])
    shares = np.where(names.isin(types.PAYDOWNS), values / 100, 1)
    prices = np.nan_to_num(floats_of(events["price"]), nan=100)

    listed = np.zeros(len(events), EVENT)
    listed["kind"] = names.values_in(_KINDS)
    listed["day"] = integers_of(events["date"])
    listed["known_on"] = np.where(names.isin(types.SCHEDULED), FROM_ISSUE, listed["day"])
    listed["value"] = np.where(names.isin(types.NEW_COUPONS), values, shares)
    # An exchange pays only accrued interest: the successor takes the place of the principal.
    listed["price"] = np.where(names.isin([types.EXCHANGE]), 0, prices)
    listed["sold"] = names.isin(["remove"])

    owner_of_bond = positions_in(ids, named)

    def count_of(counted: Integers) -> Integers:
        return looked_up(np.bincount(counted, minlength=len(named)), owner_of_bond)

    bonds["end_of_events"] = looked_up(np.cumsum(np.bincount(owners, minlength=len(named))), owner_of_bond)
    bonds["first_event"] = bonds["end_of_events"] - count_of(owners)
    # A zero stays a zero, and an average life only stands in for repayments that are not known.
    bonds["has_steps"] = (count_of(owners[names.isin(types.NEW_COUPONS)]) > 0) & (bonds["pays_coupons"] != 0)
    bonds["average_life"][count_of(owners[names.isin(["scheduled_paydown"])]) > 0] = np.nan
    ranks = positions_in(events["type"], list(_KINDS))
    return listed[np.lexsort((ranks, listed["day"], owners))]


def call_records(schedules: pa.Table | None, terms: pa.Table, bonds: Records) -> Records:
    """Sets where each bond finds its calls: the one announced, else its schedule, else its next call date.

    An announced call needs no notice. A next call date can be exercised from then on.
    """
    scheduled = _schedules(schedules, terms["id"], bonds)
    announced = (
        flags_of(terms["announced"]) if is_given(terms, "announced") else np.zeros(len(terms), np.bool_)
    )
    days = integers_of(terms["call"], NEVER)
    rows = np.flatnonzero((days < NEVER) & (announced | (bonds["first_call"] == bonds["end_of_calls"])))
    single = np.zeros(len(rows), CALL)
    single["day"] = days[rows]
    single["until"] = np.where(announced[rows], days[rows] + 1, NEVER)
    single["price"] = floats_of(terms["call_price"])[rows]
    for place in np.flatnonzero(np.isnan(single["price"]) & (bonds["end_of_calls"][rows] > 0)).tolist():
        own = scheduled[bonds["first_call"][rows[place]] : bonds["end_of_calls"][rows[place]]]
        single["price"][place] = np.append(100, own["price"][own["day"] <= single["day"][place]])[-1]
    single["price"] = np.nan_to_num(single["price"], nan=100)
    bonds["first_call"][rows] = len(scheduled) + np.arange(len(rows))
    bonds["end_of_calls"][rows] = bonds["first_call"][rows] + 1
    bonds["notice"] = np.where(announced, 1, np.maximum(bonds["notice"], 1))
    return np.concatenate([scheduled, single])


def _schedules(rows: pa.Table | None, ids: pa.ChunkedArray, bonds: Records) -> Records:
    if rows is None or not len(rows):
        return np.zeros(0, CALL)
    owners, named = codes_of(rows["id"])
    order = np.lexsort((integers_of(rows["date"]), owners))
    calls = np.zeros(len(rows), CALL)
    calls["day"] = integers_of(rows["date"])[order]
    calls["price"] = floats_of(rows["price"])[order]
    following = np.where(np.diff(owners[order], append=-1) == 0, np.roll(calls["day"], -1), NEVER)
    calls["until"] = np.where(is_among(rows["style"], ["on"])[order], calls["day"] + 1, following)
    counts = np.bincount(owners, minlength=len(named))
    owner_of_bond = positions_in(ids, named)
    bonds["end_of_calls"] = looked_up(np.cumsum(counts), owner_of_bond)
    bonds["first_call"] = bonds["end_of_calls"] - looked_up(counts, owner_of_bond)
    return calls
