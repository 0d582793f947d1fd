"""The accrued interest, yield, duration and convexity of each priced bond, outside any index."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, as_day, flags_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import InputError
from indexfarm.methods.bond.checks import MOST_FAULTS, NAMED, some_of
from indexfarm.methods.bond.columns import Finding, sentences
from indexfarm.methods.bond.definition import EX_DIVIDEND_CALENDARS
from indexfarm.methods.bond.eligibility.faults import impossible_coupons, impossible_lives
from indexfarm.methods.bond.eligibility.universe import Universe, lasting, prices_of_day
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import Valuation, uncovered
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
    events = context.read(Rows("bond_events", end=settle))
    bonds = Universe(rows, prices, lasting(events), only_priced=True)
    calendars = {currency: context.calendar(names) for currency, names in EX_DIVIDEND_CALENDARS.items()}
    table, warnings = _valued(bonds, as_day(settle), calendars)
    if unknown := len(bonds.without_terms):
        named = some_of(bonds.without_terms.sort()[:NAMED].to_pylist(), unknown)
        warnings.append(f"Not valued, as the bonds table has no terms by {day}: {named}.")
        bare = prices.join(pa.table({"id": bonds.without_terms}), "id", join_type="left semi")
        bare = pa.table({"id": bare["id"], "clean": bare["bid"]})
        table = pa.concat_tables([table, bare], promote_options="default").sort_by("id")
    return table, warnings


def _valued(
    bonds: Universe, settle: np.datetime64, calendars: Mapping[str, Calendar]
) -> tuple[pa.Table, list[str]]:
    days = np.array([settle])
    terms = bonds.terms(np.arange(len(bonds))).append_column("id", bonds.ids)
    causes = sentences([*_obstacles(bonds, settle), *uncovered(terms, days, calendars)], len(bonds))
    sound = flags_of(causes.is_null())
    figures = np.full((at.FIGURES, len(bonds)), np.nan)
    valuation = Valuation(terms.filter(sound), bonds.events, days, calendars)
    figures[:, sound] = valuation.on(0, bonds.bid[sound].reshape(1, -1))
    solved = np.isfinite(figures[at.YIELD])
    table = pa.table(
        {
            "id": bonds.ids,
            "clean": bonds.bid,
            "accrued": pa.array(figures[at.ACCRUED], mask=~sound),
            "dirty": pa.array(bonds.bid + figures[at.ACCRUED], mask=~sound),
            "yield": pa.array(figures[at.YIELD], mask=~solved),
            "modified_duration": pa.array(figures[at.DURATION], mask=~solved),
            "convexity": pa.array(figures[at.CONVEXITY], mask=~solved),
            "currency": terms["currency"],
            "coupon": pa.array(figures[at.COUPON], mask=~sound),
            "effective_maturity": terms["maturity"],
            "ex_dividend": pa.array(figures[at.DETACHED_UNTIL] > 0, mask=~sound),
            "issuer": bonds.table["issuer"],
        }
    )
    remarks = {
        "Not valued": (~sound, causes),
        "No yield gives the dirty price": (sound & ~solved, None),
        "Floating, and valued as if the current coupon were fixed": (
            sound & bonds.coded("coupon_type").isin(["floating"]),
            None,
        ),
        "Inflation-linked, and valued without indexation": (sound & bonds.has("inflation_linked"), None),
    }
    return table, [_remark(text, bonds, *found) for text, found in remarks.items() if found[0].any()]


def _obstacles(bonds: Universe, settle: np.datetime64) -> Iterator[Finding]:
    yield from impossible_lives(bonds)
    yield from impossible_coupons(bonds)
    end = bonds.maturity
    unknown = np.isnan(bonds.numbers("coupon") + bonds.numbers("frequency")) | bonds.coded("day_count").isin(
        [""]
    )
    floating = bonds.coded("coupon_type").isin(["floating"]) & bonds.pays_coupons
    yield Finding(
        floating & unknown, "it floats, and its current coupon, frequency or day_count is not given"
    )
    yield Finding(np.isnat(end) & bonds.has("perpetual"), "it is a perpetual with no call date")
    yield Finding(end <= settle, "its effective maturity {} is not after the settlement date", end)


def _remark(text: str, bonds: Universe, applies: Flags, causes: pa.Array | None) -> str:
    rows = np.flatnonzero(applies)
    if causes is None:
        named = bonds.ids.take(rows[:NAMED]).to_pylist()
    else:
        named = [f"{bonds.ids[row]} ({causes[row]})" for row in rows[:MOST_FAULTS].tolist()]
    return f"{text}: {some_of(named, len(rows))}."
