"""What a checkpoint keeps of the input, so that a later step reads only the recent rows.

A price, a share's terms or an attribute counts until the next, however old it is. So the last row of each id
is kept, and the last before each rename or event, after which its rows may be another share's or be ignored.
"""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    Days,
    Flags,
    Integers,
    as_day,
    codes_of,
    days_of,
    latest_rows,
    positions_in,
)
from indexfarm.conventions.spans import DAY
from indexfarm.methods.equity.market.actions import DISTRIBUTIONS
from indexfarm.methods.equity.market.dated_rows import DatedRows
from indexfarm.methods.equity.market.events import EVENTS
from indexfarm.methods.equity.market.identities import renames_in
from indexfarm.methods.equity.market.listings import Listings
from indexfarm.methods.fields.values import ATTRIBUTES, COMPANY_FIELDS
from indexfarm.methods.steps import STATE, Work

_ADJUSTMENT_DAYS = f"{STATE} adjustment days"
_PRICE_COLUMNS = ("date", "id", "close")


def rows_in(work: Work, table: str, columns: Sequence[str] | None = None) -> pa.Table:
    """An input table, with the earlier rows of a checkpoint."""
    rows = work.table(table, columns)
    if not work.has(f"{STATE} {table}"):
        return rows
    return pa.concat_tables([work.table(f"{STATE} {table}", columns).cast(rows.schema), rows])


def prices_in(work: Work) -> Iterator[pa.Table]:
    if work.has(f"{STATE} equity_prices"):
        yield work.table(f"{STATE} equity_prices")
    yield from work.chunks("equity_prices")


def attributes_in(work: Work) -> pa.Table | None:
    return rows_in(work, ATTRIBUTES) if work.has(ATTRIBUTES) else None


def adjustment_days_in(work: Work, later: Sequence[date]) -> Days:
    earlier = work.table(_ADJUSTMENT_DAYS)["date"].to_pylist() if work.has(_ADJUSTMENT_DAYS) else []
    return np.array([*earlier, *later], "datetime64[D]")


def earlier_rows(
    work: Work, before: date, adjustment_days: Days, field_names: Sequence[str]
) -> dict[str, pa.Table]:
    """The tables of a checkpoint that the functions above read. They do not depend on the rows' order."""
    every_action = rows_in(work, "corporate_actions")
    actions = _before(every_action, before)
    cuts = _Cuts(actions)
    no_prices = pa.table(
        [pa.nulls(0, kind) for kind in (pa.date32(), pa.string(), pa.float64())], _PRICE_COLUMNS
    )
    pieces = (_before(chunk.select(_PRICE_COLUMNS), before) for chunk in prices_in(work))
    lasts = (piece.filter(cuts.are_last(piece)).cast(no_prices.schema) for piece in pieces)
    prices = pa.concat_tables([no_prices, *lasts])
    prices = prices.filter(cuts.are_last(prices))
    equities = _sorted(_before(rows_in(work, "equities", Listings.COLUMNS), before))
    tables = {
        "equity_prices": prices,
        "equities": equities.filter(cuts.are_last(equities) | _change_money(equities)),
        "corporate_actions": actions.filter(
            ~_are_priced_in(actions, prices, cuts) | _are_last_dividends(actions)
        ),
    }
    attributes = attributes_in(work)
    if attributes is not None:
        attributes = _before(attributes, before)
        named = (
            attributes.filter(pc.equal(attributes["name"], name)) for name in {*field_names, *COMPANY_FIELDS}
        )
        tables[ATTRIBUTES] = pa.concat_tables(rows.filter(cuts.are_last(rows)) for rows in named)
    event_days = days_of(every_action["date"])[positions_in(every_action["type"], EVENTS) >= 0]
    lapse_on = np.isin(np.arange(len(adjustment_days)), adjustment_days.searchsorted(event_days))
    kept = {f"{STATE} {name}": _sorted(rows) for name, rows in tables.items()}
    return kept | {_ADJUSTMENT_DAYS: pa.table({"date": adjustment_days[lapse_on]})}


class _Cuts:
    """For each id, the days after which its rows do not simply replace those before."""

    def __init__(self, actions: pa.Table) -> None:
        events = actions.filter(positions_in(actions["type"], EVENTS) >= 0)
        cuts = list(zip(events["id"].to_pylist(), events["date"].to_pylist(), strict=True))
        for rename in renames_in(actions):
            days = (rename.day - date.resolution, rename.day)
            cuts += [(id, day) for id in (rename.old, rename.new) for day in days]
        codes, self._ids = codes_of(pa.array([id for id, _ in cuts], pa.string()))
        self._dated = DatedRows(codes, np.array([day for _, day in cuts], "datetime64[D]"))

    def stretches(self, ids: pa.Array | pa.ChunkedArray, days: Days) -> tuple[Integers, int]:
        """For each row a number, which those of one id between two cuts share, and a bound on them."""
        codes, distinct = codes_of(ids)
        cut = positions_in(distinct, self._ids)[codes]
        rows = np.flatnonzero(cut >= 0)
        numbers = codes.astype(np.int64)
        numbers[rows] = len(distinct) + cut[rows] + self._dated.stop(cut[rows], days[rows] - DAY)
        return numbers, len(distinct) + len(self._ids) + len(self._dated.codes) + 1

    def are_last(self, rows: pa.Table) -> Flags:
        last = latest_rows(rows["date"], *self.stretches(rows["id"], days_of(rows["date"])))
        flags = np.zeros(len(rows), np.bool_)
        flags[last[last >= 0]] = True
        return flags


def _are_priced_in(actions: pa.Table, prices: pa.Table, cuts: _Cuts) -> Flags:
    """The distributions after which the share has had a close, so that no carried price is cut by them."""
    ex_days, priced_on = days_of(actions["date"]), days_of(prices["date"])
    ids = pa.chunked_array([*actions["id"].chunks, *prices["id"].chunks], pa.string())
    numbers, count = cuts.stretches(ids, np.append(ex_days - DAY, priced_on))
    last_close = np.full(count, as_day(date.min))
    last_close[numbers[len(actions) :]] = priced_on
    is_distribution = positions_in(actions["type"], DISTRIBUTIONS) >= 0
    return np.asarray(is_distribution & (last_close[numbers[: len(actions)]] >= ex_days))


def _are_last_dividends(actions: pa.Table) -> Flags:
    """Those of each id's last ex date, with which the checks compare the next."""
    is_dividend = positions_in(actions["type"], ["dividend"]) >= 0
    codes, ids = codes_of(actions["id"])
    days = days_of(actions["date"])
    last = np.full(len(ids), as_day(date.min))
    np.maximum.at(last, codes[is_dividend], days[is_dividend])
    return np.asarray(is_dividend & (days == last[codes]))


def _change_money(equities: pa.Table) -> Flags:
    """The rows, by id and date, that start a currency or a domicile: an old price or dividend needs them."""
    changes = np.zeros(len(equities), np.bool_)
    for name in ("id", "currency", "country"):
        changes |= np.diff(codes_of(equities[name])[0], prepend=-2) != 0
    return changes


def _before(rows: pa.Table, day: date) -> pa.Table:
    is_earlier = days_of(rows["date"]) < as_day(day)
    return rows if is_earlier.all() else rows.filter(is_earlier)


def _sorted(rows: pa.Table) -> pa.Table:
    keys = [name for name in ("id", "date", "type", "reference", "name") if name in rows.column_names]
    return rows.sort_by([(name, "ascending") for name in keys])
