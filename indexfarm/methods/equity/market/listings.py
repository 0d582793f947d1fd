"""The `equities` table: each share's terms on a day."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Integers, codes_of, days_of, floats_of, positions_in
from indexfarm.methods.equity.market.dated_rows import DatedRows
from indexfarm.methods.equity.market.events import Events
from indexfarm.methods.equity.market.identities import Identities


class Listings:
    """`table` has the rows by share and by the date from which they hold. `dated` finds them."""

    COLUMNS = (
        *("date", "id", "name", "security_type", "currency", "country", "listing_country"),
        *("free_float_shares", "dividend_yield"),
    )

    def __init__(self, table: pa.Table, identities: Identities, events: Events) -> None:
        self.dated, rows = _arranged(table, identities, events)
        self.table = table.take(rows)
        self.stated_on = days_of(self.table["date"])
        self.free_float_shares = floats_of(self.table["free_float_shares"])
        self.currencies: list[str] = pc.unique(self.table["currency"]).sort().to_pylist()
        self._currency = positions_in(self.table["currency"], self.currencies)
        self._country, self.countries = codes_of(self.table["country"])
        every_share = np.arange(len(identities))
        self.has_terms = np.isin(every_share, self.dated.codes)
        self._first_row = np.searchsorted(self.dated.codes, every_share)
        self._market, self.markets = codes_of(
            pc.coalesce(self.table["listing_country"], self.table["currency"])
        )
        self._changing = {
            "currency": self._ever_changes(self._currency),
            "market": self._ever_changes(self._market),
        }

    def _ever_changes(self, by_row: Integers) -> Flags:
        changed = self.dated.codes[by_row != by_row[self._first_row[self.dated.codes]]]
        return np.isin(np.arange(len(self._first_row)), changed)

    def rows_or_first(self, shares: Integers, days: Days) -> Integers:
        """For shares that have terms. Prices and actions can be older than a share's first row."""
        return np.maximum(self.dated.stop(shares, days) - 1, self._first_row[shares])

    def currency(self, shares: Integers, priced_on: Days) -> Integers:
        """Positions in `currencies`, for prices with one row a day and one column a share."""
        return self._on(self._currency, self._changing["currency"], shares, priced_on)

    def market(self, shares: Integers, days: Days) -> Integers:
        """Positions in `markets`, by day and share. A market is a listing country, or else a currency."""
        each = np.broadcast_to(days[:, None], (len(days), len(shares)))
        return self._on(self._market, self._changing["market"], shares, each)

    def _on(self, by_row: Integers, ever_changes: Flags, shares: Integers, days: Days) -> Integers:
        codes = np.tile(by_row[self._first_row[shares]], (len(days), 1))
        changing = np.flatnonzero(ever_changes[shares])
        if len(changing):
            codes[:, changing] = by_row[self.rows_or_first(shares[changing], days[:, changing])]
        return codes

    def country(self, shares: Integers, days: Days) -> Integers:
        """Positions in `countries`, or -1 where none is given."""
        return self._country[self.rows_or_first(shares, days)]


def _arranged(table: pa.Table, identities: Identities, events: Events) -> tuple[DatedRows, Integers]:
    """The rows by share and date, and where each stands in the table.

    A renamed share keeps its terms, unless newer ones were filed under the new id ahead of the day.
    """
    days = days_of(table["date"])
    shares = identities.shares_of(table["id"], days)
    dated = DatedRows(shares, days)
    # An id that has had a final event was another company's.
    handovers = [
        handover
        for handover in identities.handovers
        if handover.displaced >= 0 and np.isnat(events.final_day[handover.displaced])
    ]
    if not handovers:
        return dated, dated.order
    renamed = np.array([handover.share for handover in handovers])
    renamed_on = np.array([handover.day for handover in handovers], days.dtype)
    own = dated.last(renamed, renamed_on)
    filed_ahead = dated.last(np.array([handover.displaced for handover in handovers]), renamed_on)
    newer = (filed_ahead >= 0) & (dated.days[filed_ahead] >= dated.days[own])
    rows = np.append(np.arange(len(table)), dated.order[filed_ahead[newer]])
    dated = DatedRows(np.append(shares, renamed[newer]), np.append(days, renamed_on[newer]))
    return dated, rows[dated.order]
