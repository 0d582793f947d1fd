"""The checks of bonds' prices, one function each, and the step that applies them to what an index holds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import IMPAIRMENTS, joined, of_type
from indexfarm.conventions.arrays import (
    Days,
    Flags,
    Floats,
    Integers,
    as_day,
    days_of,
    flags_of,
    floats_of,
    is_among,
)
from indexfarm.conventions.columns import integers_of
from indexfarm.conventions.spans import DAY
from indexfarm.methods.bond.blocks import key_of, latest
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.event_checks import odd_events
from indexfarm.methods.bond.prices import LATER_EVENTS, Prices, prices_key, prices_of
from indexfarm.methods.bond.totals import FLAGGED_PRICES, UNPRICED, WATCHED
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.declared import Judged, Listed, check, flagged, flagged_row, suspects_in
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.checks.values import least_notable, off_scale, slips
from indexfarm.methods.steps import Work

_TABLE = "bond_prices"
_PAR = 100.0
_LOWEST_DEEP_DISCOUNT = 2.0
"""A zero or an impaired bond may be priced far below par. Under this, the price looks like a fraction."""


class Panel:
    """What a check is given. Arrays are `[row, day]`. On a period's first day only new bonds are judged."""

    def __init__(self, prices: Prices, work: Work) -> None:
        self.bonds = prices.bonds
        self.bids = prices.bids
        self.asks = prices.asks
        self.ages = prices.ages
        self.entry = prices.entry(np.arange(len(self.bonds)))
        """The price at which a new bond is bought."""
        self.stale_after_days: int = work.settings["stale_after_days"]
        self.days = prices.days
        self._fixes = prices.fixes
        later = (work.table(name) for name in LATER_EVENTS if work.has(name))
        self._impairments = of_type(joined([self.bonds.listing.events, *later]), IMPAIRMENTS)

    @cached_property
    def moves(self) -> Floats:
        """The size of each day's, as a fraction. The first is that since the Selection Day."""
        moves = np.empty_like(self.bids)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(self.bids.ravel()[1:], self.bids.ravel()[:-1], out=moves.ravel()[1:])
            np.divide(self.bids[:, 0], self.bonds.bid, out=moves[:, 0])
        return np.abs(np.subtract(moves, 1, out=moves), out=moves)

    def on_first_day(self, rows: Flags) -> Flags:
        cells = np.zeros(self.bids.shape, np.bool_)
        cells[:, 0] = rows
        return cells

    def id(self, row: int) -> str:
        return str(self.bonds.distinct_ids[self.bonds.id_codes[row]])

    def day(self, row: int, column: int) -> np.datetime64:
        day: np.datetime64 = self.days[self.bonds.period[row], column]
        return day

    def bid(self, row: int, column: int) -> tuple[float, str]:
        return self.bids.item(row, column), f"bid {self.bids[row, column]:g}"

    def origin(self, row: int, column: int) -> tuple[float, str]:
        age = int(self.ages[row, column])
        return age, f"of {self.day(row, column) - np.timedelta64(age, 'D')}"

    def is_impaired(self, row: int, by: np.datetime64) -> bool:
        dates = days_of(self._impairments["date"])[is_among(self._impairments["id"], [self.id(row)])]
        return bool((dates <= by).any())

    def excused(self, rows: Integers) -> Flags:
        """A price that a decision fixed is meant, and a bond that has just defaulted may lose nearly all."""
        cells = np.zeros((len(rows), self.bids.shape[1]), np.bool_)
        ids = self.bonds.ids(rows)
        days = self.days[self.bonds.period[rows]]
        days_before = np.column_stack([self.bonds.dates("selection_day")[rows], days[:, :-1]])
        for fix in self._fixes:
            own = is_among(ids, [fix.id])
            cells[own] |= (days_before[own] <= as_day(fix.date)) & (as_day(fix.date) <= days[own])
        falls = self.bids[rows] < np.column_stack([self.bonds.bid[rows], self.bids[rows, :-1]])
        for event in self._impairments.filter(is_among(self._impairments["id"], ids)).to_pylist():
            own = is_among(ids, [event["id"]]) & (days_before[:, 0] < as_day(event["date"]))
            cells[own] |= falls[own] & (as_day(event["date"]) <= days[own])
        return cells


