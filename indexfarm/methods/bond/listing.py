"""The list step: sorts the input into a universe for each shard. It knows no rule of any index.

Later steps are keyed on what it sets, so a corrected bond leaves the other shards alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import (
    EXCHANGE,
    FACTOR,
    IMPAIRMENTS,
    PAYDOWNS,
    SCHEDULED,
    factors_as_paydowns,
    has_type,
    in_order,
    joined,
    of_type,
)
from indexfarm.bonds.faults import impossible_terms
from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    as_day,
    codes_of,
    days_of,
    flags_of,
    floats_of,
    is_among,
    latest_rows,
    positions_in,
    whole,
    with_codes,
)
from indexfarm.conventions.columns import NAMED, Coded, Remark, looked_up, sentences
from indexfarm.methods.bond.blocks import Period, adopted_of, decisions_of, named_in, periods_of
from indexfarm.methods.bond.doubts import DOUBTS
from indexfarm.methods.bond.universe import CODED, ROWS, Listing
from indexfarm.methods.params import Params
from indexfarm.methods.shards import buckets_of
from indexfarm.methods.steps import Work

SHUT = pa.schema([("date", pa.date32()), ("currency", pa.string())])

_PRICES = pa.schema({"date": pa.date32(), "id": pa.string(), "bid": pa.float64(), "ask": pa.float64()})
_EARLIEST = 1 << 24


class ListParams(Params):
    shards: list[int]
    of_shards: int
    until: date
    """The last period's exchanges count up to this day."""
    skipped: list[date]
    """The Selection Days that a decision skips."""
    overridden: list[date]
    """The Selection Days with a manual price, which opens no market."""
    lists_all: bool = False
    """Also the bonds without a price, which no index can select."""


def scheduled(work: Work) -> dict[str, pa.Table]:
    """The scheduled step: the events that are known from issue. No other step reads later events."""
    return {"events": in_order(of_type(work.table("events"), SCHEDULED))}


def shut(work: Work) -> dict[str, pa.Table]:
    """The shut step: as `shut` of the list step, for a Selection Day whose rebalance is still to come."""
    day = date.fromisoformat(work.params["day"])
    currencies = _shut_markets(work, day, work.params["is_skipped"])
    return {"shut": pa.table([[day] * len(currencies), currencies], schema=SHUT)}


def list_bonds(work: Work) -> dict[str, pa.Table]:
    """Sets the TABLES of each shard, `doubts`, and the markets that are `shut` on a Selection Day."""
    params = ListParams.of(work)
    listing, outputs = listed(work)
    shards = (buckets_of(listing.terms["id"]) % params.of_shards)[listing.rows["terms"].to_numpy()]
    for shard in params.shards:
        outputs |= {
            f"{name} {shard}": table for name, table in listing.only(shards == shard).tables().items()
        }
    return outputs


def listed(work: Work) -> tuple[Listing, dict[str, pa.Table]]:
    """Needs `bonds` and `events` so far, the `scheduled` events, and the prices of each Selection Day."""
    params = ListParams.of(work)
    periods = periods_of(work)
    happened = work.table("events")
    events = joined([happened.filter(~has_type(happened, SCHEDULED)), work.table("scheduled")])
    terms = _Dated(_terms_with_successors(work, events))
    days = [_SelectionDay(work, terms, period, params) for period in periods]
    rows = _Rows(terms, days)
    rows.factors = _unpaid(work, rows, events)
    rows.add_successors(events, [*(period.day for period in periods[1:]), params.until])
    calls = (
        work.table("calls").sort_by([("id", "ascending"), ("date", "ascending")])
        if work.has("calls")
        else None
    )
    doubts = [row | {"period": number} for number, day in enumerate(days) for row in day.doubts()]
    closed = [{"date": day.day, "currency": currency} for day in days for currency in day.shut]
    outputs = {"doubts": pa.Table.from_pylist(doubts, DOUBTS), "shut": pa.Table.from_pylist(closed, SHUT)}
    return rows.listing(_bearing_on(periods[0], events), calls), outputs


