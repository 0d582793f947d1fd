"""Bonds on a run of days. Each figure is `[bond, day]`, by name. Amounts are in money, per 100 of face.

accruals    need no price
  accrued            interest, per 100 of the face that is left. Negative while ex-dividend
  factor             the fraction of the face first held that is left
  cash               coupons and repayments since the first day, and a coupon detached since then
  principal          the part of the cash that is repaid face, without its interest
  coupon_receivable  the coupon that was already detached on the first day, paid or not
  ex_dividend_until  the coupon date as a day number while the bond is ex-dividend, else 0
  coupon             the rate of this period
  index_ratio        1 unless the bond is a linker
values      clean, as it is quoted; price and dirty, per 100 of the face left; market_value, dirty x factor
yields      YIELDS, with `worst_date` as a day number. NaN where there is none
spreads     SPREADS. NaN without a curve, and for a linker

Cash, principal, the coupon receivable and the market value are per 100 of the face first held.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import pyarrow as pa

from indexfarm.bonds import figures as at
from indexfarm.bonds import fixings, flows
from indexfarm.bonds.calendars import AccrualCalendars, ExDividendCalendars, days_to_look_ahead
from indexfarm.bonds.cash import accrue
from indexfarm.bonds.curves import KEY_RATES, Curves
from indexfarm.bonds.daily import Daily
from indexfarm.bonds.doubts import Doubt
from indexfarm.bonds.inflation import Inflation
from indexfarm.bonds.market import Market
from indexfarm.bonds.packing import bond_records, call_records, event_records, is_given
from indexfarm.bonds.periods import list_periods
from indexfarm.bonds.records import LAGGED_INDEX, NEVER, NOMINAL, PERIOD, Records
from indexfarm.bonds.spreads import WORK, solve_spreads
from indexfarm.bonds.yields import compounding_years, solve_yields
from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, flags_of
from indexfarm.conventions.columns import Coded, Remark
from indexfarm.conventions.daycounts import BUS_252

_ACCRUALS = {
    "factor": at.FACTOR,
    "cash": at.CASH,
    "principal": at.PRINCIPAL,
    "coupon_receivable": at.RECEIVABLE,
    "ex_dividend_until": at.EX_DIVIDEND_UNTIL,
    "coupon": at.COUPON,
    "index_ratio": at.INDEX_RATIO,
}
YIELDS = {
    "yield": at.YIELD,
    "modified_duration": at.DURATION,
    "convexity": at.CONVEXITY,
    "yield_to_worst": at.WORST_YIELD,
    "duration_to_worst": at.WORST_DURATION,
    "worst_date": at.WORST_END,
    "discount_margin": at.MARGIN,
    "average_life": at.LIFE,
}
SPREADS = {
    "z_spread": at.Z_SPREAD,
    "g_spread": at.CURVE_LIFE,
    "spread_to_worst": at.WORST_SPREAD,
    "spread_duration": at.SPREAD_DURATION,
    **{f"krd_{name}": at.SPREADS + place for place, name in enumerate(KEY_RATES)},
}
_SHORTEST_MONTH = 28
_ODD_PERIODS = 5
_BLOCK_PERIODS = 20_000
"""Whole lives are listed for so many periods at a time, which then stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days of a valuation. Events are known by the day, and interest accrues to its settlement.

    Both are `[day]`, or `[window, day]` where bonds have days of their own, such as those of their month.
    A window that is shorter than the others repeats its last day.
    """

    days: Days
    settlements: Days
    windows: Integers | None = None
    """Each bond's."""


class Figures(dict[str, Floats]):
    """By name, as views of one `array[bond, figure, day]`. A kernel reads that quicker than each apart."""

    def __init__(self, array: Floats, places: Mapping[str, int]) -> None:
        super().__init__({name: array[:, place] for name, place in places.items()})
        self.array = array
        self.places = places

    @classmethod
    def of(cls, figures: Mapping[str, Floats]) -> "Figures":
        if isinstance(figures, Figures):
            return figures
        return cls(np.stack(list(figures.values()), axis=1), dict(zip(figures, count())))


