"""The bonds as they stand on one day: each one's latest terms, its price and its events."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import EXCHANGE, NEW_COUPONS, NO_EVENTS, in_order, of_type
from indexfarm.bonds.faults import impossible_terms
from indexfarm.bonds.terms import Terms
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
from indexfarm.conventions.columns import Coded, Remark, looked_up
from indexfarm.methods.bond.eligibility.issuers import comparable

PRICES = pa.schema([("id", pa.string()), ("bid", pa.float64()), ("ask", pa.float64())])


def prices_of_day(pieces: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(
        [PRICES.empty_table(), *(piece.select(PRICES.names).cast(PRICES) for piece in pieces)]
    )


def without_prices(ids: pa.Array | pa.ChunkedArray) -> pa.Table:
    blank = pa.nulls(len(ids), pa.float64())
    return pa.table([ids, blank, blank], schema=PRICES)


class Universe(Terms):
    """In id order."""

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
        super().__init__(rows, latest[order])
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

    @classmethod
    def of_ids(cls, ids: pa.Array | pa.ChunkedArray, rows: pa.Table, attributes: pa.Table | None) -> Self:
        """These distinct bonds, without prices or events."""
        return cls(rows, without_prices(ids), NO_EVENTS, attributes, only_priced=True)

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
    def faults(self) -> list[Remark]:
        """Impossible terms, and changes of coupon without a value."""
        changed = {name: self.first_event([name], without_value=True) for name in NEW_COUPONS}
        blank = (
            Remark(~np.isnat(days), f"its {name} of {{}} has no value", days)
            for name, days in changed.items()
        )
        return [*impossible_terms(self), *blank]

    @cached_property
    def _event_types(self) -> Coded:
        return Coded.of(self.events["type"])

    def events_of(self, rows: Integers, types: Sequence[str]) -> pa.Table:
        return in_order(
            self.events.filter(np.isin(self.event_rows, rows, kind="table") & self._event_types.isin(types))
        )

    @cached_property
    def sovereign(self) -> Flags:
        return self.coded("issuer_type").isin(["sovereign"])

    @cached_property
    def country(self) -> Coded:
        """Section 2.1: that of incorporation for a sovereign, else that of risk."""
        risk = self.coded("country_of_risk")
        return self.coded("country").where(self.sovereign | risk.isin([""]), risk)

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
