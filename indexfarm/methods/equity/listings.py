"""The `equities` table. A share is known by its position among the sorted ids."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Integers, codes_of, days_of, floats_of, positions_in


class DatedRows:
    """Finds rows by a code and a date. `order` puts them in that order, and leaves out codes below zero."""

    def __init__(self, codes: Integers, days: Days, tie_break: Integers | None = None) -> None:
        keys = _keys(codes, days)
        order = np.lexsort((keys,) if tie_break is None else (tie_break, keys))
        self.order = order[codes[order] >= 0]
        self.codes = codes[self.order]
        self.days = days[self.order]
        self._keys = keys[self.order]

    def stop(self, codes: Integers, days: Days) -> Integers:
        """The position after the last row of each code that is dated on or before the day."""
        return np.searchsorted(self._keys, _keys(codes, days), side="right")

    def last(self, codes: Integers, days: Days) -> Integers:
        """The position of that row, or -1."""
        found = self.stop(codes, days) - 1
        if not len(self.codes):
            return found
        return np.where(self.codes[found] == codes, found, -1)


def _keys(codes: Integers, days: Days) -> Integers:
    return np.asarray((codes.astype(np.int64) << 32) + days.view(np.int64))


def sorted_ids(ids: pa.Array | pa.ChunkedArray) -> pa.Array:
    return pc.unique(ids).sort()


class Listings:
    COLUMNS = (
        *("date", "id", "security_type", "currency", "country", "listing_country"),
        *("free_float_shares", "dividend_yield"),
    )

    def __init__(self, table: pa.Table, ids: pa.Array) -> None:
        self.ids = ids
        self.names: list[str] = ids.to_pylist()
        self.dated = DatedRows(positions_in(table["id"], ids), days_of(table["date"]))
        self.table = table.take(self.dated.order)
        self.free_float_shares = floats_of(self.table["free_float_shares"])
        self.currencies: list[str] = sorted_ids(self.table["currency"]).to_pylist()
        self._currency = positions_in(self.table["currency"], self.currencies)
        self._country, self.countries = codes_of(self.table["country"])
        self._first_row = np.searchsorted(self.dated.codes, np.arange(len(ids)))
        self._redenominated = np.zeros(len(ids), np.bool_)
        self._redenominated[
            self.dated.codes[self._currency != self._currency[self._first_row[self.dated.codes]]]
        ] = True

    def _rows_or_first(self, shares: Integers, days: Days) -> Integers:
        """Prices and actions can be older than a share's first row."""
        return np.maximum(self.dated.stop(shares, days) - 1, self._first_row[shares])

    def currency(self, shares: Integers, priced_on: Days) -> Integers:
        """Positions in `currencies`, for prices with one row a day and one column a share."""
        codes = np.tile(self._currency[self._first_row[shares]], (len(priced_on), 1))
        changing = np.flatnonzero(self._redenominated[shares])
        if len(changing):
            codes[:, changing] = self._currency[self._rows_or_first(shares[changing], priced_on[:, changing])]
        return codes

    def country(self, shares: Integers, days: Days) -> Integers:
        """Positions in `countries`. Each share must have a row."""
        return self._country[self._rows_or_first(shares, days)]
