"""The accrued interest, yields, duration and convexity of each priced bond, outside any index."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.bonds import figures as at
from indexfarm.bonds.calendars import ExDividendCalendars
from indexfarm.bonds.events import SCHEDULED, STANDING, has_type, joined
from indexfarm.bonds.market import Market
from indexfarm.bonds.market_yields import market_yield
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import Flags, Floats, as_day, days_of, flags_of
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, Remark, sentences, some_of
from indexfarm.errors import InputError
from indexfarm.methods.bond.definition import EX_DIVIDEND_CALENDARS
from indexfarm.methods.bond.eligibility.universe import Universe, prices_of_day
from indexfarm.methods.bond.market import calendars_between
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows


def bond_figures(context: Context, day: date, settle: date | None) -> tuple[pa.Table, list[str]]:
    """A row for each bond priced on `day`, by id, at the bid, and warnings. Settlement defaults to `day`."""
    settle = settle or day
    if settle < day:
        raise InputError(f"The settlement date {settle} is before the price date {day}.")
    prices = prices_of_day([context.read(Rows("bond_prices", day, day))])
    if not len(prices):
        before = context.last_date(Rows("bond_prices", end=day))
        hint = f" The last prices before it are of {before}." if before else ""
        raise InputError(f"No bond has a price on {day}.{hint}")
    rows = context.read(Rows("bonds", end=day))
    bonds = Universe(rows, prices, _known_events(context, day), only_priced=True)
    market = Market(calendars_between(day, settle, EX_DIVIDEND_CALENDARS, context))
    table, warnings = _valued(bonds, market, Timeline(np.array([as_day(day)]), np.array([as_day(settle)])))
    unknown = bonds.without_terms
    if len(unknown):
        named = some_of(unknown.sort()[:NAMED].to_pylist(), len(unknown))
        warnings.append(f"Not valued, as the bonds table has no terms by {day}: {named}.")
        bare = prices.join(pa.table({"id": unknown}), "id", join_type="left semi")
        bare = pa.table({"id": bare["id"], "clean": bare["bid"]})
        table = pa.concat_tables([table, bare], promote_options="default").sort_by("id")
    return table, warnings


def _known_events(context: Context, day: date) -> pa.Table:
    events = joined([context.read(Rows("bond_events"))])
    happened = has_type(events, STANDING) & (days_of(events["date"]) <= as_day(day))
    return events.filter(happened | has_type(events, SCHEDULED))


def _valued(bonds: Universe, market: Market, timeline: Timeline) -> tuple[pa.Table, list[str]]:
    settlement = timeline.settlements[0]
    terms = resolved(bonds, np.arange(len(bonds))).append_column("id", bonds.ids)
    obstacles = [
        *_obstacles(bonds, settlement),
        *ExDividendCalendars(market.calendars).uncovered(terms, timeline.settlements),
    ]
    causes = sentences(obstacles, len(bonds))
    sound = flags_of(causes.is_null())
    figures = np.full((at.FIGURES, len(bonds)), np.nan)
    valuation = Valuation(terms.filter(sound), bonds.events, market, timeline)
    valuation.yields(bonds.bid[sound].reshape(-1, 1))
    figures[:, sound] = valuation._figures[:, :, 0].T
    solved = np.isfinite(figures[at.YIELD])
    quoted = _market_yields(bonds, valuation, figures, sound, int(settlement.astype(np.int64)))

    def if_solved(values: Floats) -> pa.Array:
        return pa.array(values, mask=~(solved & np.isfinite(values)))

    table = pa.table(
        {
            "id": bonds.ids,
            "clean": bonds.bid,
            "accrued": pa.array(figures[at.ACCRUED], mask=~sound),
            "dirty": pa.array(bonds.bid + figures[at.ACCRUED], mask=~sound),
            "yield": if_solved(figures[at.YIELD]),
            "modified_duration": if_solved(figures[at.DURATION]),
            "convexity": if_solved(figures[at.CONVEXITY]),
            "currency": terms["currency"],
            "coupon": pa.array(figures[at.COUPON], mask=~sound),
            "effective_maturity": terms["maturity"],
            "ex_dividend": pa.array(figures[at.DETACHED_UNTIL] > 0, mask=~sound),
            "issuer": bonds.column("issuer"),
            "yield_to_worst": if_solved(figures[at.WORST_YIELD]),
            "duration_to_worst": if_solved(figures[at.WORST_DURATION]),
            "market_yield": if_solved(quoted),
        }
    )
    return table, list(_warnings(bonds, causes, sound, solved))


def _market_yields(
    bonds: Universe, valuation: Valuation, figures: Floats, sound: Flags, settlement: int
) -> Floats:
    """The valuation has the sound bonds."""
    quoted: Floats = figures[at.YIELD].copy()
    conventions = bonds.coded("yield_convention")
    places = np.cumsum(sound) - 1
    for row in np.flatnonzero(sound & ~conventions.isin(["", "compound"])).tolist():
        convention = conventions.names[conventions.codes[row]]
        bond = valuation.bond(places[row])
        quoted[row] = market_yield(convention, bond, figures[:, row], bonds.bid[row], settlement)
    return quoted


def _obstacles(bonds: Universe, settlement: np.datetime64) -> Iterator[Remark]:
    yield from bonds.faults
    end = bonds.maturity
    no_coupon = np.isnan(bonds.numbers("coupon"))
    no_schedule = np.isnan(bonds.numbers("frequency")) | bonds.coded("day_count").isin([""])
    floating = bonds.coded("coupon_type").isin(["floating"]) & bonds.pays_coupons
    yield Remark(
        floating & (no_coupon | no_schedule),
        "it floats, and its current coupon, frequency or day_count is not given",
    )
    yield Remark(np.isnat(end) & bonds.has("perpetual"), "it is a perpetual with no call date")
    yield Remark(end <= settlement, "its effective maturity {} is not after the settlement date", end)


def _warnings(bonds: Universe, causes: pa.Array, sound: Flags, solved: Flags) -> Iterator[str]:
    unsound = np.flatnonzero(~sound)
    if len(unsound):
        named = [f"{bonds.ids[row]} ({causes[row]})" for row in unsound[:MOST_FAULTS].tolist()]
        yield f"Not valued: {some_of(named, len(unsound))}."
    doubts = {
        "No yield gives the dirty price": ~solved,
        "Floating, and valued as if the current coupon were fixed": bonds.coded("coupon_type").isin(
            ["floating"]
        ),
        "Inflation-linked, and valued without indexation": bonds.has("inflation_linked"),
    }
    for heading, applies in doubts.items():
        rows = np.flatnonzero(sound & applies)
        if len(rows):
            yield f"{heading}: {some_of(bonds.ids.take(rows[:NAMED]).to_pylist(), len(rows))}."
