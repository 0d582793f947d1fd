"""The screen step: every rule of one index that needs no history, for a block and some shards."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, flags_array, is_among
from indexfarm.conventions.columns import Remark, any_of, looked_up, sentences
from indexfarm.methods.bond import rules
from indexfarm.methods.bond.blocks import RowCache, key_of, latest, named_in
from indexfarm.methods.bond.bond_days import MARKET_INPUTS, faults_by_row, valuation_of
from indexfarm.methods.bond.credit import credit_of
from indexfarm.methods.bond.doubts import DOUBTS
from indexfarm.methods.bond.fields import FIELD_INPUTS, FieldRows
from indexfarm.methods.bond.market import market_of
from indexfarm.methods.bond.universe import Universe, codes_with, universe_key, universe_of
from indexfarm.methods.bond.verdicts import Rulebook, Verdicts, funnel, rulebook
from indexfarm.methods.bond.weighting import cap_column
from indexfarm.methods.steps import Work

_PAR = 100


class Screener:
    """What the screens of all indices have in common."""

    def __init__(self, bonds: Universe, work: Work) -> None:
        self.bonds = bonds
        self.verdicts = Verdicts(bonds, FieldRows.of(work))
        self._market = market_of(work, work.settings["calendars"])
        self._dirty = RowCache(len(bonds), values=())
        self._ex_dividend = RowCache(len(bonds), values=())
        self._lacking: dict[int, str] = {}

    @cached_property
    def sound(self) -> Flags:
        return ~any_of(self.bonds.faults, len(self.bonds))

    @cached_property
    def lapsed(self) -> Flags:
        """Repaid, in default or removed by the rebalance, so that no announcement can keep them."""
        bonds = self.bonds
        tests = (rules.not_defaulted, rules.not_repaid, rules.not_called, rules.not_removed)
        failed = any_of((remark for test in tests for remark in test(bonds)), len(bonds))
        return np.asarray(failed | (bonds.maturity <= bonds.dates("settlement")))

    def dirty(self, rows: Integers) -> Floats:
        """Section 2.2: the bid plus accrued interest on the Selection Day. With no price, it is at par."""

        def value(rows: Integers) -> Floats:
            bonds = self.bonds
            days = (bonds.of_periods(name)[:, None] for name in ("selection_day", "selection_settlement"))
            valuation = valuation_of(bonds, rows, bonds.events, self._market, *days)
            self._lacking |= faults_by_row(valuation, rows)
            bids = np.nan_to_num(bonds.bid[rows], nan=_PAR)[:, None]
            return valuation.values(bids, bonds.age[rows, None])["dirty"][:, 0]

        return self._dirty.of(rows, value)

    def ex_dividend_until(self, rows: Integers) -> Integers:
        """The date of the coupon that is detached on the Rebalance Day, as a day number. Else 0."""

        def value(rows: Integers) -> Floats:
            bonds = self.bonds
            days = (bonds.of_periods(name)[:, None] for name in ("day", "settlement"))
            valuation = valuation_of(bonds, rows, bonds.events, self._market, *days)
            return valuation.accruals["ex_dividend_until"][:, 0]

        return self._ex_dividend.of(rows, value).astype(np.int32)

    def faults(self, rows: Integers, weighed: Flags) -> pa.Array:
        """Why a bond cannot be held. Some causes show only when it is valued for its weight."""
        lacking = np.zeros(len(self.bonds), np.bool_)
        lacking[list(self._lacking)] = True
        causes = Remark(
            lacking & weighed, "{}", lambda rows: pa.array([self._lacking[row] for row in rows.tolist()])
        )
        return sentences([*self.bonds.faults, causes], len(self.bonds)).take(rows)


def screener_of(work: Work) -> Screener:
    key = universe_key(work), key_of(work, (*FIELD_INPUTS, *MARKET_INPUTS), work.settings["calendars"])
    return latest("screener", key, lambda: Screener(universe_of(work), work))


def screen(work: Work) -> dict[str, pa.Table]:
    screener = screener_of(work)
    eligible, _ = screened(screener, work)
    found = doubts(screener, work)
    return {"eligible": eligible} | ({"doubts": found} if len(found) else {})


def screened(screener: Screener, work: Work) -> tuple[pa.Table, Flags]:
    """The rows of the universe that the index could hold or weigh by, as a table and as flags.

    row, origin        its place in the universe, and for a successor that of the selected bond in this table
    enters, stays      whether it passes the rules for a new bond, and for a member
    opening            whether it is held from the Rebalance Day, if the selected bond is a member
    in_mbs_market      whether it passes the second screen of section 2.2
    face, dirty        before any scaling. The dirty price is left out where no weight depends on it
    fault, obstacle    why it cannot be valued, or its exchange not followed
    """
    bonds = screener.bonds
    verdicts = screener.verdicts
    book = rulebook(work.settings["selection"])
    weighting = book.selection.weighting
    stays = verdicts.passes(book.tests, "terms", "life_to_enter")
    market = np.zeros(len(bonds), np.bool_)
    if book.market_tests and bonds.mbs.any():
        market = bonds.mbs & verdicts.passes(book.market_tests, "terms")
    is_listed = (stays | market | _announced(bonds, work))[bonds.listing.origins]
    rows = np.flatnonzero(is_listed)
    valued = is_listed & screener.sound & ~bonds.is_successor
    weighed = (
        valued
        if weighting.goes_by_values or work.params.get("weighs_all")
        else valued & bonds.mbs & bool(book.market_tests)
    )
    dirty = np.zeros(len(bonds))
    dirty[weighed] = screener.dirty(np.flatnonzero(weighed))
    until = np.zeros(len(bonds), np.int32)
    may_be_ex = valued & (bonds.numbers("ex_dividend_days") > 0)
    until[may_be_ex] = screener.ex_dividend_until(np.flatnonzero(may_be_ex))
    origins = looked_up(
        np.cumsum(is_listed) - 1, np.where(bonds.is_successor, bonds.listing.origins, -1)[rows], -1
    )
    flags = {
        "enters": verdicts.passes(book.tests, "terms"),
        "stays": stays,
        "opening": bonds.opening,
        "lapsed": screener.lapsed,
        "mbs": bonds.mbs,
        "in_mbs_market": market,
    }
    columns = {
        "row": rows.astype(np.int32),
        "period": bonds.period[rows].astype(np.int16),
        "id": codes_with(bonds.id_codes[rows], bonds.distinct_ids),
        "origin": origins.astype(np.int32),
        "currency": codes_with(bonds.currency.codes[rows], pa.array(bonds.currency.names)),
        **{name: flags_array(applies[rows]) for name, applies in flags.items()},
        "face": bonds.amount_net_of(weighting.net_of_central_bank)[rows],
        "dirty": dirty[rows],
        "coupon": np.where(bonds.floats, np.nan, bonds.numbers("coupon"))[rows],
        "ex_dividend_until": until[rows],
        "notch": credit_of(bonds, book.selection.rating).notches[bonds.listing.origins[rows]],
        "fault": screener.faults(rows, weighed),
        "obstacle": bonds.listing.rows["fault"].take(rows),
    }
    for name in weighting.field_names():
        written = verdicts.fields(book.selection.rating)[name].written(rows)
        columns[cap_column(name)] = written.dictionary_encode()
    return pa.table(columns), is_listed


def _announced(bonds: Universe, work: Work) -> Flags:
    found = np.zeros(len(bonds), np.bool_)
    for number, period in enumerate(bonds.periods):
        if len(ids := named_in(work, period)):
            found |= (bonds.period == number) & is_among(bonds.distinct_ids, ids)[bonds.id_codes]
    return found & ~bonds.is_successor


def doubts(screener: Screener, work: Work) -> pa.Table:
    """As DOUBTS. `doubts` says how each is told."""
    bonds = screener.bonds
    book = rulebook(work.settings["selection"])
    stays = screener.verdicts.passes(book.tests, "terms", "life_to_enter")
    but_for_size = screener.verdicts.passes(book.tests, "size", "life_to_enter")
    found = {
        "earlier_price": stays & (bonds.age > 0),
        "zero_with_coupon": stays & ~bonds.pays_coupons & (bonds.numbers("coupon") > 0),
        "millions": but_for_size & _in_millions(bonds, book, work.settings["small_amount"]),
    }
    tables = [pa.Table.from_pylist(list(_funnels(screener.verdicts, book)), DOUBTS)]
    for check, applies in found.items():
        rows = np.flatnonzero(applies)
        if len(rows):
            columns = [bonds.period[rows], pa.repeat(check, len(rows)), bonds.ids(rows), np.ones_like(rows)]
            tables.append(pa.table(columns, schema=DOUBTS))
    return pa.concat_tables(tables)


def _funnels(verdicts: Verdicts, book: Rulebook) -> Iterator[dict[str, Any]]:
    """For a period in which no bond is eligible: how many each rule turns away."""
    bonds = verdicts.bonds
    entering = np.bincount(bonds.period[verdicts.passes(book.tests)], minlength=len(bonds.periods))
    for period in np.flatnonzero(entering == 0).tolist():
        failed = verdicts.failed(book.tests)[(bonds.period == period) & ~bonds.is_successor]
        for code, count in funnel(failed, book.bits).items():
            if count and code not in ("matured", "price"):
                yield {"period": period, "check": f"funnel {code}", "count": count}


def _in_millions(bonds: Universe, book: Rulebook, small: float) -> Flags:
    """Amounts that are tiny, and would be large enough if they were in millions."""
    amount = bonds.numbers("amount_outstanding")
    least = rules.minimum_amount(bonds, book.selection.size)
    return np.asarray((amount > 0) & (amount < np.maximum(small, least / 1000)) & (amount * 1e6 >= least))
