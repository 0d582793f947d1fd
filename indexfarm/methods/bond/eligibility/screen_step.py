"""The screen step: every rule that needs no history, for one month, one shard and all selections of a group.

It needs the terms and the events so far, the Selection Day's prices, and the month's announcements. It sets:

eligible  each bond that some selection could hold, or that was announced: its id, whether it has `lapsed`,
          the coupon that is detached on the Rebalance Day, and ENTER and STAY under each selection's label
terms     row for row, all else about those bonds
events    their defaults, flat dates and coupon changes
doubts    what the checks noticed: see `doubts`
reasons   only when asked for: see `reasons`. With it comes `watch`
"""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import STANDING, joined, of_type
from indexfarm.bonds.market import Market
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    as_day,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import NAMED, looked_up, sentences
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.doubts import DOUBTS, EVERY_SELECTION
from indexfarm.methods.bond.eligibility.credit import credit_of, fields_of
from indexfarm.methods.bond.eligibility.funnel import RULES, Form, Rulebook, Verdicts, funnel, rulebooks
from indexfarm.methods.bond.eligibility.markets import last_earlier_prices, prices_of_shut_markets
from indexfarm.methods.bond.eligibility.reasons import reasons_table
from indexfarm.methods.bond.eligibility.rules import Dates, minimum_amount
from indexfarm.methods.bond.eligibility.universe import PRICES, Universe, prices_of_day, without_prices
from indexfarm.methods.bond.eligibility.watch import watch_list
from indexfarm.methods.bond.eligibility.year_end import events_so_far, terms_so_far
from indexfarm.methods.bond.marks import (
    ENTER,
    IN_MBS_MARKET,
    NETTED,
    STAY,
    announcement_of,
    cap_column,
    marked,
)
from indexfarm.methods.bond.params import ScreenParams
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.fields.values import attributes_of
from indexfarm.methods.steps import Work

_LAPSES = [
    Form.of(rule, Selection()) for rule in RULES if rule.code in ("default", "redemption", "call", "removed")
]


def screen(work: Work) -> dict[str, pa.Table]:
    params = ScreenParams.of(work)
    books = rulebooks(work.settings["selections"])
    announced = _announced_ids(work, params)
    bonds, price_ages = _universe(work, params, announced)
    verdicts = Verdicts(bonds, _dates(params))
    sound, errors = _testable(verdicts, books)
    stay = {label: verdicts.passes(book.forms, "terms", "life_to_enter") for label, book in sound.items()}
    market = {label: _mbs_market(verdicts, book) for label, book in sound.items()}
    is_announced = positions_in(bonds.ids, announced) >= 0 if len(announced) else np.zeros(len(bonds), bool)
    rows = np.flatnonzero(np.logical_or.reduce([is_announced, *stay.values(), *market.values()]))

    ids = bonds.ids.take(rows)
    columns = _terms(bonds, rows) | _quotes(work, params, bonds, rows, price_ages)
    eligible = {"id": ids, "lapsed": _lapsed(verdicts)[rows]}
    nobody = np.zeros(len(rows), np.bool_)
    for label, book in books.items():
        enters = verdicts.passes(book.forms, "terms")[rows] if label in sound else nobody
        eligible[label] = marked({ENTER: enters, STAY: stay[label][rows] if label in sound else nobody})
        columns |= _own_terms(
            bonds, rows, label, book.selection, market[label][rows] if label in sound else nobody
        )
    terms = pa.table(columns)
    accruing = bonds.events_of(rows, [*STANDING, "scheduled_coupon"])
    accrued, detached_until = _accruals(terms.append_column("id", ids), accruing, params)
    counts = [*errors, *_counts(verdicts, sound), *_shut_markets(bonds, price_ages)]
    doubts = _doubtful_bonds(verdicts, sound, stay, price_ages, work.settings["small_amount"])
    outputs = {
        "eligible": pa.table(eligible | {"detached_until": detached_until}),
        "terms": terms.append_column("accrued", pa.array(accrued)),
        "events": of_type(accruing, STANDING),
        "doubts": pa.concat_tables([*doubts, pa.Table.from_pylist(counts, DOUBTS)]),
    }
    if params.reasons in sound:
        book = books[params.reasons]
        outputs["reasons"] = reasons_table(verdicts, book)
        outputs["watch"] = watch_list(bonds, verdicts.dates, book.selection, stay[params.reasons])
    return outputs


def _dates(params: ScreenParams) -> Dates:
    return Dates(
        selection=as_day(params.selection_day),
        rebalance=as_day(params.rebalance_day),
        next_business_day=as_day(params.next_business_day),
        settlement=as_day(params.rebalance_settlement),
    )