def _after_first_day(cells: Flags) -> Flags:
    cells[:, 0] = False
    return cells


@check(on=_TABLE)
def carried(prices: Panel, limits: BondChecks) -> Listed:
    return Listed(prices.ages > 0, None, "Bid carried forward", prices.origin)


@check(on=_TABLE)
def stale(prices: Panel, limits: BondChecks) -> Listed:
    days = prices.stale_after_days
    return Listed(prices.ages > days, Check.STALE, f"Stale price, over {days} days old", prices.origin, days)


@check(on=_TABLE)
def crossed(prices: Panel, limits: BondChecks) -> Listed:
    """A quote that is carried is told once."""
    cells = prices.asks < prices.bids
    if cells.any():
        cells[:, 1:] &= prices.ages[:, 1:] < np.diff(prices.days).astype(np.int16)[prices.bonds.period]
    return Listed(cells, Check.CROSSED_QUOTE, "The ask is below the bid", prices.bid)


@check(on=_TABLE)
def unchanged(prices: Panel, limits: BondChecks) -> Listed:
    """On the day on which a run of equal bids becomes that long."""
    length = limits.unchanged_days
    repeated = _after_first_day((prices.moves == 0) & (prices.ages == 0))
    rows = np.flatnonzero(np.count_nonzero(repeated, axis=1) >= length)
    cells = np.zeros_like(repeated)
    run = np.zeros(len(rows), np.int64)
    for column in range(repeated.shape[1] if len(rows) else 0):
        run = (run + 1) * repeated[rows, column]
        cells[rows, column] = run == length
    return Listed(
        cells, Check.UNCHANGED, f"Stale price, unchanged for {length} business days", prices.bid, length
    )


def _far_from(values: Floats, others: Floats | float, limits: BondChecks) -> Flags:
    return np.asarray((values > others * limits.price_factor) | (values < others / limits.price_factor))


@check(on=_TABLE)
def wrong_ask(prices: Panel, limits: BondChecks) -> Judged:
    def judge(row: int, column: int) -> Finding | None:
        quotes = prices.bids[row, :1], prices.entry[row : row + 1]
        found = next(slips(prices.day(row, 0), [prices.id(row)], *quotes, Quoted.BOND, _TABLE, limits), None)
        return found and replace(found, message=f"Against its bid, the ask of {found.message}")

    return Judged(prices.on_first_day(_far_from(prices.bids[:, 0], prices.entry, limits)), judge)


@check(on=_TABLE)
def far_from_par(prices: Panel, limits: BondChecks) -> Judged:
    def judge(row: int, column: int) -> Finding | None:
        bid = prices.bids.item(row, 0)
        day = prices.day(row, 0)
        may_be_low = not prices.bonds.pays_coupons[row] or prices.is_impaired(row, day)
        judged = max(bid, _PAR) if may_be_low and bid > _LOWEST_DEEP_DISCOUNT else bid
        return next(off_scale(day, [prices.id(row)], np.array([judged]), _TABLE, limits, typical=_PAR), None)

    return Judged(prices.on_first_day(_far_from(prices.bids[:, 0], _PAR, limits)), judge)