def _terms_with_successors(work: Work, events: pa.Table) -> pa.Table:
    """A step that has only some shards of `bonds` looks up the successors that are in the others."""
    terms = work.coded("bonds", CODED)
    successors = of_type(events, [EXCHANGE])["successor"].drop_null().unique()
    params = ListParams.of(work)
    others = successors.filter(~np.isin(buckets_of(successors) % params.of_shards, params.shards))
    if not len(others):
        return terms
    return pa.concat_tables([terms, with_codes(work.rows_of("all bonds", others.to_pylist()), CODED)])


def _bearing_on(first: Period, events: pa.Table) -> pa.Table:
    """Without the partial repayments that the amounts reflect. A bond's last factor is still needed."""
    is_past = days_of(events["date"]) <= as_day(first.selection_day)
    values = floats_of(events["value"])
    reflected = is_past & has_type(events, ["paydown"]) & (values != 100)
    factors = np.flatnonzero(is_past & has_type(events, [FACTOR]) & (values != 0))
    codes, ids = codes_of(events["id"].take(factors))
    reflected[factors] = True
    reflected[factors[latest_rows(events["date"].take(factors), codes, len(ids))]] = False
    return in_order(events.filter(~reflected))


class _Dated:
    """The rows of `bonds`, to look up by bond and day. A bond's number is its place among the ids."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table
        self.numbers, self.ids = codes_of(table["id"])
        self.days = days_of(table["date"])
        self.currency = Coded.of(table["currency"])
        stamps = _stamps(self.numbers, self.days)
        self._order = np.argsort(stamps)
        self._stamps = stamps[self._order]

    def on(self, numbers: Integers, days: Days | np.datetime64) -> Integers:
        """Each bond's last row by its day, or -1."""
        rows = looked_up(self._order, np.searchsorted(self._stamps, _stamps(numbers, days), "right") - 1, -1)
        return np.where(looked_up(self.numbers, rows, -2) == numbers, rows, -1)

    def ranks(self, numbers: Integers) -> Integers:
        """In the order of their ids. Only these are sorted, as most of a large universe may have no price."""
        distinct = np.flatnonzero(np.bincount(numbers))
        ranks = np.empty(len(self.ids), np.int64)
        ranks[distinct[pc.sort_indices(self.ids.take(distinct)).to_numpy()]] = np.arange(len(distinct))
        return ranks[numbers]


def _stamps(numbers: Integers, days: Days | np.datetime64) -> Integers:
    return np.asarray((numbers.astype(np.int64) << 32) + (days.astype(np.int64) + _EARLIEST))