def _announced_ids(work: Work, params: ScreenParams) -> pa.Array:
    listed = (announcement_of(work, track) for track in params.announced)
    return pa.chunked_array([found.ids for found in listed if found], pa.string()).unique()


def _testable(
    verdicts: Verdicts, books: Mapping[str, Rulebook]
) -> tuple[dict[str, Rulebook], list[dict[str, Any]]]:
    """A rule that cannot be tested gives a row of DOUBTS, and so fails only the indices that have it."""
    sound = {}
    errors = []
    for label, book in books.items():
        try:
            verdicts.fails_any(book.forms[len(RULES) :])
            sound[label] = book
        except CalculationError as error:
            errors.append({"check": "error", "selection": label, "id": str(error), "count": 0})
    return sound, errors


def _lapsed(verdicts: Verdicts) -> Flags:
    """Repaid, in default or removed by the rebalance, so that no announcement can keep them."""
    return np.asarray(verdicts.fails_any(_LAPSES) | (verdicts.bonds.maturity <= verdicts.dates.settlement))


def _universe(work: Work, params: ScreenParams, announced: pa.Array) -> tuple[Universe, Integers]:
    """The bonds, and the age in days of each one's price. A run looks only at the priced or announced."""
    terms = terms_so_far(work)
    prices = prices_of_day(work.chunks("prices", PRICES.names))
    decisions = decisions_from_json(params.decisions)
    events = joined([events_so_far(work), removals(decisions)])
    if len(announced):
        unpriced = _without(without_prices(announced), prices)
        prices = prices_of_day([prices, _known(unpriced, terms)])
    at_prices = partial(Universe, terms, events=events, attributes=attributes_of(work))
    bonds = at_prices(prices, only_priced=not params.reasons)
    earlier = prices_of_shut_markets(work, bonds, terms)
    fixes = fixed_prices(decisions)
    if earlier is None and not len(fixes):
        return bonds, np.zeros(len(bonds), np.int16)

    fixes = _known(fixes, terms)
    others = fixes if earlier is None else pa.concat_tables([fixes, _without(earlier, fixes)])
    bonds = at_prices(prices_of_day([_without(prices, others), others]), only_priced=not params.reasons)
    ages = (as_day(params.selection_day) - days_of(others["date"])).astype(np.int16)
    return bonds, looked_up(ages, positions_in(bonds.ids, others["id"]))


def _without(prices: pa.Table, others: pa.Table) -> pa.Table:
    return prices.filter(positions_in(prices["id"], others["id"]) < 0)


def _known(prices: pa.Table, terms: pa.Table) -> pa.Table:
    return prices.filter(positions_in(prices["id"], terms["id"]) >= 0) if len(prices) else prices


def _mbs_market(verdicts: Verdicts, book: Rulebook) -> Flags:
    """Section 2.2: the pools that pass the second screen."""
    pools = verdicts.bonds.mbs
    if not book.market_forms or not pools.any():
        return np.zeros_like(pools)
    return pools & verdicts.passes(book.market_forms, "terms")


def _terms(bonds: Universe, rows: Integers) -> dict[str, Any]:
    terms = resolved(bonds, rows)
    return dict(zip(terms.column_names, terms.columns, strict=True)) | {
        "issuer": bonds.column("issuer", rows),
        "issuer_type": bonds.coded("issuer_type").texts(rows),
        "country": bonds.country.texts(rows),
        "mbs": bonds.mbs[rows],
        "amount": bonds.numbers("amount_outstanding")[rows],
        "central_bank": np.nan_to_num(bonds.numbers("central_bank_holdings")[rows]),
        "fault": sentences(bonds.faults, len(bonds)).take(rows),
    }


def _quotes(
    work: Work, params: ScreenParams, bonds: Universe, rows: Integers, ages: Integers
) -> dict[str, Any]:
    """An announced bond that has lost its price takes its last one, which selects it for nobody else."""
    quotes = {"bid": bonds.bid[rows], "ask": bonds.ask[rows], "price_age": ages[rows]}
    unpriced = np.flatnonzero(np.isnan(quotes["bid"]))
    if len(unpriced) and work.has("earlier prices"):
        last = last_earlier_prices(work)
        places = positions_in(bonds.ids.take(rows[unpriced]), last["id"])
        for side in ("bid", "ask"):
            quotes[side][unpriced] = looked_up(floats_of(last[side]), places, np.nan)
        days_old = (as_day(params.selection_day) - days_of(last["date"])).astype(np.int16)
        quotes["price_age"][unpriced] = looked_up(days_old, places)
    return quotes


