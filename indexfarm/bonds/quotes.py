"""The figures of each priced bond on one day, outside any index."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from indexfarm.bonds import market_yields
from indexfarm.bonds.events import NEW_COUPONS, of_type
from indexfarm.bonds.faults import impossible_terms
from indexfarm.bonds.market import Market
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.terms import Terms
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import Flags, Floats, days_of, flags_of, floats_of, positions_in
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.columns import (
    MOST_FAULTS,
    NAMED,
    Coded,
    Remark,
    any_of,
    looked_up,
    sentences,
    some_of,
)

_FIRST = ("accrued", "dirty", "yield", "modified_duration", "convexity")
_TWO_YEARS = np.timedelta64(732, "D")


def quote_table(
    bonds: Terms,
    bids: Floats,
    events: pa.Table,
    market: Market,
    timeline: Timeline,
    calendar: Callable[[Sequence[str]], Calendar],
) -> tuple[pa.Table, list[str]]:
    """A row for each bond, which is blank if it cannot be valued, and warnings. The timeline has one day."""
    ids = bonds.column("id")
    terms = resolved(bonds).append_column("id", ids)
    obstacles = list(_obstacles(bonds, ids, events, timeline.settlements[0]))
    possible = ~any_of(obstacles, len(bonds))
    terms = terms.filter(possible)
    valuation = Valuation(terms, events, market, timeline)
    quotes = bids[possible, None]
    daily = {**valuation.accruals, **valuation.values(quotes), **valuation.yields(quotes)}
    spreads = valuation.spreads(quotes) if market.curve_ids else {}
    figures = {name: values[:, 0] for name, values in (daily | dict(spreads)).items()}
    conventions = Coded.of(bonds.column("yield_convention", np.flatnonzero(possible)))
    figures["market_yield"] = _market_yields(valuation, terms, conventions, figures, timeline, calendar)

    places = np.where(possible, np.cumsum(possible) - 1, -1)
    obstacles += _widened(valuation.faults, places)
    sound = ~any_of(obstacles, len(bonds))

    def column(name: str, convert: Callable[[Floats], NDArray[Any]] = np.asarray) -> pa.Array:
        values = looked_up(figures[name], places, np.nan)
        given = sound & np.isfinite(values)
        return pa.array(convert(np.where(given, values, 0)), mask=~given)

    table = pa.table(
        {
            "id": ids,
            "clean": column("clean").fill_null(
                pa.array(bids, mask=bonds.coded("price_basis").isin(["dirty"]))
            ),
            **{name: column(name) for name in _FIRST},
            "currency": bonds.column("currency"),
            "coupon": column("coupon"),
            "effective_maturity": bonds.maturity,
            "ex_dividend": column("ex_dividend_until", lambda days: days > 0),
            "issuer": bonds.column("issuer"),
            **{name: column(name) for name in ("yield_to_worst", "duration_to_worst", "market_yield")},
            "index_ratio": _only(column("index_ratio"), ~bonds.coded("inflation_index").isin([""])),
            "worst_date": column("worst_date", lambda days: days.astype(np.int64).astype("datetime64[D]")),
            **{name: column(name) for name in ("discount_margin", "average_life", *spreads)},
        }
    )
    doubts = _widened([*valuation.doubts, *([valuation.missing_curves] if spreads else [])], places)
    doubts.append(
        Remark(
            flags_of(table["yield"].is_null()) & ~any_of(doubts, len(ids)), "no yield gives the dirty price"
        )
    )
    return table, list(_warnings(ids, obstacles, [doubt.only(sound) for doubt in doubts]))


def _only(values: pa.Array, among: Flags) -> pa.Array:
    return values.take(pa.array(np.arange(len(values)), mask=~among))


def _widened(remarks: Iterable[Remark], places: NDArray[Any]) -> list[Remark]:
    """Remarks on the bonds that were valued, as remarks on all."""

    def wide(remark: Remark) -> Remark:
        return Remark(looked_up(remark.applies, places, False), "{}", lambda rows: remark.words(places[rows]))

    return list(map(wide, remarks))


def _obstacles(bonds: Terms, ids: pa.Array, events: pa.Table, settlement: np.datetime64) -> Iterator[Remark]:
    yield from impossible_terms(bonds)
    blank = events.filter(np.isnan(floats_of(events["value"])))
    for name in NEW_COUPONS:
        listed = of_type(blank, [name]).sort_by("date")
        dates = looked_up(days_of(listed["date"]), positions_in(ids, listed["id"]), "NaT")
        yield Remark(~np.isnat(dates), f"its {name} of {{}} has no value", dates)
    end = bonds.maturity
    yield Remark(np.isnat(end) & bonds.has("perpetual"), "it is a perpetual with no call date")
    yield Remark(end <= settlement, "its effective maturity {} is not after the settlement date", end)


def _market_yields(
    valuation: Valuation,
    terms: pa.Table,
    conventions: Coded,
    figures: dict[str, Floats],
    timeline: Timeline,
    calendar: Callable[[Sequence[str]], Calendar],
) -> Floats:
    quoted = figures["yield"].copy()
    settlement = timeline.settlements[0]
    maturities = days_of(terms["maturity"])
    solved = np.isfinite(quoted)

    rows = np.flatnonzero(solved & conventions.isin(["annual"]))
    quoted[rows] = market_yields.annual(quoted[rows], valuation.compounding_years(rows))
    for row in np.flatnonzero(solved & conventions.isin(["simple"])).tolist():
        quoted[row] = market_yields.japanese_simple(
            *(figures["coupon"][row], figures["clean"][row], terms["redemption"][row].as_py()),
            *(int(settlement.astype(np.int64)), int(maturities[row].astype(np.int64))),
        )

    formulas = market_yields.NEAR_MATURITY | market_yields.THROUGHOUT
    is_near = conventions.isin(market_yields.NEAR_MATURITY) & (maturities < settlement + _TWO_YEARS)
    rows = np.flatnonzero(solved & (is_near | conventions.isin(market_yields.THROUGHOUT)))
    periods = valuation.compounding_years(rows)
    for row, period, flows in zip(rows.tolist(), periods, valuation.cash_flows(rows), strict=True):
        clean = figures["clean"][row]
        dirty = figures["dirty"][row] * clean / figures["price"][row]
        quoted[row] = formulas[conventions.names[conventions.codes[row]]](
            market_yields.Quote(
                *(settlement, clean, dirty, quoted[row], period, figures["coupon"][row]),
                *(terms["day_count"][row].as_py(), *flows, calendar),
            )
        )
    return quoted


def _warnings(ids: pa.Array, obstacles: list[Remark], doubts: list[Remark]) -> Iterator[str]:
    causes = sentences(obstacles, len(ids))
    unsound = np.flatnonzero(flags_of(causes.is_valid()))
    if len(unsound):
        named = [f"{ids[row]} ({causes[row]})" for row in unsound[:MOST_FAULTS].tolist()]
        yield f"Not valued: {some_of(named, len(unsound))}."
    for doubt in doubts:
        rows = np.flatnonzero(doubt.applies)
        if len(rows):
            named = [
                f"{id} ({why})"
                for id, why in zip(ids.take(rows[:NAMED]), doubt.words(rows[:NAMED]), strict=True)
            ]
            yield f"In doubt: {some_of(named, len(rows))}."