class _SelectionDay:
    """The bonds that are listed on it, by `numbers`, with their terms' rows and their prices."""

    def __init__(self, work: Work, terms: _Dated, period: Period, params: ListParams) -> None:
        self.day = period.selection_day
        self._work = work
        self._terms = terms
        self._rows = terms.on(np.arange(len(terms.ids)), as_day(self.day))
        self._quotes = np.full((3, len(terms.ids)), np.nan)
        self._without_terms = self._quote(self._prices("prices"))
        self.shut = self._shut(self.day in params.skipped, self.day in params.overridden)
        is_shut = looked_up(terms.currency.isin(self.shut), self._rows, False)
        announced = np.zeros(len(terms.ids) + 1, np.bool_)
        announced[positions_in(named_in(work, period), terms.ids)] = True
        wanting = np.isnan(self._quotes[0]) & (is_shut | announced[:-1])
        if wanting.any() and work.has(f"earlier prices {self.day}"):
            self._quote(self._last_earlier_prices(), wanting)
        if adopted := adopted_of(work, period):
            # One that is repaid has only its cash, and needs no price.
            repaid = is_among(terms.ids, adopted.ids.filter(adopted.faces == 0)) & np.isnan(self._quotes[0])
            self._quotes[:, repaid] = [[0.0], [np.nan], [0]]
        counts = ~wanting | is_shut
        for fix in decisions_of(work, "fix_price"):
            number = terms.ids.index(fix.id).as_py()
            if fix.date == self.day and number >= 0:
                self._quotes[:, number] = fix.value or 0.0, np.nan, 0
                counts[number] = True
        priced = counts & ~np.isnan(self._quotes[0])
        is_listed = (self._rows >= 0) & (priced | announced[:-1] | params.lists_all)
        if len(params.shards) < params.of_shards:
            is_listed &= np.isin(buckets_of(terms.ids) % params.of_shards, params.shards)
        self.numbers = np.flatnonzero(is_listed)
        self.rows = self._rows[self.numbers]
        self.priced = priced[self.numbers]
        self.announced = announced[self.numbers] & (adopted is None)  # Adopted ids are those of the day.
        self.bids, self.asks, self.ages = self._quotes[:, self.numbers]
        del self._rows, self._quotes

    def _prices(self, name: str) -> pa.Table:
        """In one table, as each look-up passes over all the ids."""
        pieces = self._work.chunks(f"{name} {self.day}", _PRICES.names)
        return pa.concat_tables([_PRICES.empty_table(), *(piece.cast(_PRICES) for piece in pieces)])

    def _last_earlier_prices(self) -> pa.Table:
        rows = self._prices("earlier prices")
        codes, ids = codes_of(rows["id"])
        return rows.take(latest_rows(rows["date"], codes, len(ids)))

    def _quote(self, prices: pa.Table, wanted: Flags | None = None) -> pa.ChunkedArray:
        """Returns the ids that have no terms by the day."""
        numbers = positions_in(prices["id"], self._terms.ids)
        known = looked_up(self._rows >= 0 if wanted is None else wanted, numbers, False)
        ages = (as_day(self.day) - days_of(prices["date"])).astype(np.int64)
        for quotes, given in zip(
            self._quotes, (floats_of(prices["bid"]), floats_of(prices["ask"]), ages), strict=True
        ):
            quotes[numbers[known]] = given[known]
        return prices["id"].take(np.flatnonzero(~known))

    def _shut(self, is_skipped: bool, is_overridden: bool) -> list[str]:
        """A step with only some shards asks about the others, if a market is silent in its own."""
        currency = self._terms.currency
        known = self._rows >= 0
        listed, priced = (
            set(compress(currency.names, np.bincount(currency.codes[self._rows[among]])))
            for among in (known, known & ~np.isnan(self._quotes[0]))
        )
        silent = listed if is_skipped or is_overridden else listed - priced
        if silent and self._work.has(f"all prices {self.day}"):
            silent &= set(_shut_markets(self._work, self.day, is_skipped))
        return sorted(silent)

    def doubts(self) -> Iterator[dict[str, Any]]:
        unknown = self._without_terms
        for place, id in enumerate(unknown.sort()[:NAMED].to_pylist()):
            yield {"check": "no_terms", "id": id, "count": 0 if place else len(unknown)}


def _shut_markets(work: Work, day: date, is_skipped: bool) -> list[str]:
    """The currencies in which no bond is priced. On a day that a decision skips, every market is shut."""
    terms = work.table("all bonds", ["date", "id", "currency"])
    ids = whole(work.table(f"all prices {day}", ["id"])["id"])[: 0 if is_skipped else None]
    numbers = np.where(days_of(terms["date"]) <= as_day(day), positions_in(terms["id"], ids), -1)
    rows = latest_rows(terms["date"], numbers, len(ids))
    priced = terms["currency"].take(rows[rows >= 0]).unique().to_pylist()
    return sorted(set(terms["currency"].unique().to_pylist()) - set(priced))


@dataclass(frozen=True, eq=False)
class _Successors:
    """One generation of them."""

    terms: Integers
    periods: Integers
    predecessors: Integers
    days: Days
    ratios: Floats


