"""Each bond's figures on each day of its period, per 100 of face. They know no index."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.doubts import Doubt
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
from indexfarm.methods.bond.fields import daily_numbers
from indexfarm.methods.bond.market import market_of
from indexfarm.methods.bond.measures import ATTRIBUTE, SOURCES, Measure
from indexfarm.methods.bond.prices import LATER_EVENTS, Prices, prices_key, prices_of
from indexfarm.methods.bond.universe import Universe, removals
from indexfarm.methods.bond.weighted import Valued, sum_names, write_sums
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.fields.values import ATTRIBUTES
from indexfarm.methods.steps import Json, Work

MARKET_INPUTS = ("series", "inflation")
_EXTRA_TABLES = {"curves": "curves", "averages": ATTRIBUTES}

FIGURES = (
    *("factor", "clean", "price", "dirty", "cash", "principal", "coupon_receivable"),
    *("coupon", "accrued", "index_ratio"),
)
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


@dataclass(frozen=True, eq=False)
class Extras:
    """What the sources of measures have besides the input of a level: see `Needs`."""

    options: Json
    tables: Mapping[str, pa.Table]
    key: Hashable = None

    @classmethod
    def of(cls, work: Work) -> "Extras":
        options = work.params["options"]
        names = [table for option, table in _EXTRA_TABLES.items() if option in options]
        return cls(options, {name: work.table(name) for name in names}, key_of(work, names, options))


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
        self._daily: dict[Hashable, RowCache] = {}
        self._doubts: dict[int, dict[tuple[str, str], dict[str, Any]]] = {}
        """By row, heading and words, for the measures of `_daily`."""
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
        later = later[bonds.are_possible(bonds.predecessors[later])] if len(later) else later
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
        self, rows: Integers, measures: Sequence[Measure], extras: Extras
    ) -> Iterator[tuple[slice, Integers, dict[str, Floats]]]:
        """Some of the rows at a time, their places in three arrays, and those arrays:

        sums     `[place, sum, day]`: its part of each of `sum_names`
        flags    `[place, day]`: a bit for each of `totals.COUNTS`
        first    `[place, figure]`: DAY on the Rebalance Day, and then `coupon_receivable` on each day
        """
        key = tuple(measures), extras.key
        if key not in self._daily:
            width = self.days.shape[1]
            shapes = {
                "sums": (len(sum_names(measures)), width),
                "flags": (width,),
                "first": (len(DAY) + width,),
            }
            self._daily = {key: RowCache(len(self.bonds), **shapes)}
            self._doubts = {}
        cache = self._daily[key]
        for chunk, places in cache.chunks(rows, partial(self._fill, measures, extras)):
            yield chunk, places, cache.arrays

    def doubts_of(self, rows: Integers) -> list[dict[str, Any]]:
        """Rows of FLAGGED, for rows that `daily` has just given."""
        doubted = rows[np.isin(rows, list(self._doubts))] if self._doubts else rows[:0]
        return [told for row in doubted.tolist() for told in self._doubts[row].values()]

    def _doubt(self, rows: Integers, doubt: Doubt, check: Check, heading: str) -> None:
        places = np.flatnonzero(doubt.applies)
        periods = self.bonds.period[rows[places]]
        days = self.days[periods, doubt.columns[places]]
        texts = self.bonds.ids(rows[places]).to_pylist(), doubt.words(places).to_pylist()
        for row, period, day, id, words in zip(
            rows[places].tolist(), periods.tolist(), days.tolist(), *texts, strict=True
        ):
            told = {"period": period, "date": day, "check": check.value, "heading": heading, "id": id}
            told |= {"words": words, "count": 1, "value": None, "limit": None}
            self._doubts.setdefault(row, {})[heading, words] = told

    def _valued(self, rows: Integers, extras: Extras, columns: slice | list[int] = slice(None)) -> Valued:
        curves = {"curves": extras.tables.get("curves"), "curve_ids": extras.options.get("curves", {})}
        days, settlements = self.days[:, columns], self.settlements[:, columns]

        def fields() -> dict[str, Floats]:
            on = days[self.bonds.period[rows]]
            return {
                ATTRIBUTE + name: daily_numbers(self.bonds, rows, on, extras.tables[ATTRIBUTES], name)
                for name in extras.options["averages"]
            }

        valuation = valuation_of(
            self.bonds, rows, self.events, replace(self.market, **curves), days, settlements
        )
        bids = self.prices.bids.take(rows, axis=0)[:, columns]
        ages = self.prices.ages.take(rows, axis=0)[:, columns]
        return Valued(valuation, bids, ages, fields)

    def sums_on(
        self, rows: Integers, column: int, measures: Sequence[Measure], extras: Extras
    ) -> dict[str, Floats]:
        """The rows' parts of each of `sum_names`, on one day of their periods."""
        names = sum_names(measures)
        sums = np.empty((len(rows), len(names), 2))
        if len(rows):
            write_sums(self._valued(rows, extras, [0, column]), measures, sums)
        return dict(zip(names, sums[:, :, 1].T, strict=True))

    def _fill(
        self,
        measures: Sequence[Measure],
        extras: Extras,
        rows: Integers,
        sums: Floats,
        flags: Floats,
        first: Floats,
    ) -> None:
        valued = self._valued(rows, extras)
        valuation, bids, ages = valued.valuation, valued.bids, valued.ages
        self.faults |= faults_by_row(valuation, rows)
        for heading, cut in write_sums(valued, measures, sums).items():
            self._doubt(rows, cut, Check.EXTREME_YIELD, heading)
        if "curves" in extras.options:
            self._doubt(rows, valuation.missing_curves, Check.MARKET_DATA, "Left out of the spreads")
        if not SOURCES[measures[0].source].needs:
            for doubt in valuation.doubts:
                self._doubt(rows, doubt, Check.MARKET_DATA, "Valued without all its market data")
        accruals = valuation.accruals
        outstanding = accruals["factor"] > 0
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
        figures = {name: values[:, column] for name, values in valuation.accruals.items()}
        entry = np.broadcast_to(self.prices.entry(rows)[:, None], bids.shape)
        figures |= valuation.values(bids, ages, column)
        figures |= {f"entry_{name}": values for name, values in valuation.values(entry, ages, column).items()}
        return np.column_stack([figures[name] for name in DAY])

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

    def real_on(self, rows: Integers, column: int) -> dict[str, Floats]:
        """As `on`, with linkers in real terms."""
        figures = self.on(rows, column)
        linkers = np.flatnonzero(self.bonds.linked[rows])
        if len(linkers):
            rows = rows[linkers]
            terms = self.bonds.resolved(rows).drop_columns("inflation_index")
            timeline = Timeline(
                self.days[:, [0, column]], self.settlements[:, [0, column]], self.bonds.period[rows]
            )
            unindexed = Valuation(terms, self.events, self.market, timeline).accruals
            for name in ("cash", "principal", "coupon_receivable"):
                figures[name][linkers] = unindexed[name][:, 1]
            for name in ("price", "dirty", "accrued", "entry_price", "entry_dirty"):
                figures[name] /= figures["index_ratio"]
        return figures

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
            series = self.market.series
            if series is not None:
                series = series.filter(days_of(series["date"]) <= self.settlements[period[0], column])
            market = replace(self.market, series=series)
            return self._figures(valuation_of(self.bonds, rows, known, market, *windows), rows, bids, ages, 1)

        if key not in self._single_days:
            self._single_days[key] = RowCache(len(self.bonds), values=(len(DAY),))
        return dict(zip(DAY, self._single_days[key].of(rows, value).T, strict=True))


def bond_days_key(work: Work) -> object:
    return prices_key(work), key_of(work, (*LATER_EVENTS, *MARKET_INPUTS))


def bond_days_of(work: Work) -> BondDays:
    return latest("bond days", bond_days_key(work), lambda: BondDays(prices_of(work), work))
