"""The bonds of a block as they stand on each Selection Day: their terms, prices, events and successors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import (
    EVENTS,
    EXCHANGE,
    NEW_COUPONS,
    PAYDOWNS,
    factors_as_paydowns,
    in_order,
    joined,
    of_type,
)
from indexfarm.bonds.faults import impossible_terms
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    codes_of,
    days_of,
    flags_of,
    floats_of,
    is_among,
    positions_in,
    whole,
)
from indexfarm.conventions.columns import Coded, Remark, any_of, integers_of, looked_up
from indexfarm.conventions.issuers import keys_of_names
from indexfarm.conventions.ratings import SCALES
from indexfarm.methods.bond.blocks import (
    Period,
    decisions_of,
    key_of,
    latest,
    of_shards,
    periods_of,
    starts_of,
)
from indexfarm.methods.decisions import Decision
from indexfarm.methods.shards import buckets_of
from indexfarm.methods.steps import Work

TABLES = ("terms", "rows", "events", "calls")
CODED = (
    *("issuer", "issuer_type", "currency", "country", "country_of_risk", "coupon_type", "day_count"),
    *("security_type", "features"),
    *(f"{subject}rating_{agency}" for subject in ("", "issuer_") for agency in SCALES),
)
"""The texts with few distinct values, which the rules test as codes."""

ROWS = pa.schema(
    [
        ("period", pa.int32()),
        ("terms", pa.int32()),
        ("priced", pa.bool_()),
        ("bid", pa.float64()),
        ("ask", pa.float64()),
        ("age", pa.int32()),
        ("factor", pa.float64()),
        ("predecessor", pa.int32()),
        ("exchanged_on", pa.date32()),
        ("ratio", pa.float64()),
        ("fault", pa.string()),
    ]
)
"""A row for each bond and period, by period and id. Those of successors follow.

terms         its row of `bonds`
priced        whether the bid counts for the selection. One that does not is an announced bond's last
age           that of the bid, in calendar days
factor        the part of the amount outstanding that has not been repaid since that row
predecessor   for a successor: the row that is `exchanged_on` a day for `ratio` times its face of this one
fault         why the bond's exchange cannot be followed
"""


@dataclass(frozen=True, eq=False)
class Listing:
    """A universe as it is stored."""

    terms: pa.Table
    rows: pa.Table
    events: pa.Table
    calls: pa.Table | None

    @classmethod
    def of(cls, work: Work) -> Self:
        """That of the step's shards, one after another."""
        terms = [work.coded(f"terms {shard}", CODED) for shard in work.params["shards"]]
        rows, events, calls = (list(of_shards(work, name)) for name in TABLES[1:])
        if len(rows) == 1:
            return cls(terms[0], rows[0], events[0], calls[0] if calls else None)
        moved = (
            _renumbered(table, integers_of(table["terms"]) + first_terms, _predecessors(table, first_row))
            for table, first_terms, first_row in zip(rows, starts_of(terms), starts_of(rows), strict=False)
        )
        all_terms, all_rows = (pa.concat_tables(tables).combine_chunks() for tables in (terms, moved))
        return cls(all_terms, all_rows, _each_once(events), _each_once(calls) if calls else None)

    def tables(self) -> dict[str, pa.Table]:
        return {name: getattr(self, name) for name in TABLES if getattr(self, name) is not None}

    @cached_property
    def origins(self) -> Integers:
        """For each row, that of the bond which is selected: its own, or the first of its predecessors."""
        predecessors = integers_of(self.rows["predecessor"], -1)
        origins = np.arange(len(predecessors))
        for row in np.flatnonzero(predecessors >= 0).tolist():
            origins[row] = origins[predecessors[row]]
        return origins

    def only(self, kept: Flags) -> "Listing":
        """Some rows with their successors, and no more of the terms and events than these need.

        The terms come in the order of their first use, so that of their loading leaves no trace.
        """
        kept = kept[self.origins]
        rows = self.rows.take(np.flatnonzero(kept))
        used = whole(rows["terms"]).dictionary_encode()
        terms = pa.table(
            [_recoded(whole(column)) for column in self.terms.take(used.dictionary).columns],
            self.terms.column_names,
        )
        predecessors = looked_up(np.cumsum(kept) - 1, integers_of(rows["predecessor"], -1), -1)
        rows = _renumbered(rows, integers_of(used.indices), predecessors)
        calls = self.calls and self.calls.filter(is_among(self.calls["id"], terms["id"]))
        return Listing(terms, rows, events_of(terms["id"], self.events), calls or None)


def _each_once(tables: Sequence[pa.Table]) -> pa.Table:
    """A successor's rows are also in the shard of its predecessor."""
    rows = pa.concat_tables(tables)
    return rows.group_by(rows.column_names, use_threads=False).aggregate([])