class _Rows:
    """Builds the rows of a listing."""

    def __init__(self, terms: _Dated, days: Sequence[_SelectionDay]) -> None:
        self.terms = terms
        self._days = days
        self.periods = np.repeat(np.arange(len(days)), [len(day.rows) for day in days])
        ranks = terms.ranks(np.concatenate([day.numbers for day in days]))
        self._order = np.argsort((self.periods << 32) + ranks)
        self.rows: Integers = self._joined("rows")
        self.selection_days = np.array([day.day for day in days], "datetime64[D]")
        self.factors = np.ones(len(self.rows))
        self._successors: list[_Successors] = []
        self._faults: dict[int, str] = {}

    def _joined(self, name: str) -> Any:
        """By period and id."""
        return np.concatenate([getattr(day, name) for day in self._days])[self._order]

    def add_successors(self, events: pa.Table, last_days: Sequence[date]) -> None:
        """Section 4: a row for each bond that another is exchanged for by the end of its period.

        An exchange by the Selection Day is followed only for a bond that was announced.
        """
        exchanges = in_order(of_type(events, [EXCHANGE]))
        exchanged = positions_in(self.terms.ids, exchanges["id"])
        dates = days_of(exchanges["date"])
        lasts = np.array(last_days, "datetime64[D]")
        periods: Integers = self.periods
        rows, first = self.rows, 0
        since = np.where(self._joined("announced"), np.datetime64(date.min), self.selection_days[periods])
        while len(rows) and len(exchanges):
            found = exchanged[self.terms.numbers[rows]]
            days = looked_up(dates, found, "NaT")
            old = np.flatnonzero((days > since) & (days <= lasts[periods]))
            if not len(old):
                return
            due = exchanges.take(found[old])
            as_of = np.maximum(days[old], self.selection_days[periods[old]])
            new = self.terms.on(positions_in(due["successor"], self.terms.ids), as_of)
            faults = sentences(self._obstacles(rows[old], new, due, events), len(old))
            sound = flags_of(faults.is_null())
            for place in np.flatnonzero(~sound).tolist():
                exchange = f"{due['id'][place]} for {due['successor'][place]} on {days[old[place]]}"
                self._faults[first + old[place]] = (
                    f"The exchange of {exchange} cannot be followed: {faults[place]}."
                )
            ratios = np.nan_to_num(floats_of(due["value"]), nan=100) / 100
            old = old[sound]
            added = _Successors(new[sound], periods[old], first + old, days[old], ratios[sound])
            self._successors.append(added)
            rows, periods, since, first = added.terms, added.periods, added.days, first + len(rows)

    def _obstacles(self, old: Integers, new: Integers, due: pa.Table, events: pa.Table) -> Iterator[Remark]:
        known = new >= 0
        yield Remark(~known, "as for the successor, the bonds table has no terms for it by then")
        successors = Terms(*_some_rows(self.terms.table, np.where(known, new, old)))
        endings = of_type(events, ["redemption", EXCHANGE]).sort_by("date")
        ended = looked_up(days_of(endings["date"]), positions_in(due["successor"], endings["id"]), "NaT")
        ended = np.fmin(ended, successors.end)
        is_over = known & (ended <= days_of(due["date"]))
        yield Remark(is_over, "as for the successor, it was repaid or exchanged itself on {}", ended)
        for fault in impossible_terms(successors):
            yield Remark(known & fault.applies, "as for the successor, {}", fault.words)
        currency = Coded(self.terms.currency.codes[new], self.terms.currency.names)
        differs = known & (currency.codes != self.terms.currency.codes[old])
        yield Remark(differs, "the successor is in another currency, {}", currency)

    def listing(self, events: pa.Table, calls: pa.Table | None) -> Listing:
        def then(selected: Any, name: str) -> Any:
            return np.concatenate([selected, *(getattr(added, name) for added in self._successors)])

        rows = then(self.rows, "terms")
        selected = len(self.rows)

        def padded(values: Any, blank: object) -> Any:
            return np.append(values, np.full(len(rows) - selected, blank, values.dtype))

        terms, places = _some_rows(self.terms.table, rows)
        predecessors = then(np.full(selected, -1), "predecessors")
        faults = np.full(len(rows), -1)
        faults[list(self._faults)] = np.arange(len(self._faults))
        columns = [
            then(self.periods, "periods"),
            places,
            padded(self._joined("priced"), False),
            padded(self._joined("bids"), np.nan),
            padded(self._joined("asks"), np.nan),
            padded(np.nan_to_num(self._joined("ages")).astype(np.int32), 0),
            padded(self.factors, 1),
            pa.array(predecessors, pa.int32(), mask=predecessors < 0),
            then(np.full(selected, NO_DAY), "days"),
            then(np.ones(selected), "ratios"),
            pa.array(list(self._faults.values()), pa.string()).take(pa.array(faults, mask=faults < 0)),
        ]
        return Listing(terms, pa.table(columns, schema=ROWS), events, calls)