class _Held:
    """An index's positions in one shard, by row of the universe."""

    def __init__(self, prices: Prices, work: Work) -> None:
        bonds = prices.bonds
        self.rows = rows = integers_of(work.table("eligible", ["row"])["row"])
        positions = work.table("positions")
        self.faces = np.zeros(len(bonds))
        self.faces[rows] = floats_of(positions["face"])
        self.groups = np.zeros(len(bonds), np.int64)
        self.groups[rows] = integers_of(positions["group"])
        # A second position in one bond is told with the first.
        self.first: Integers = np.ones(len(bonds), np.int64)
        self.first[rows[flags_of(positions["new"])]] = 0
        self.stop: Integers = np.zeros(len(bonds), np.int64)
        self.stop[rows] = (
            prices.lengths[bonds.period[rows]] * flags_of(positions["counted"]) * (self.faces[rows] > 0)
        )
        if work.has("spans"):
            spans = work.table("spans")
            rows = rows[integers_of(spans["position"])]
            self.first[rows] = np.maximum(self.first[rows], integers_of(spans["first"]))
            self.stop[rows] = np.minimum(self.stop[rows], integers_of(spans["stop"]))
            self.faces[rows] *= floats_of(spans["multiple"])

    def among(self, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
        held = (columns >= self.first[rows]) & (columns < self.stop[rows])
        return rows[held], columns[held]

    def worth(self, prices: Prices, row: int, price: float) -> dict[str, Any]:
        currency = prices.bonds.coded("currency")
        amount = self.faces[row] / 100 * price
        return {"currency": currency.names[currency.codes[row]], "group": self.groups[row], "amount": amount}


def checks(work: Work) -> dict[str, pa.Table]:
    """Sets what is `flagged` and `watched`, the members `unpriced` at a selection, and those `decided`."""
    prices = prices_of(work)
    bonds = prices.bonds
    limits = BondChecks.model_validate(work.settings["limits"])
    key = (
        prices_key(work),
        key_of(work, LATER_EVENTS, work.settings["limits"], work.settings["stale_after_days"]),
    )
    held = _Held(prices, work)
    found = []
    panel = latest("panel", key, lambda: Panel(prices, work))
    for suspects, *cells in latest("suspects", key, lambda: list(suspects_in(_TABLE, panel, limits))):
        rows, columns = held.among(*cells)
        periods = bonds.period[rows]
        for _, row in flagged(
            suspects, rows, columns, bonds.ids(rows), periods, prices.days[periods, columns]
        ):
            found.append(row)
    named = _decided(prices, held, work)
    outputs = {
        "flagged": pa.Table.from_pylist(found, FLAGGED_PRICES),
        "flagged events": pa.Table.from_pylist(list(_events(prices, panel, held, work)), FLAGGED_PRICES),
        "watched": _watched(panel, held, work, limits),
        "unpriced": pa.Table.from_pylist(
            list(_unpriced(prices, held, work.settings["selection_days"])), UNPRICED
        ),
        "decided": pa.table({"period": bonds.period[named], "id": bonds.ids(named)}),
    }
    return {name: table for name, table in outputs.items() if len(table)}


def _decided(prices: Prices, held: _Held, work: Work) -> Integers:
    """The positions that a decision names between their Selection Day and their last day."""
    bonds = prices.bonds
    decisions = work.params["decisions"]
    is_named = is_among(bonds.distinct_ids, [decision["id"] for decision in decisions])[bonds.id_codes]
    rows = np.flatnonzero(is_named & (held.faces > 0))
    ids = bonds.ids(rows)
    firsts, lasts = bonds.dates("selection_day")[rows], prices.days[bonds.period[rows], -1]
    counts = np.zeros(len(rows), np.bool_)
    for decision in decisions:
        day = as_day(decision["date"])
        counts |= is_among(ids, [decision["id"]]) & (firsts <= day) & (day <= lasts)
    return np.asarray(rows[counts])


def _events(prices: Prices, panel: Panel, held: _Held, work: Work) -> Iterator[dict[str, Any]]:
    """What a bond in default is repaid is anyone's guess."""
    key = prices_key(work), work.digest("recent events")
    odd = latest("odd events", key, lambda: list(odd_events(prices, work.table("recent events"))))
    for row, column, found, gain in odd:
        if column <= held.stop[row] > 0 and not panel.is_impaired(row, as_day(found.date)):
            yield flagged_row(found) | held.worth(prices, row, gain) | {"period": prices.bonds.period[row]}


def _watched(panel: Panel, held: _Held, work: Work, limits: BondChecks) -> pa.Table:
    """As WATCHED. The index's last step judges them, since a market's move needs all the shards."""
    bonds = panel.bonds
    is_peer = np.zeros(len(bonds), np.bool_)
    is_peer[held.rows[integers_of(work.table("sample")["position"])]] = True
    is_watched = is_peer.copy()
    cells = np.flatnonzero(panel.moves > -np.expm1(-least_notable(Quoted.BOND, limits)))
    is_watched[held.among(*np.divmod(cells, panel.bids.shape[1]))[0]] = True
    positions = np.flatnonzero((is_watched & (held.stop > held.first))[held.rows])
    rows = held.rows[positions]

    def led_by(first: Any, by_day: np.ndarray) -> np.ndarray:
        """A new bond's first bid is compared with that of the Selection Day."""
        return np.column_stack([np.broadcast_to(first, len(rows)), by_day])

    days = led_by(bonds.dates("selection_day")[rows], panel.days[bonds.period[rows]])
    bids = led_by(bonds.bid[rows], panel.bids[rows])
    ages = led_by(bonds.age[rows], panel.ages[rows])
    columns = np.arange(-1, days.shape[1] - 1)
    first, stop = held.first[rows, None], held.stop[rows, None]
    counts = (columns >= first) & (columns < stop)
    counts[:, 1] &= days[:, 0] < days[:, 1]
    dated = days - ages * DAY
    until = np.where(columns + 1 < stop, np.maximum(np.roll(days, -1, axis=1) - DAY, days), days)
    figures = {
        "opened": days[:, 1:2],
        "date": days,
        "until": until,
        "bid": bids,
        "accrued": _accrued(
            bonds, rows, work.table("composition", ["accrued", "coupon"]).take(positions), days
        ),
        "age": ages.astype(np.int16),
        "fresh": led_by(True, dated[:, 1:] != dated[:, :-1]) | (columns == first - 1),
        "counts": counts,
        "judged": ~led_by(True, panel.excused(rows)),
        "peer": is_peer[rows, None] & (columns > 0),
        "group": held.groups[rows, None],
        "amount": held.faces[rows, None] / 100 * np.roll(bids, 1, axis=1),
    }
    cells_kept = (columns >= first - 1) & (columns < stop) & ((columns >= 0) | counts[:, 1:2])
    table = {name: np.broadcast_to(values, days.shape)[cells_kept] for name, values in figures.items()}
    of_cells = rows[np.nonzero(cells_kept)[0]]
    texts = {"id": bonds.ids(of_cells), "currency": bonds.currency.texts(of_cells)}
    return pa.table(table | texts, schema=WATCHED)


def _accrued(bonds: Universe, rows: Integers, opening: pa.Table, days: Days) -> Floats:
    """Near enough to tell a dirty price from a clean one, and without valuing the bond again."""
    coupons = np.nan_to_num(floats_of(opening["coupon"]))[:, None]
    accrued = floats_of(opening["accrued"])[:, None] + coupons * (days - days[:, 1:2]).astype(int) / 365
    payments = coupons / np.fmax(bonds.numbers("frequency")[rows, None], 1)
    return np.asarray(np.where(accrued >= payments, accrued - payments, accrued))


def _unpriced(prices: Prices, held: _Held, selection_days: list[str]) -> Iterator[dict[str, Any]]:
    """The members with no price of their own on the Selection Day of a later rebalance."""
    bonds = prices.bonds
    selects = np.isin(prices.days, np.array(selection_days, "datetime64[D]"))
    selects[:, 0] = False
    rows, columns = np.divmod(np.flatnonzero(prices.ages > 0), prices.ages.shape[1])
    is_selected = selects[bonds.period[rows], columns]
    rows, columns = held.among(rows[is_selected], columns[is_selected])
    for row, column, id in zip(rows.tolist(), columns.tolist(), bonds.ids(rows).to_pylist(), strict=True):
        day = prices.days[bonds.period[row], column].item()
        yield held.worth(prices, row, prices.bids[row, column]) | {
            "date": day,
            "id": id,
            "age": int(prices.ages[row, column]),
        }