def _predecessors(rows: pa.Table, first_row: int) -> Integers:
    return integers_of(rows["predecessor"], -1 - first_row) + first_row


def _renumbered(rows: pa.Table, terms: Integers, predecessors: Integers) -> pa.Table:
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    columns["terms"] = terms.astype(np.int32)
    columns["predecessor"] = pa.array(predecessors.astype(np.int32), mask=predecessors < 0)
    return pa.table(columns)


def _recoded(column: pa.Array) -> pa.Array:
    return codes_with(column.indices, column.dictionary) if pa.types.is_dictionary(column.type) else column


def codes_with(codes: Integers | pa.Array, texts: pa.Array) -> pa.Array:
    """A column with just the texts that it uses, so that other bonds leave no trace in it."""
    used = (codes if isinstance(codes, pa.Array) else pa.array(codes)).dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, texts.take(used.dictionary), safe=False)


def events_of(ids: pa.Array | pa.ChunkedArray, events: pa.Table) -> pa.Table:
    """Those of some bonds, and every exchange that has led to one of them."""
    mine = is_among(events["id"], ids)
    exchanges = np.flatnonzero(is_among(events["type"], [EXCHANGE]) & ~mine)
    while len(ids) and len(exchanges):
        leads_here = is_among(events["successor"].take(exchanges), ids)
        mine[exchanges[leads_here]] = True
        ids = events["id"].take(exchanges[leads_here])
        exchanges = exchanges[~leads_here]
    return events.filter(mine)


def removals(decisions: Sequence[Decision]) -> pa.Table:
    """As events."""
    return pa.Table.from_pylist([{"date": d.date, "id": d.id, "type": d.type} for d in decisions], EVENTS)