def _some_rows(table: pa.Table, rows: Integers) -> tuple[pa.Table, Integers]:
    """A table of just these rows, and their places in it. `take` would first join all its many pieces."""
    is_wanted = np.bincount(rows, minlength=len(table)) > 0
    return table.filter(is_wanted).combine_chunks(), np.cumsum(is_wanted)[rows] - 1


def _unpaid(work: Work, rows: _Rows, events: pa.Table) -> Floats:
    """A paydown or factor scales the amount outstanding until `bonds` has a row dated on or after it."""
    terms = rows.terms
    paydowns = _paid(factors_as_paydowns(events))
    stamps = _stamps(positions_in(paydowns["id"], terms.ids), days_of(paydowns["date"]))
    order = np.argsort(stamps, kind="stable")
    left = 1 - np.nan_to_num(floats_of(paydowns["value"]))[order] / 100
    stamps = stamps[order]
    numbers = terms.numbers[rows.rows]
    days = rows.selection_days[rows.periods]
    first = np.searchsorted(stamps, _stamps(numbers, terms.days[rows.rows]), "right")
    stop = np.searchsorted(stamps, _stamps(numbers, days), "right")
    # A row that only repeats the one before it restates the amount too. Most are found among the recent ones.
    for name in ("recent snapshots", "earlier snapshots"):
        stale = np.flatnonzero(first < stop)
        if len(stale) and work.has(name):
            ids = terms.ids.take(np.unique(numbers[stale])).to_pylist()
            repeats = work.rows_of(name, ids, ["date", "id"])
            restated = np.sort(_stamps(positions_in(repeats["id"], terms.ids), days_of(repeats["date"])))
            last = np.searchsorted(restated, _stamps(numbers[stale], days[stale]), "right") - 1
            reflected = np.searchsorted(stamps, looked_up(restated, last, np.iinfo(np.int64).min), "right")
            first[stale] = np.maximum(first[stale], reflected)
    factors = np.ones(len(numbers))
    stale = np.flatnonzero(first < stop)
    while len(stale):
        factors[stale] *= left[first[stale]]
        first[stale] += 1
        stale = stale[first[stale] < stop[stale]]
    return factors


def _paid(events: pa.Table) -> pa.Table:
    """The paydowns, but for those that were scheduled for a bond that had stopped paying."""
    paydowns = in_order(of_type(events, PAYDOWNS))
    impairments = of_type(events, IMPAIRMENTS).sort_by("date")
    flat_from = looked_up(
        days_of(impairments["date"]), positions_in(paydowns["id"], impairments["id"]), "NaT"
    )
    return paydowns.filter(
        ~(is_among(paydowns["type"], SCHEDULED) & (days_of(paydowns["date"]) >= flat_from))
    )
