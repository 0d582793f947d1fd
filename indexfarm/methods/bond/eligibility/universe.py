"""The bonds as they stand on one day: each one's latest terms, its price and its events."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    codes_of,
    days_of,
    floats_of,
    latest_rows,
    positions_in,
    whole,
)
from indexfarm.methods.bond.columns import Coded, looked_up
from indexfarm.methods.bond.eligibility.issuers import comparable
from indexfarm.methods.bond.events import EXCHANGE, NO_EVENTS, in_order, of_type

Kept = TypeVar("Kept")

PRICES = pa.schema([("id", pa.string()), ("bid", pa.float64()), ("ask", pa.float64())])


def prices_of_day(pieces: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(
        [PRICES.empty_table(), *(piece.select(PRICES.names).cast(PRICES) for piece in pieces)]
    )


def without_prices(ids: pa.Array | pa.ChunkedArray) -> pa.Table:
    blank = pa.nulls(len(ids), pa.float64())
    return pa.table([ids, blank, blank], schema=PRICES)


class Universe:
    """In id order. Columns are converted when first asked for."""

    def __init__(
        self,
        rows: pa.Table,
        prices: pa.Table,
        events: pa.Table,
        attributes: pa.Table | None = None,
        *,
        only_priced: bool,
    ) -> None:
        self.attributes = attributes
        # Either way the priced ids come first, so an id's code is also the row of its price.
        if only_priced:
            codes = positions_in(rows["id"], prices["id"])
            ids = whole(prices["id"])
        else:
            codes, ids = codes_of(
                whole(pa.chunked_array(prices["id"].chunks + rows["id"].chunks, pa.string()))
            )
            codes = codes[len(prices) :]
        latest = latest_rows(rows["date"], codes, len(ids))
        order = pc.sort_indices(ids).to_numpy().astype(np.intp)
        order = order[latest[order] >= 0]
        self._rows = rows
        self._latest = pa.array(latest[order])
        self.ids = ids.take(order)
        priced = np.where(order < len(prices), order, -1)
        self.bid: Floats = looked_up(floats_of(prices["bid"]), priced, np.nan)
        self.ask: Floats = looked_up(floats_of(prices["ask"]), priced, np.nan)
        self.without_terms = prices["id"].filter(latest[: len(prices)] < 0)
        owners = positions_in(events["id"], self.ids) if len(events) else np.zeros(0, np.int32)
        self.events = events.filter(owners >= 0)
        self.event_rows = owners[owners >= 0]
        self.exchanges = of_type(events, [EXCHANGE])
        """Of any bond: one that was exchanged need not have a price any more."""
        self._kept: dict[str, Any] = {}

    @classmethod
    def of_ids(cls, ids: pa.Array | pa.ChunkedArray, rows: pa.Table, attributes: pa.Table | None) -> Self:
        """These distinct bonds, without prices or events."""
        return cls(rows, without_prices(ids), NO_EVENTS, attributes, only_priced=True)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def column_names(self) -> list[str]:
        return list(self._rows.column_names)

    def column(self, name: str, rows: Integers | None = None) -> pa.Array:
        """For all bonds, or for some."""
        values = self._taken(name, self._latest if rows is None else self._latest.take(rows))
        return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values

    def _taken(self, name: str, places: pa.Array) -> pa.Array:
        column = self._rows[name]
        if column.null_count == len(column):
            return pa.nulls(len(places), getattr(column.type, "value_type", column.type))
        return whole(column).take(places)

    def kept(self, name: str, make: Callable[[], Kept]) -> Kept:
        if name not in self._kept:
            self._kept[name] = make()
        return cast(Kept, self._kept[name])

    def coded(self, name: str) -> Coded:
        return self.kept(name, lambda: Coded.of(self._taken(name, self._latest)))

    def numbers(self, name: str) -> Floats:
        return self.kept(name, lambda: floats_of(self.column(name)))

    def days(self, name: str) -> Days:
        return self.kept(name, lambda: days_of(self.column(name)))

    def has(self, feature: str) -> Flags:
        listed = self.coded("features")
        return self.kept(
            f"has {feature}", lambda: listed.map(lambda features: feature in features.split("|"))
        )

    def issued_by(self, issuers: Sequence[str], among: Flags) -> Flags:
        """Which of some bonds are of these issuers, under any of their usual spellings."""
        listed = {comparable(issuer) for issuer in issuers}
        found = np.zeros(len(self), np.bool_)
        found[among] = Coded.of(self.column("issuer", np.flatnonzero(among))).renamed(comparable).isin(listed)
        return found

    def first_event(self, types: Sequence[str], *, without_value: bool = False) -> Days:
        chosen = self._event_types.isin(types)
        if without_value:
            chosen &= np.isnan(floats_of(self.events["value"]))
        first = np.full(len(self), NO_DAY)
        if chosen.any():
            np.fmin.at(first, self.event_rows[chosen], days_of(self.events["date"])[chosen])
        return first

    @cached_property
    def _event_types(self) -> Coded:
        return Coded.of(self.events["type"])

    def events_of(self, rows: Integers, types: Sequence[str]) -> pa.Table:
        return in_order(
            self.events.filter(np.isin(self.event_rows, rows, kind="table") & self._event_types.isin(types))
        )

    @cached_property
    def security_type(self) -> Coded:
        return self.coded("security_type").renamed(lambda name: name or "bond")

    @cached_property
    def securitized(self) -> Flags:
        return ~self.security_type.isin(["bond"])

    @cached_property
    def mbs(self) -> Flags:
        return self.security_type.isin(["mbs"])

    @cached_property
    def sovereign(self) -> Flags:
        return self.coded("issuer_type").isin(["sovereign"])

    @cached_property
    def pays_coupons(self) -> Flags:
        """A coupon of 0 with no schedule is a zero, whatever its type says."""
        unscheduled = np.isnan(self.numbers("frequency")) | self.coded("day_count").isin([""])
        zero = self.coded("coupon_type").isin(["zero"]) | (unscheduled & (self.numbers("coupon") == 0))
        return np.asarray(~zero)

    @cached_property
    def country(self) -> Coded:
        """Section 2.1: that of incorporation for a sovereign, else that of risk."""
        risk = self.coded("country_of_risk")
        return self.coded("country").where(self.sovereign | risk.isin([""]), risk)

    @cached_property
    def accrual_start(self) -> Days:
        return np.where(
            np.isnat(self.days("accrual_start")), self.days("issue_date"), self.days("accrual_start")
        )

    @cached_property
    def maturity(self) -> Days:
        """Section 5, the effective maturity: a perpetual's next call, or any earlier fix-to-float date."""
        final = self.days("maturity_date")
        call = self.days("next_call_date")
        by_call = np.isnat(final) | (self.has("perpetual") & ~np.isnat(call))
        return np.asarray(np.fmin(np.where(by_call, call, final), self.days("fix_to_float_date")))

    @cached_property
    def ends_at_call(self) -> Flags:
        """Whether the effective maturity is a call, which repays at the call price."""
        called = self.maturity == self.days("next_call_date")
        return np.asarray(called & (self.maturity != self.days("maturity_date")))

    @cached_property
    def fixed_term_end(self) -> Days:
        """The fix-to-float date or the maturity. Only a perpetual with neither goes by its call."""
        end = np.fmin(self.days("maturity_date"), self.days("fix_to_float_date"))
        return np.where(np.isnat(end), self.days("next_call_date"), end)

    @cached_property
    def last_coupon_date(self) -> Days:
        """The one before the end of the fixed term, if it is given."""
        given = self.days("last_coupon_date")
        return np.where(given < self.fixed_term_end, given, NO_DAY)

    def own_sovereign(self, countries: dict[str, str]) -> Flags:
        """The bonds of these countries' governments in their own currencies, given by currency."""
        found = np.zeros(len(self), np.bool_)
        for currency, country in countries.items():
            found |= self.kept(f"{currency} of {country}", partial(self._of_country, currency, country))
        return found & self.sovereign & ~self.securitized

    def _of_country(self, currency: str, country: str) -> Flags:
        return self.coded("currency").isin([currency]) & self.coded("country").isin([country])

    def amount_net_of(self, countries: dict[str, str]) -> Floats:
        def net() -> Floats:
            holdings = np.nan_to_num(self.numbers("central_bank_holdings"))
            return self.numbers("amount_outstanding") - holdings * self.own_sovereign(countries)

        return self.kept(f"net of {countries}", net)