class Valuation:
    """`terms` is `resolved` with `id`, and perhaps `held_from`. An id may come many times."""

    def __init__(self, terms: pa.Table, events: pa.Table, market: Market, timeline: Timeline) -> None:
        self._terms = terms
        self._event_rows = events
        self._market = market
        self._days = np.atleast_2d(timeline.days).astype(np.int64, order="C")
        self._settlements = np.atleast_2d(timeline.settlements).astype(np.int64, order="C")
        self._windows = np.zeros(len(terms), np.intp) if timeline.windows is None else timeline.windows
        self._bonds = bonds = bond_records(terms, self._days[self._windows, 0])
        bonds["window"] = self._windows
        self._events = event_records(events, terms["id"], bonds)

        self._first, last = int(self._days.min()), int(self._settlements.max())
        ahead = days_to_look_ahead(int(bonds["ex_dividend_days"].max(initial=0)))
        self._ex_dividend = ExDividendCalendars(market.calendars)
        span = np.arange(self._first, last + ahead).astype("datetime64[D]")
        bonds["ex_dividend_calendar"], self._is_open = self._ex_dividend.open_days(terms, span)
        daily = Daily()
        self._business = self._inflation = None
        if (counting := bonds["day_count"] == BUS_252).any():
            self._business = AccrualCalendars(market.calendars, terms, counting)
            self._business.lay_out(bonds, self._first, last, daily)
        if is_given(terms, "inflation_index"):
            self._inflation = Inflation(bonds, terms, market, self._first, last, daily)
        self._daily = daily.joined()
        self._solved: tuple[Floats, Integers | None, Floats, Floats] | None = None

    # What needs no price.

    def _periods(self, bonds: Records, counts: Integers) -> Records:
        bonds["end_of_periods"] = ends = np.cumsum(counts)
        bonds["first_period"] = ends - counts
        periods = np.empty(counts.sum(), PERIOD)
        list_periods(bonds, self._settlements[:, 0].copy(), self._daily, self._is_open, self._first, periods)
        return periods

    def _room_for_periods(self, horizons: Integers) -> Integers:
        """How many periods each bond has at most until its horizon. The kernels check no bounds."""
        bonds = self._bonds
        bonds["horizon"] = horizons
        shortest = np.where(bonds["period_days"], bonds["period_days"], _SHORTEST_MONTH * bonds["months"])
        days = np.maximum(horizons - self._settlements[self._windows, 0], 0)
        return np.asarray(days // shortest + _ODD_PERIODS)

    @cached_property
    def _accrued(self) -> tuple[Floats, Floats]:
        """`[bond, figure, day]`, and the floaters' rates."""
        bonds = self._bonds
        periods = self._periods(bonds, self._room_for_periods(self._settlements[self._windows, -1]))
        self._starts = periods["start"][bonds["first_period"]]
        timeline = (self._days, self._settlements)
        rates = fixings.floating_rates(bonds, periods, self._rate_names, self._market.series, *timeline)
        room = at.ACCRUALS + bool(self._inflation)  # For the accrued interest in money.
        out = np.empty((len(bonds), room, self._days.shape[1]))
        accrue(bonds, periods, self._events, self._daily, rates, *timeline, out)
        return out, rates

    @cached_property
    def _rate_names(self) -> Coded:
        is_named = is_given(self._terms, "reference_rate")
        return Coded.of(self._terms["reference_rate"] if is_named else pa.nulls(len(self._terms)))

    @cached_property
    def accruals(self) -> Figures:
        figures = self._accrued[0]
        if self._inflation is None:
            return Figures(figures, _ACCRUALS | {"accrued": at.ACCRUED})
        figures[:, at.ACCRUALS] = self._in_money(figures[:, at.ACCRUED])
        return Figures(figures, _ACCRUALS | {"accrued": at.ACCRUALS})

    def _in_money(self, quoted: Floats) -> Floats:
        if self._inflation is None:
            return quoted
        ratios = self._accrued[0][:, at.INDEX_RATIO]
        is_in_money = self._bonds["indexation"] == LAGGED_INDEX
        return quoted * (np.where(is_in_money[:, None], 1, ratios) if is_in_money.any() else ratios)

    # What the market lacks.

    @cached_property
    def _is_held(self) -> Flags:
        """Up to and including the day on which a bond is repaid."""
        held = self._accrued[0][:, at.FACTOR] > 0
        held[:, 1:] |= held[:, :-1].copy()
        return held

    def _dues(self) -> Integers:
        """The next coupon dates. Without one, the settlement days."""
        dues = self._accrued[0][:, at.DUE].astype(np.int64)
        return np.where((dues > 0) & (dues < NEVER), dues, self._settlements[self._windows])

    @cached_property
    def faults(self) -> list[Remark]:
        """What the market lacks for a bond. Its figures then mean nothing, and the others' stand."""
        faults: list[Remark] = []
        if self._bonds["ex_dividend_days"].any():
            faults += self._ex_dividend.uncovered_in(self._terms, self._settlements, self._windows)
        if self._business:
            lasts = self._dues().max(axis=1)
            faults += self._business.uncovered(self._starts, lasts)
        if self._bonds["setting"].any():
            faults += fixings.gaps(self._bonds, self._accrued[1], self._rate_names, self._is_held, at.MISSING)
        if self._inflation:
            needed = self._settlements[self._windows]
            if (lagged := self._bonds["indexation"] == LAGGED_INDEX).any():
                needed[lagged] = self._dues()[lagged]
            faults += self._inflation.faults(self._days[self._windows], needed, self._is_held)
        return [fault for fault in faults if fault.applies.any()]

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What stands in for something that is lacking. The figures can be used, with a warning."""
        doubts: list[Doubt] = []
        for name, sentence in (
            ("unindexed", "it is inflation-linked with no inflation_index, and is valued without indexation"),
            (
                "unfixed",
                "it floats with no reference_rate, and is valued as if its current coupon were fixed",
            ),
        ):
            if is_given(self._terms, name):
                doubts.append(Doubt(flags_of(self._terms[name])[:, None] & self._is_held, sentence))
        if self._bonds["setting"].any():
            doubts += fixings.gaps(self._bonds, self._accrued[1], self._rate_names, self._is_held, at.CARRIED)
        if self._inflation:
            doubts += self._inflation.doubts(self._settlements[self._windows], self._is_held)
        doubts += (
            Doubt(lack.applies[:, None] & self._is_held, "it has no yield, as {}", lack.words)
            for lack in self._uncounted_lives
        )
        return [doubt for doubt in doubts if doubt.applies.any()]

    @cached_property
    def _uncounted_lives(self) -> list[Remark]:
        if not self._business:
            return []
        return list(self._business.uncovered(self._days[self._windows, 0], self._bonds["maturity"]))

    # What needs a price.

    def values(
        self, quotes: Floats, ages: Integers | None = None, days: int | slice = slice(None)
    ) -> dict[str, Floats]:
        """`quotes[bond, day]` are prices as in `bond_prices`, and `ages` how many days each was carried."""
        clean = self._clean(quotes, ages)
        price = self._in_money(clean)[:, days]
        dirty = price + self.accruals["accrued"][:, days]
        return {
            "clean": clean[:, days],
            "price": price,
            "dirty": dirty,
            "market_value": dirty * self.accruals["factor"][:, days],
        }

    def prices(self, quotes: Floats, ages: Integers | None = None) -> Floats:
        """The `price` of `values` alone."""
        return self._in_money(self._clean(quotes, ages))

    def _clean(self, quotes: Floats, ages: Integers | None) -> Floats:
        """A dirty price is less the interest of its own day, so that carrying it counts no coupon twice."""
        is_dirty = self._bonds["dirty"][:, None] != 0
        if not is_dirty.any():
            return quotes
        accrued = self._accrued[0][:, at.ACCRUED] * is_dirty
        if ages is not None:
            rows, columns = np.nonzero(is_dirty & (ages > 0) & self._is_held & np.isfinite(quotes))
            if len(rows):
                accrued[rows, columns] = self._accrued_earlier(rows, columns, ages[rows, columns])
        return np.asarray(quotes - accrued)

    def _accrued_earlier(self, rows: Integers, columns: Integers, ages: Integers) -> Floats:
        """A day before the bond's window settles as many weekdays later as the window's first day does."""
        days, settlements = self._days[self._windows[rows]], self._settlements[self._windows[rows]]
        each = np.arange(len(rows))
        priced = days[each, columns] - ages
        lags = np.busday_count(days[:, 0].astype("M8[D]"), settlements[:, 0].astype("M8[D]"))
        settled = np.busday_offset(priced.astype("M8[D]"), lags, roll="backward").astype(np.int64)
        same = (days == priced[:, None]).argmax(axis=1)
        settled = np.where(days[each, same] == priced, settlements[each, same], np.maximum(settled, priced))
        terms = self._terms.take(rows).drop_columns({"held_from"} & set(self._terms.column_names))
        timeline = Timeline(priced.astype("M8[D]")[:, None], settled.astype("M8[D]")[:, None], each)
        return Valuation(terms, self._event_rows, self._market, timeline)._accrued[0][:, at.ACCRUED, 0]

    def _whole_lives(self) -> Iterator[tuple[slice, Records, Floats]]:
        """Some bonds at a time, their periods as far as a yield looks, and room for their cash flows."""
        bonds = self._bonds
        last = self._settlements[self._windows, -1]
        by_average_life = last + (bonds["average_life"] + 2 / bonds["frequency"]) * 372
        ends = np.where(bonds["maturity"] < NEVER, bonds["maturity"], last)
        counts = self._room_for_periods(np.fmin(ends, by_average_life).astype(np.int64))
        most = (counts + bonds["end_of_events"] - bonds["first_event"]).max(initial=0) + 1
        room = np.empty((3, most, flows.COLUMNS))
        start, stop = 0, len(bonds)
        totals = np.cumsum(counts)
        while start < stop:
            end = min(stop, int(np.searchsorted(totals, totals[start] + _BLOCK_PERIODS)) + 1)
            yield slice(start, end), self._periods(bonds[start:end], counts[start:end]), room
            start = end

    @cached_property
    def _calls(self) -> Records:
        return call_records(self._market.calls, self._terms, self._bonds)

    def _solve(self, quotes: Floats, ages: Integers | None) -> tuple[Floats, Floats]:
        """The clean prices and `[bond, figure, day]`. The last answer is kept, for the spreads."""
        if self._solved and self._solved[0] is quotes and self._solved[1] is ages:
            return self._solved[2:]
        accruals, rates = self._accrued
        prices = np.array(self._clean(quotes, ages), np.float64, order="C")
        prices[self._bonds["maturity"] == NEVER] = np.nan
        for lack in self._uncounted_lives:
            prices[lack.applies] = np.nan
        out = np.empty((len(prices), at.YIELDS, prices.shape[1]))
        trial = np.empty(out.shape[1:])
        shared = (self._events, self._calls, self._daily, self._settlements)
        for rows, periods, room in self._whole_lives():
            solve_yields(
                self._bonds[rows],
                periods,
                *shared,
                prices[rows],
                accruals[rows],
                rates,
                room,
                trial,
                out[rows],
            )
        stated = np.flatnonzero(~np.isnan(self._bonds["average_life"]))
        out[stated, at.LIFE] = self._bonds["average_life"][stated, None] + 0 * out[stated, at.YIELD]
        self._solved = (quotes, ages, prices, out)
        return prices, out

    def yields(self, quotes: Floats, ages: Integers | None = None) -> Figures:
        return Figures(self._solve(quotes, ages)[1], YIELDS)

    @cached_property
    def _curves(self) -> tuple[Curves, Coded, Integers]:
        """The curves, each bond's id among them, and `[bond, day]` its row in them or -1."""
        names = Coded.of(self._terms["currency"]).renamed(lambda name: self._market.curve_ids.get(name, ""))
        names = names.where(self._bonds["indexation"] == NOMINAL, names.renamed(lambda _: "")).in_order()
        curves = Curves(self._market.curves, names.names)
        rows = curves.rows(np.arange(len(names.names))[:, None, None], self._days)
        return curves, names, rows[names.codes, self._windows]

    @property
    def missing_curves(self) -> Doubt:
        _, names, rows = self._curves
        lacking = (rows < 0) & (self._accrued[0][:, at.FACTOR] > 0)
        days = self._days[self._windows, lacking.argmax(axis=1)].astype("datetime64[D]")
        sentence = "the curve {} has no usable rates for {} in the curves table"
        return Doubt(lacking & ~names.isin([""])[:, None], sentence, names, days)

    def spreads(self, quotes: Floats, ages: Integers | None = None) -> Figures:
        prices, solved = self._solve(quotes, ages)
        accruals, rates = self._accrued
        curves, _, curve_rows = self._curves
        curve_rows = np.where(np.isfinite(solved[:, at.YIELD]), curve_rows, -1)
        out = np.full((len(prices), len(SPREADS), prices.shape[1]), np.nan)
        keys = np.array(list(KEY_RATES.values()))
        for rows, periods, room in self._whole_lives() if (curve_rows >= 0).any() else ():
            solve_spreads(
                *(self._bonds[rows], periods, self._events, self._daily, self._settlements),
                *(prices[rows], accruals[rows], rates, solved[rows], curve_rows[rows]),
                *(curves.tenors, curves.zeros, keys, room[0], np.empty((WORK, room.shape[1])), out[rows]),
            )
        lives = out[:, at.CURVE_LIFE]
        lives[:] = 100 * (solved[:, at.YIELD] - curves.par_yields(curve_rows, lives)) + 0 * lives
        return Figures(out, SPREADS)

    def compounding_years(self, rows: Integers) -> Floats:
        """How often the yields of some bonds compound."""
        return np.array([compounding_years(bond) for bond in self._bonds[rows].view(np.recarray)])

    def cash_flows(self, rows: Integers, column: int = 0) -> Iterator[tuple[Days, Floats, Floats]]:
        """What each of a few bonds is to pay, as its price sees it: the days, the years and the amounts."""
        accruals, rates = self._accrued
        wanted = set(rows.tolist())
        for block, periods, room in self._whole_lives() if wanted else ():
            for row in sorted(wanted.intersection(range(block.start, block.stop))):
                bond = self._bonds.view(np.recarray)[row]
                settlement = int(self._settlements[bond.window, column])
                seen = flows.viewpoint(accruals[row], rates[bond.floating_row], column, settlement)
                end = int(bond.switch if settlement < bond.switch < bond.maturity else bond.maturity)
                listed = flows.list_flows(
                    *(bond, periods.view(np.recarray), self._events.view(np.recarray), self._daily, seen),
                    *(flows.Repayment(end, 1.0, bond.redemption), room[0]),
                )
                years, amounts, days, _ = room[0, :listed].T.copy()
                yield (
                    days.astype(np.int64).astype("M8[D]"),
                    accruals[row, at.TO_COUPON, column] + years.cumsum(),
                    amounts,
                )
