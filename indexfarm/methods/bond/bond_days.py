"""Each bond's figures on each day of its period, per 100 of face. They know no index."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import (
    EXCHANGE,
    FACTOR,
    NEW_COUPONS,
    PAYDOWNS,
    SCHEDULED,
    has_type,
    in_order,
    joined,
    of_type,
)
from indexfarm.bonds.market import Market
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import Days, Floats, Integers, days_of, floats_of, is_among
from indexfarm.conventions.columns import any_of, sentences
from indexfarm.methods.bond.blocks import RowCache, key_of, latest
from indexfarm.methods.bond.market import market_of
from indexfarm.methods.bond.measures import SOURCES, Measure
from indexfarm.methods.bond.prices import LATER_EVENTS, Prices, prices_key, prices_of
from indexfarm.methods.bond.universe import Universe, removals
from indexfarm.methods.steps import Work

MARKET_INPUTS = ("series", "inflation", "curves")

VALUES = ("with_cash", "clean_with_cash", "market_value", "cash", "principal")
"""Per 100 of the first face: what a total and a price return count, the bonds alone, and what they paid."""
FIGURES = ("factor", "price", "dirty", "cash", "principal", "coupon_receivable", "coupon", "accrued")
"""Those of one day: see `Valuation`. With them come `entry_price` and `entry_dirty`, for a new bond."""
DAY = (*FIGURES, "entry_price", "entry_dirty")


def valuation_of(
    bonds: Universe, rows: Integers, events: pa.Table, market: Market, days: Days, settlements: Days
) -> Valuation:
    """The days are `[period, day]`."""
    terms = bonds.resolved(rows)
    return Valuation(terms, events, market, Timeline(days, settlements, bonds.period[rows]))


def faults_by_row(valuation: Valuation, rows: Integers) -> dict[int, str]:
    faulty = np.flatnonzero(any_of(valuation.faults, len(rows)))
    if not len(faulty):
        return {}
    causes = sentences(valuation.faults, len(rows)).take(faulty)
    return dict(zip(rows[faulty].tolist(), causes.to_pylist(), strict=True))


def sum_names(measures: Sequence[Measure]) -> list[str]:
    return [*VALUES, *dict.fromkeys(m.divisor for m in measures), *(measure.name for measure in measures)]


class BondDays:
    def __init__(self, prices: Prices, work: Work) -> None:
        self.prices = prices
        self.bonds = prices.bonds
        self.days = prices.days
        self.settlements = prices.timetable.padded("settlements")
        self.market = replace(market_of(work, prices.timetable.calendars), calls=self.bonds.listing.calls)
        later = joined(work.table(name) for name in LATER_EVENTS if work.has(name))
        sales = removals(self.bonds.removed)
        bids = pa.array([prices.on(sale.id, sale.date) for sale in self.bonds.removed], pa.float64())
        sales = sales.drop_columns("price").append_column("price", bids)
        self.events = joined([self.bonds.listing.events, later.filter(~has_type(later, SCHEDULED)), sales])
        self.unpriced = np.isnan(prices.bids[:, 0])
        self.faults = dict(self._blank_events())
        """By row: why it cannot be valued. What the market lacks is known only of the rows that were."""
        self._daily: dict[tuple[Measure, ...], RowCache] = {}
        self._single_days: dict[int, RowCache] = {}

    def _valuation(self, rows: Integers, columns: slice | list[int] = slice(None)) -> Valuation:
        days, settlements = self.days[:, columns], self.settlements[:, columns]
        return valuation_of(self.bonds, rows, self.events, self.market, days, settlements)

    @cached_property
    def multiples(self) -> Floats:
        """Each row's face for a unit of the selected bond's. A successor's is the face left x the ratio."""
        bonds = self.bonds
        multiples = bonds.ratios.copy()
        successors = np.flatnonzero(bonds.is_successor)
        later = successors[bonds.exchanged_on[successors] > self.days[bonds.period[successors], 0]]
        later = later[~any_of(bonds.faults, len(bonds))[bonds.predecessors[later]]] if len(later) else later
        if len(later):
            periods = bonds.period[later]
            days = np.column_stack([self.days[periods, 0], bonds.exchanged_on[later]])
            settlements = np.maximum(days, self.settlements[periods, :1])
            terms = bonds.resolved(bonds.predecessors[later])
            events = self.events.filter(
                is_among(self.events["id"], terms["id"]) & ~has_type(self.events, [EXCHANGE])
            )
            valuation = Valuation(
                terms, events, self.market, Timeline(days, settlements, np.arange(len(later)))
            )
            multiples[later] *= valuation.accruals["factor"][:, 1]
        for row in successors.tolist():
            multiples[row] *= multiples[bonds.predecessors[row]]
        multiples[~bonds.opening & ~(bonds.exchanged_on > self.days[bonds.period, 0])] = 0
        return multiples

    def _blank_events(self) -> Iterator[tuple[int, str]]:
        """The rows with an event during their period, or one that is scheduled, that lacks its value."""
        bonds = self.bonds
        blank = self.events.filter(np.isnan(floats_of(self.events["value"])))
        for event in in_order(of_type(blank, [*PAYDOWNS, FACTOR, *NEW_COUPONS])).to_pylist():
            day = np.datetime64(event["date"])
            bears = (self.days[:, 0] < day) & ((day <= self.days[:, -1]) | (event["type"] in SCHEDULED))
            is_its = bonds.id_codes == bonds.distinct_ids.index(event["id"]).as_py()
            for row in np.flatnonzero(is_its & bears[bonds.period]).tolist():
                yield row, f"its {event['type']} of {day} has no value"

    def daily(
        self, rows: Integers, measures: Sequence[Measure]
    ) -> Iterator[tuple[slice, Integers, dict[str, Floats]]]:
        """Some of the rows at a time, their places in three arrays, and those arrays:

        sums     `[place, sum, day]`: its part of each of `sum_names`
        flags    `[place, day]`: a bit for each of `totals.COUNTS`
        first    `[place, figure]`: DAY on the Rebalance Day, and then `coupon_receivable` on each day
        """
        key = tuple(measures)
        if key not in self._daily:
            width = self.days.shape[1]
            shapes = {
                "sums": (len(sum_names(measures)), width),
                "flags": (width,),
                "first": (len(DAY) + width,),
            }
            self._daily = {key: RowCache(len(self.bonds), **shapes)}
        cache = self._daily[key]
        for chunk, places in cache.chunks(rows, partial(self._fill, measures)):
            yield chunk, places, cache.arrays

    def _fill(
        self, measures: Sequence[Measure], rows: Integers, sums: Floats, flags: Floats, first: Floats
    ) -> None:
        valuation = self._valuation(rows)
        self.faults |= faults_by_row(valuation, rows)
        bids = self.prices.bids[rows]
        ages = self.prices.ages[rows]
        accruals = valuation.accruals
        values = valuation.values(bids, ages)
        factor = np.ascontiguousarray(accruals["factor"])
        out = dict(zip(sum_names(measures), sums.transpose(1, 0, 2), strict=True))
        out["market_value"][:] = values["market_value"]
        out["cash"][:], out["principal"][:] = accruals["cash"], accruals["principal"]
        np.add(values["market_value"], accruals["cash"], out=out["with_cash"])
        np.add(values["price"] * factor, accruals["principal"], out=out["clean_with_cash"])
        sources = {
            name: SOURCES[name].figures(valuation, bids, ages) for name in {m.source for m in measures}
        }
        weights = {"market_value": values["market_value"], "nominal": 100 * factor}
        lacking = {}
        for measure in measures:
            figures = sources[measure.source]
            if measure.divisor not in lacking:
                lacking[measure.divisor] = np.nonzero(~np.isfinite(figures[measure.among or measure.name]))
                out[measure.divisor][:] = weights[measure.weight]
                out[measure.divisor][lacking[measure.divisor]] = 0
            with np.errstate(invalid="ignore"):
                np.multiply(weights[measure.weight], figures[measure.name], out=out[measure.name])
            out[measure.name][lacking[measure.divisor]] = 0
        outstanding = factor > 0
        priced = outstanding & (ages == 0)
        bits = outstanding.view(np.uint8) | priced.view(np.uint8) << 1
        bits[:, 1:] |= (priced[:, 1:] & (bids[:, 1:] == bids[:, :-1])).view(np.uint8) << 2
        flags[:] = bits
        first[:, : len(DAY)] = self._figures(valuation, rows, bids, ages, 0)
        first[:, len(DAY) :] = accruals["coupon_receivable"]

    def _figures(
        self, valuation: Valuation, rows: Integers, bids: Floats, ages: Integers, column: int
    ) -> Floats:
        """`[row, figure]`, as DAY."""
        figures = {**valuation.accruals, **valuation.values(bids, ages)}
        entry = valuation.values(np.broadcast_to(self.prices.entry(rows)[:, None], bids.shape), ages)
        figures |= {f"entry_{name}": entry[name] for name in ("price", "dirty")}
        return np.column_stack([figures[name][:, column] for name in DAY])

    def on(self, rows: Integers, column: int) -> dict[str, Floats]:
        """DAY, on one day of each row's period."""

        def value(rows: Integers) -> Floats:
            columns = [0, column]
            cells = rows[:, None], np.array(columns)
            bids, ages = self.prices.bids[cells], self.prices.ages[cells]
            return self._figures(self._valuation(rows, columns), rows, bids, ages, 1)

        if column not in self._single_days:
            self._single_days = dict(list(self._single_days.items())[-2:])
            self._single_days[column] = RowCache(len(self.bonds), values=(len(DAY),))
        return dict(zip(DAY, self._single_days[column].of(rows, value).T, strict=True))

    def foreseen(
        self, rows: Integers, column: int, day: np.datetime64, settlement: np.datetime64
    ) -> dict[str, Floats]:
        """DAY on a later day at the prices of an earlier one, if no news comes. All rows share a period."""
        period = self.bonds.period[rows[:1]]
        key = -1 - column

        def value(rows: Integers) -> Floats:
            today = self.days[period[0], column]
            known = self.events.filter(
                has_type(self.events, SCHEDULED) | (days_of(self.events["date"]) <= today)
            )
            days = np.column_stack([self.days[:, 0], np.full(len(self.days), day)])
            settlements = np.column_stack([self.settlements[:, 0], np.full(len(self.days), settlement)])
            windows = (np.tile(listed[period], (len(self.days), 1)) for listed in (days, settlements))
            cells = rows[:, None], np.array([0, column])
            bids, ages = self.prices.bids[cells], self.prices.ages[cells]
            ages[:, 1] += (day - today).astype(np.int16)
            return self._figures(
                valuation_of(self.bonds, rows, known, self.market, *windows), rows, bids, ages, 1
            )

        if key not in self._single_days:
            self._single_days[key] = RowCache(len(self.bonds), values=(len(DAY),))
        return dict(zip(DAY, self._single_days[key].of(rows, value).T, strict=True))


def bond_days_key(work: Work) -> object:
    return prices_key(work), key_of(work, (*LATER_EVENTS, *MARKET_INPUTS))


def bond_days_of(work: Work) -> BondDays:
    return latest("bond days", bond_days_key(work), lambda: BondDays(prices_of(work), work))
