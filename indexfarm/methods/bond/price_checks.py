"""The checks of bonds' prices, one function each, and the step that applies them to what an index holds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import IMPAIRMENTS, joined, of_type
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    as_date,
    as_day,
    days_of,
    flags_of,
    floats_of,
    is_among,
)
from indexfarm.conventions.columns import integers_of
from indexfarm.methods.bond.blocks import key_of, latest
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.prices import LATER_EVENTS, Prices, prices_key, prices_of
from indexfarm.methods.bond.totals import FLAGGED_PRICES, UNPRICED
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.declared import Judged, Listed, check, flagged, suspects_in
from indexfarm.methods.checks.values import Quoted, off_scale, wrong_values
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

    def move(self, row: int, column: int) -> tuple[float, str]:
        return self.bids.item(row, column), f"{self.bids[row, column - 1]:g} to {self.bids[row, column]:g}"

    def is_fixed(self, row: int, first: np.datetime64, last: np.datetime64) -> bool:
        return any(fix.id == self.id(row) and first <= as_day(fix.date) <= last for fix in self._fixes)

    def is_impaired(self, row: int, by: np.datetime64, after: np.datetime64 | None = None) -> bool:
        dates = days_of(self._impairments["date"])[is_among(self._impairments["id"], [self.id(row)])]
        return bool(((dates <= by) & (True if after is None else dates > after)).any())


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
def jumped(prices: Panel, limits: BondChecks) -> Listed:
    limit = limits.price_jump
    cells = _after_first_day(prices.moves > limit / 100 + 1e-12)
    return Listed(
        cells, Check.PRICE_JUMP, f"Price jump of over {limit:g}%", prices.move, limit, has_effect=True
    )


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


@check(on=_TABLE)
def wrong_bid(prices: Panel, limits: BondChecks) -> Judged:
    """A price that a decision fixed is meant, and a bond that has just defaulted may lose nearly all."""

    @cache
    def mistakes(row: int) -> dict[int, Finding]:
        period = prices.bonds.periods[prices.bonds.period[row]]
        days = np.append(as_day(period.selection_day), prices.days[prices.bonds.period[row]])
        bids = np.append(prices.bonds.bid[row], prices.bids[row])
        found = {}
        for finding in wrong_values(days, [prices.id(row)], bids, Quoted.BOND, _TABLE, limits, jumps=False):
            column = days[1:].tolist().index(finding.date)
            day = days[column + 1]
            has_failed = bids[column + 1] < bids[column] and prices.is_impaired(row, day, after=days[0])
            if not has_failed and not prices.is_fixed(row, days[column], day):
                found[column] = replace(
                    finding, dated=as_date(day - np.timedelta64(int(prices.ages[row, column]), "D"))
                )
        return found

    # An inverted price may have moved by less than `price_factor`.
    least = min(limits.price_factor, Quoted.BOND.value)
    return Judged(prices.moves > 1 - 1 / least, lambda row, column: mistakes(row).get(column))


def _far_from(values: Floats, others: Floats | float, limits: BondChecks) -> Flags:
    return np.asarray((values > others * limits.price_factor) | (values < others / limits.price_factor))


@check(on=_TABLE)
def wrong_ask(prices: Panel, limits: BondChecks) -> Judged:
    def judge(row: int, column: int) -> Finding | None:
        days = np.full(2, prices.day(row, 0))
        quotes = np.array([prices.bids[row, 0], prices.entry[row]])
        found = wrong_values(days, [prices.id(row)], quotes, Quoted.BOND, _TABLE, limits, jumps=False)
        return replace(found[0], message=f"Against its bid, the ask of {found[0].message}") if found else None

    return Judged(
        prices.on_first_day(_far_from(prices.bids[:, 0], prices.entry, limits)), judge, has_effect=False
    )


@check(on=_TABLE)
def far_from_par(prices: Panel, limits: BondChecks) -> Judged:
    def judge(row: int, column: int) -> Finding | None:
        bid = prices.bids.item(row, 0)
        day = prices.day(row, 0)
        may_be_low = not prices.bonds.pays_coupons[row] or prices.is_impaired(row, day)
        judged = max(bid, _PAR) if may_be_low and bid > _LOWEST_DEEP_DISCOUNT else bid
        return next(off_scale(day, [prices.id(row)], np.array([judged]), _TABLE, limits, typical=_PAR), None)

    return Judged(prices.on_first_day(_far_from(prices.bids[:, 0], _PAR, limits)), judge, has_effect=False)


class _Held:
    """An index's positions in one shard, by row of the universe."""

    def __init__(self, prices: Prices, work: Work) -> None:
        bonds = prices.bonds
        rows = integers_of(work.table("eligible", ["row"])["row"])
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
    """Sets what is `flagged`, the members `unpriced` on a Selection Day, and those `decided` on."""
    prices = prices_of(work)
    bonds = prices.bonds
    limits = BondChecks.model_validate(work.settings["limits"])
    key = (
        prices_key(work),
        key_of(work, LATER_EVENTS, work.settings["limits"], work.settings["stale_after_days"]),
    )
    held = _Held(prices, work)
    found = []
    for suspects, *cells in latest(
        "suspects", key, lambda: list(suspects_in(_TABLE, Panel(prices, work), limits))
    ):
        rows, columns = held.among(*cells)
        periods = bonds.period[rows]
        for place, row in flagged(
            suspects, rows, columns, bonds.ids(rows), periods, prices.days[periods, columns]
        ):
            bids = prices.bids[rows[place], : columns[place] + 1]
            has_effect = suspects.has_effect and len(bids) > 1
            found.append(row | (held.worth(prices, rows[place], bids[-1] - bids[-2]) if has_effect else {}))
    named = np.flatnonzero(
        is_among(bonds.distinct_ids, [row["id"] for row in work.params["decisions"]])[bonds.id_codes]
    )
    named = named[held.faces[named] > 0]
    outputs = {
        "flagged": pa.Table.from_pylist(found, FLAGGED_PRICES),
        "unpriced": pa.Table.from_pylist(
            list(_unpriced(prices, held, work.settings["selection_days"])), UNPRICED
        ),
        "decided": pa.table({"period": bonds.period[named], "id": bonds.ids(named)}),
    }
    return {name: table for name, table in outputs.items() if len(table)}


def _unpriced(prices: Prices, held: _Held, selection_days: list[str]) -> Iterator[dict[str, Any]]:
    """The members with no price of their own on the Selection Day of a later rebalance."""
    bonds = prices.bonds
    selects = np.isin(prices.days, np.array(selection_days, "datetime64[D]"))
    selects[:, 0] = False
    rows, columns = (
        np.nonzero(selects[bonds.period] & (prices.ages > 0)) if selects.any() else np.zeros((2, 0), int)
    )
    rows, columns = held.among(rows, columns)
    for row, column, id in zip(rows.tolist(), columns.tolist(), bonds.ids(rows).to_pylist(), strict=True):
        day = prices.days[bonds.period[row], column].item()
        yield held.worth(prices, row, prices.bids[row, column]) | {
            "date": day,
            "id": id,
            "age": int(prices.ages[row, column]),
        }