def _own_terms(
    bonds: Universe, rows: Integers, label: str, selection: Selection, market: Flags
) -> dict[str, Any]:
    """The columns that depend on a selection's settings."""
    netted = bonds.own_sovereign(selection.weighting.net_of_central_bank)[rows]
    columns = {
        f"weighting {label}": marked({IN_MBS_MARKET: market, NETTED: netted}),
        f"rating {label}": credit_of(bonds, selection.rating).notches[rows],
    }
    for cap in selection.weighting.caps:
        columns[cap_column(label, cap.by)] = fields_of(bonds, selection.rating)[cap.by].written(rows)
    return columns


def _accruals(terms: pa.Table, events: pa.Table, params: ScreenParams) -> tuple[Floats, Integers]:
    """Accrued interest on the Selection Day where needed, and the coupon detached on the Rebalance Day."""
    market = Market(params.calendars)
    sound = terms["fault"].is_null().to_numpy()

    def figure(wanted: str, rows: Flags, day: date, settlement: date) -> Floats:
        timeline = Timeline(np.array([as_day(day)]), np.array([as_day(settlement)]))
        values = np.zeros(len(terms))
        if not rows.any():
            return values
        values[rows] = Valuation(
            terms if rows.all() else terms.take(np.flatnonzero(rows)), events, market, timeline
        ).accruals[wanted][:, 0]
        return values

    is_weighed = flags_of(terms["mbs"]) | params.weighs_all
    accrued = figure("accrued", sound & is_weighed, params.selection_day, params.selection_settlement)
    accrued[~is_weighed] = np.nan
    may_be_ex = sound & (terms["ex_dividend_days"].to_numpy() > 0)
    detached_until = figure("ex_dividend_until", may_be_ex, params.rebalance_day, params.rebalance_settlement)
    return accrued, detached_until.astype(np.int32)


def _doubtful_bonds(
    verdicts: Verdicts,
    books: Mapping[str, Rulebook],
    stay: Mapping[str, Flags],
    price_ages: Integers,
    small: float,
) -> Iterator[pa.Table]:
    bonds = verdicts.bonds
    zero_with_coupon = ~bonds.pays_coupons & (bonds.numbers("coupon") > 0)
    at_earlier_price = price_ages > 0
    for label, book in books.items():
        eligible_but_for_size = verdicts.passes(book.forms, "size", "life_to_enter")
        doubts = {
            "earlier_price": stay[label] & at_earlier_price,
            "zero_with_coupon": stay[label] & zero_with_coupon,
            "millions": eligible_but_for_size & _in_millions(bonds, book.selection, small),
        }
        for check, applies in doubts.items():
            rows = np.flatnonzero(applies)
            if len(rows):
                names = [pa.repeat(name, len(rows)) for name in (check, label)]
                yield pa.table([*names, bonds.ids.take(rows), np.ones_like(rows)], schema=DOUBTS)


def _counts(verdicts: Verdicts, books: Mapping[str, Rulebook]) -> Iterator[dict[str, Any]]:
    """Counts that any bond can change are given only where they matter, or each would revalue the month."""
    bonds = verdicts.bonds
    for label, book in books.items():
        is_empty = len(bonds) and not verdicts.passes(book.forms).any()
        turned_away = funnel(verdicts.failed(book.forms), book.bits) if is_empty else {}
        for code, count in turned_away.items():
            if count and code not in ("matured", "price"):
                yield {"check": f"funnel {code}", "selection": label, "count": count}
    unknown = bonds.without_terms
    if len(unknown):
        first_ids = sorted(unknown.take(pc.bottom_k_unstable(unknown, NAMED)).to_pylist())
        for place, id in enumerate(first_ids):
            count = 0 if place else len(unknown)
            yield {"check": "no_terms", "selection": EVERY_SELECTION, "id": id, "count": count}


def _shut_markets(bonds: Universe, price_ages: Integers) -> Iterator[dict[str, Any]]:
    for currency in sorted(bonds.column("currency", np.flatnonzero(price_ages > 0)).unique().to_pylist()):
        yield {"check": "shut", "selection": EVERY_SELECTION, "id": currency, "count": 0}


def _in_millions(bonds: Universe, selection: Selection, small: float) -> Flags:
    """Amounts that are tiny, and would be large enough if they were in millions."""
    amount = bonds.numbers("amount_outstanding")
    least = minimum_amount(bonds, selection.size)
    return np.asarray((amount > 0) & (amount < np.maximum(small, least / 1000)) & (amount * 1e6 >= least))