class Universe(Terms):
    """Each array has an entry for every row of the listing, so a rule tests all periods at once."""

    def __init__(self, listing: Listing, periods: Sequence[Period], removed: Sequence[Decision] = ()) -> None:
        rows = listing.rows
        self._terms_rows = integers_of(rows["terms"])
        self.listing = listing
        self.periods = periods
        self.removed = removed
        self.period = integers_of(rows["period"])
        super().__init__(listing.terms, self._terms_rows, on=self.of_periods("selection_day")[self.period])
        self.priced = flags_of(rows["priced"])
        self.bid = floats_of(rows["bid"])
        self.ask = floats_of(rows["ask"])
        self.age = integers_of(rows["age"])
        self.predecessors = integers_of(rows["predecessor"], -1)
        self.is_successor: Flags = self.predecessors >= 0
        self.exchanged_on = days_of(rows["exchanged_on"])
        self.ratios = floats_of(rows["ratio"])
        codes, self.distinct_ids = codes_of(listing.terms["id"])
        self.id_codes: Integers = codes[self._terms_rows]

    def only(self, kept: Flags) -> "Universe":
        return Universe(self.listing.only(kept), self.periods, self.removed)

    def ids(self, rows: Integers | slice = slice(None)) -> pa.Array:
        return self.distinct_ids.take(self.id_codes[rows])

    @cached_property
    def shards(self) -> Integers:
        """Of MAX_SHARDS. A successor stays in that of the bond which is selected."""
        return buckets_of(self.distinct_ids).astype(np.int64)[self.id_codes[self.listing.origins]]

    @cached_property
    def currency(self) -> Coded:
        return self.coded("currency").in_order()

    def described(self, rows: Integers) -> dict[str, pa.Array]:
        """The texts that a composition shows, as codes."""
        texts = {name: self.coded(name) for name in ("currency", "issuer", "issuer_type")} | {
            "country": self.country
        }
        columns = {
            name: codes_with(by.codes[rows], pa.array(by.names, pa.string())) for name, by in texts.items()
        }
        return {"id": codes_with(self.id_codes[rows], self.distinct_ids)} | columns

    def dates(self, name: str) -> Days:
        """A field of `Period`."""
        return self.kept(f"period's {name}", lambda: self.of_periods(name)[self.period])

    def of_periods(self, name: str) -> Days:
        return np.array([getattr(period, name) for period in self.periods], "datetime64[D]")

    @cached_property
    def opening(self) -> Flags:
        """The rows that are held from the Rebalance Day: the selected bond, or its successor by then."""
        by_then = self.exchanged_on <= self.dates("day")
        opening: Flags = by_then | ~self.is_successor
        opening[self.predecessors[by_then]] = False
        return opening

    def resolved(self, rows: Integers) -> pa.Table:
        """For a `Valuation`. Each row of terms is worked out once, or twice if it switches to floating."""
        terms = self.listing.terms
        days = [NO_DAY, np.datetime64(date.max)] if self.switched.any() else [NO_DAY]
        each = self.kept(
            "resolved",
            lambda: pa.concat_tables(resolved(Terms(terms, on=day)) for day in days).combine_chunks(),
        )
        held_from = np.fmax(self.exchanged_on[rows], self.of_periods("selection_day")[self.period[rows]])
        taken = each.take(self._terms_rows[rows] + len(terms) * self.switched[rows])
        return taken.append_column("id", self.ids(rows)).append_column("held_from", pa.array(held_from))

    @cached_property
    def events(self) -> pa.Table:
        return factors_as_paydowns(joined([self.listing.events, removals(self.removed)]))

    @cached_property
    def exchanges(self) -> pa.Table:
        return in_order(of_type(self.listing.events, [EXCHANGE])).sort_by("date")

    def first_event(self, types: Sequence[str], among: Flags | None = None) -> Days:
        """A paydown counts only if it repays all."""
        owners, kinds, values = self._event_columns
        chosen = kinds.isin(types) & (owners >= 0)
        chosen &= ~kinds.isin(PAYDOWNS) | (values == 100) if among is None else among
        first = np.full(len(self.distinct_ids), NO_DAY)
        np.fmin.at(first, owners[chosen], days_of(self.events["date"])[chosen])
        return first[self.id_codes]

    @cached_property
    def _event_columns(self) -> tuple[Integers, Coded, Floats]:
        events = self.events
        return (
            positions_in(events["id"], self.distinct_ids),
            Coded.of(events["type"]),
            floats_of(events["value"]),
        )

    def with_successors(self, remark: Remark) -> Iterator[Remark]:
        """The remark, and the same of each bond whose successor by the Rebalance Day it is true of."""
        yield remark
        rows = np.flatnonzero(remark.applies & self.is_successor & self.opening)
        if len(rows):
            successors = np.full(len(self), -1)
            successors[self.listing.origins[rows]] = rows
            ids = self.ids()
            yield Remark(
                successors >= 0,
                "Exchanged for {}: {}",
                lambda origins: ids.take(successors[origins]),
                lambda origins: remark.words(successors[origins]),
            )

    @cached_property
    def faults(self) -> list[Remark]:
        """Impossible terms, and changes of coupon without a value."""
        faults = list(impossible_terms(self))
        blank = np.isnan(self._event_columns[2])
        for name in NEW_COUPONS:
            day = self.first_event([name], blank)
            faults.append(Remark(day <= self.dates("day"), f"its {name} of {{}} has no value", day))
        return faults

    def are_possible(self, rows: Integers) -> Flags:
        """Whether the terms of a few rows can be valued."""
        terms = Terms(self.listing.terms, self._terms_rows[rows], on=self.dates("selection_day")[rows])
        return ~any_of(impossible_terms(terms), len(rows))

    def issued_by(self, issuers: Sequence[str], among: Flags) -> Flags:
        """Which of some bonds are of these issuers, under any of their usual spellings."""
        names = self.coded("issuer")
        used = np.flatnonzero(np.bincount(names.codes[among]))
        keys = keys_of_names([*issuers, *(names.names[code] for code in used.tolist())])
        is_listed = np.zeros(len(names.names), np.bool_)
        is_listed[used] = [key in keys[: len(issuers)] for key in keys[len(issuers) :]]
        return np.asarray(among & is_listed[names.codes])

    @cached_property
    def sovereign(self) -> Flags:
        return self.coded("issuer_type").isin(["sovereign"])

    @cached_property
    def country(self) -> Coded:
        """Section 2.1: that of incorporation for a sovereign, else that of risk."""
        risk = self.coded("country_of_risk")
        return self.coded("country").where(self.sovereign | risk.isin([""]), risk)

    @cached_property
    def amount(self) -> Floats:
        return self.numbers("amount_outstanding") * floats_of(self.listing.rows["factor"])

    def amount_net_of(self, countries: Mapping[str, str]) -> Floats:
        """Section 2.1: these governments' bonds in their own currencies, less the central bank's part."""
        return self.kept(f"net of {countries}", partial(self._net_of, countries))

    def _net_of(self, countries: Mapping[str, str]) -> Floats:
        netted = np.zeros(len(self), np.bool_)
        for currency, country in countries.items():
            netted |= self.coded("currency").isin([currency]) & self.coded("country").isin([country])
        netted &= self.sovereign & ~self.securitized
        return self.amount - np.nan_to_num(self.numbers("central_bank_holdings")) * netted


def universe_key(work: Work) -> object:
    inputs = (f"{name} {shard}" for shard in work.params["shards"] for name in TABLES)
    removed = [row for row in work.params.get("decisions", ()) if row["type"] == "remove"]
    return key_of(work, inputs, work.settings["periods"], removed)


def universe_of(work: Work) -> Universe:
    """That of the step's shards."""
    return latest(
        "universe",
        universe_key(work),
        lambda: Universe(Listing.of(work), periods_of(work), decisions_of(work, "remove")),
    )
