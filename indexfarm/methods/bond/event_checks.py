"""Sets a repayment's price against the bond's last bid, and a paydown against the one before it."""

from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Floats,
    Integers,
    as_date,
    codes_of,
    days_of,
    floats_of,
    is_among,
    positions_in,
)
from indexfarm.methods.checks.catalogue import NOTABLE, Check, Finding
from indexfarm.methods.checks.terms import USUAL_PAYMENT_CHANGE, USUAL_PREMIUM, Term, notable_factor

if TYPE_CHECKING:  # The planner reads this module, and does without Numba.
    from indexfarm.methods.bond.prices import Prices

EVENTS_BEFORE = timedelta(100)
"""A paydown is compared with one that is no older than this."""

_TABLE = "bond_events"
_PAR = 100.0


def odd_events(prices: "Prices", events: pa.Table) -> Iterator[tuple[int, int, Finding, float]]:
    """Each with its row and day among the prices, and with what it gains for each 100 of face."""
    events = events.filter(is_among(events["type"], ["redemption", "paydown"]))
    if not len(events):
        return
    events = events.sort_by([(name, "ascending") for name in ("id", "type", "date")])
    days = days_of(events["date"])
    rows, columns = _cells(prices, events)
    is_paydown = is_among(events["type"], ["paydown"])
    percents = np.where(is_paydown, floats_of(events["value"]), 100)
    paid = np.nan_to_num(floats_of(events["price"]), nan=_PAR)
    bids = np.where(rows >= 0, prices.bids[rows, columns - 1], np.nan)
    before = _paydowns_before(events, is_paydown, percents)
    # Without a price it is repaid at par, however low it was bid.
    is_stated = ~np.isnan(floats_of(events["price"]))
    far_price = is_stated & _are_apart(paid, bids, USUAL_PREMIUM)
    far_size = (rows >= 0) & (percents < 100) & _are_apart(percents, before, USUAL_PAYMENT_CHANGE)
    far_size &= np.abs(percents - before) > 1
    # A pool's factor is at most 1.
    like_a_factor = (rows >= 0) & (percents < 1) & (far_size | np.isnan(before))
    for place in np.flatnonzero(far_price | far_size | like_a_factor).tolist():
        row, column = int(rows[place]), int(columns[place])
        id, kind = (events[name][place].as_py() for name in ("id", "type"))
        day, dated = as_date(prices.days[prices.bonds.period[row], column]), as_date(days[place])
        percent, price, bid = percents.item(place), paid.item(place), bids.item(place)
        if far_price[place]:
            term = Term(day, _TABLE, id, f"price of the {kind} of {id}", dated)
            for found in term.against(Check.ODD_EVENT, price, bid, USUAL_PREMIUM, None, "after a bid of"):
                yield row, column, found, (price - bid) * percent / 100
            continue
        term = Term(day, _TABLE, id, f"paydown of {id}", dated)
        last = before.item(place)
        gain = (price - bid) * (percent - (0 if np.isnan(last) else last)) / 100
        if like_a_factor[place]:
            words = f"is {percent:g} percent" + ("" if np.isnan(last) else f" after {last:g}")
            words += ": if that is the part of the face that is left, its type is factor"
            yield row, column, term.finding(Check.ODD_EVENT, words, percent, None, NOTABLE), gain
        else:
            for found in term.against(Check.ODD_EVENT, percent, last, USUAL_PAYMENT_CHANGE, None):
                yield row, column, found, gain


def _cells(prices: "Prices", events: pa.Table) -> tuple[Integers, Integers]:
    """The row of each event's bond in the period of its date, or -1, and the day on which it counts."""
    bonds = prices.bonds
    days = days_of(events["date"])
    periods = prices.days[:, 0].searchsorted(days) - 1
    by_id = np.full((len(prices.days) + 1, len(bonds.distinct_ids) + 1), -1)
    by_id[bonds.period[::-1], bonds.id_codes[::-1]] = np.arange(len(bonds))[::-1]
    rows = by_id[periods, positions_in(events["id"], bonds.distinct_ids)]
    rows[days > prices.days[periods, -1]] = -1
    return rows, np.count_nonzero(prices.days[periods] < days[:, None], axis=1) * (rows >= 0)


def _paydowns_before(events: pa.Table, is_paydown: np.ndarray, percents: Floats) -> Floats:
    follows = np.zeros(len(events), np.bool_)
    follows[1:] = (np.diff(codes_of(events["id"])[0]) == 0) & is_paydown[1:] & is_paydown[:-1]
    follows[1:] &= np.diff(days_of(events["date"])) <= np.timedelta64(EVENTS_BEFORE.days, "D")
    return np.where(follows, np.roll(percents, 1), np.nan)


def _are_apart(values: Floats, others: Floats, usual: float) -> np.ndarray:
    factor = notable_factor(usual)
    return np.asarray((values > factor * others) | (factor * values < others))
