"""The screen step: every rule that needs no history, for one month, one shard and all selections of a group.

It needs the terms and the events so far, and the Selection Day's prices. A set of selections is a mask, with
one bit for each in the order of their labels. It sets:

eligible  id, and the masks `enter` and `stay`, of each bond that some selection could hold
terms     row for row, all else about those bonds
events    their defaults, flat dates and coupon changes
watch     those of them whose fate depends on last month
doubts    what the checks noticed: see `doubts`
reasons   only when asked for: see `reasons`
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_day, days_of, positions_in
from indexfarm.methods.bond.columns import NAMED, looked_up, sentences
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.doubts import DOUBTS, EVERY_SELECTION
from indexfarm.methods.bond.eligibility.credit import credit_of
from indexfarm.methods.bond.eligibility.faults import impossible_terms
from indexfarm.methods.bond.eligibility.funnel import Verdicts, funnel, passes
from indexfarm.methods.bond.eligibility.markets import prices_of_shut_markets
from indexfarm.methods.bond.eligibility.reasons import reasons_table
from indexfarm.methods.bond.eligibility.rules import Dates, minimum_amount
from indexfarm.methods.bond.eligibility.universe import PRICES, Universe, prices_of_day
from indexfarm.methods.bond.events import STANDING, joined, lasting, of_type
from indexfarm.methods.bond.ex_dividend import ExDividendCalendars
from indexfarm.methods.bond.params import ScreenParams
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import Timeline, Valuation
from indexfarm.methods.bond.pricing.terms import valuation_terms
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.steps import Work


def screen(work: Work) -> dict[str, pa.Table]:
    params = ScreenParams.of(work)
    selections = {
        label: Selection.model_validate(keys) for label, keys in sorted(work.settings["selections"].items())
    }
    bonds, price_ages = _universe(work, params)
    dates = Dates(
        selection=as_day(params.selection_day),
        rebalance=as_day(params.rebalance_day),
        next_business_day=as_day(params.next_business_day),
        settlement=as_day(params.rebalance_settlement),
    )
    verdicts = Verdicts(bonds, dates)
    failed = {label: verdicts.failed(selection) for label, selection in selections.items()}
    enter = _mask(passes(bits, "terms") for bits in failed.values())
    stay = _mask(passes(bits, "terms", "life_to_enter") for bits in failed.values())
    market = _mask(_mbs_market(verdicts, selection) for selection in selections.values())
    rows = np.flatnonzero(stay | market)

    eligible = pa.table({"id": bonds.ids.take(rows), "enter": enter[rows], "stay": stay[rows]})
    terms = _terms(verdicts, selections, rows)
    terms = terms.append_column("mbs_market", pa.array(market[rows]))
    terms = terms.append_column("price_age", pa.array(price_ages[rows]))
    accruing = bonds.events_of(rows, [*STANDING, "scheduled_coupon"])
    accrued, detached_until = _accruals(terms.append_column("id", eligible["id"]), accruing, params)
    watched = (enter[rows] != stay[rows]) | (detached_until > 0)
    doubts = [
        *_doubtful_bonds(bonds, selections, failed, stay, price_ages, work.settings["small_amount"]),
        pa.Table.from_pylist([*_counts(bonds, failed), *_shut_markets(bonds, price_ages)], DOUBTS),
    ]
    outputs = {
        "eligible": eligible,
        "terms": terms.append_column("accrued", pa.array(accrued)),
        "events": of_type(accruing, STANDING),
        "watch": eligible.append_column("detached_until", pa.array(detached_until)).filter(watched),
        "doubts": pa.concat_tables(doubts),
    }
    if params.reasons:
        outputs["reasons"] = reasons_table(verdicts, selections, failed)
    return outputs


def _universe(work: Work, params: ScreenParams) -> tuple[Universe, Integers]:
    """The bonds, and the age in days of each one's price. A run looks only at the priced bonds."""
    terms = work.table("bonds")
    prices = prices_of_day(work.chunks("prices", PRICES.names))
    decisions = decisions_from_json(params.decisions)
    events = joined([lasting(work.table("events")), removals(decisions)])
    bonds = Universe(terms, prices, events, only_priced=not params.reasons)
    earlier = prices_of_shut_markets(work, bonds, terms)
    fixes = fixed_prices(decisions)
    if earlier is None and not len(fixes):
        return bonds, np.zeros(len(bonds), np.int16)

    fixes = fixes.filter(positions_in(fixes["id"], terms["id"]) >= 0)
    others = fixes if earlier is None else pa.concat_tables([fixes, _without(earlier, fixes)])
    prices = prices_of_day([_without(prices, others), others])
    bonds = Universe(terms, prices, events, only_priced=not params.reasons)
    ages = (as_day(params.selection_day) - days_of(others["date"])).astype(np.int16)
    return bonds, looked_up(ages, positions_in(bonds.ids, others["id"]))


def _without(prices: pa.Table, others: pa.Table) -> pa.Table:
    return prices.filter(positions_in(prices["id"], others["id"]) < 0)


def _mask(by_selection: Iterable[Flags]) -> Integers:
    masks = [flags * np.int32(1 << bit) for bit, flags in enumerate(by_selection)]
    return np.asarray(np.bitwise_or.reduce(masks))


def _mbs_market(verdicts: Verdicts, selection: Selection) -> Flags:
    """Section 2.2: the pools that pass the second screen."""
    wider = selection.mbs_market_screen()
    pools = verdicts.bonds.mbs
    if wider is None or not pools.any():
        return np.zeros_like(pools)
    return pools & passes(verdicts.failed(wider), "terms")


def _terms(verdicts: Verdicts, selections: Mapping[str, Selection], rows: Integers) -> pa.Table:
    bonds = verdicts.bonds
    faults = sentences(impossible_terms(bonds), len(bonds))
    columns = {
        "issuer": bonds.table["issuer"].take(rows),
        "issuer_type": bonds.coded("issuer_type").texts(rows),
        "country": bonds.country.texts(rows),
        "mbs": bonds.mbs[rows],
        "amount": bonds.numbers("amount_outstanding")[rows],
        "central_bank": np.nan_to_num(bonds.numbers("central_bank_holdings")[rows]),
        "net": _mask(bonds.own_sovereign(s.weighting.net_of_central_bank)[rows] for s in selections.values()),
        "bid": bonds.bid[rows],
        "ask": bonds.ask[rows],
        "fault": faults.take(rows),
        **{
            f"rating {label}": credit_of(bonds, selection.rating).best[rows]
            for label, selection in selections.items()
        },
    }
    terms = valuation_terms(bonds, rows)
    return pa.table(dict(zip(terms.column_names, terms.columns, strict=True)) | columns)


def _accruals(terms: pa.Table, events: pa.Table, params: ScreenParams) -> tuple[Floats, Integers]:
    """Accrued interest on the Selection Day, and which coupon is detached on the Rebalance Day."""
    calendars = ExDividendCalendars(params.calendars)
    sound = terms["fault"].is_null().to_numpy()

    def figure(wanted: int, rows: Flags, day: date, settlement: date) -> Floats:
        timeline = Timeline(np.array([as_day(day)]), np.array([as_day(settlement)]), calendars)
        values = np.zeros(len(terms))
        values[rows] = Valuation(terms if rows.all() else terms.filter(rows), events, timeline).on(0)[wanted]
        return values

    accrued = figure(at.ACCRUED, sound, params.selection_day, params.selection_settlement)
    may_be_ex = sound & (terms["ex_dividend_days"].to_numpy() > 0)
    detached_until = figure(at.DETACHED_UNTIL, may_be_ex, params.rebalance_day, params.rebalance_settlement)
    return accrued, detached_until.astype(np.int32)


def _doubtful_bonds(
    bonds: Universe,
    selections: Mapping[str, Selection],
    failed: Mapping[str, Integers],
    stay: Integers,
    price_ages: Integers,
    small: float,
) -> Iterator[pa.Table]:
    masks = {
        "earlier_price": stay * (price_ages > 0),
        "zero_with_coupon": stay * (~bonds.pays_coupons & (bonds.numbers("coupon") > 0)),
        "millions": _mask(
            passes(failed[label], "size", "life_to_enter") & _in_millions(bonds, selection, small)
            for label, selection in selections.items()
        ),
    }
    for check, mask in masks.items():
        rows = np.flatnonzero(mask)
        columns = [pa.repeat(check, len(rows)), mask[rows], bonds.ids.take(rows), np.ones_like(rows)]
        yield pa.table(columns, schema=DOUBTS)


def _counts(bonds: Universe, failed: Mapping[str, Integers]) -> Iterator[dict[str, Any]]:
    """Counts that any bond can change are given only where they matter, or each would revalue the month."""
    for bit, bits in enumerate(failed.values()):
        turned_away = {} if passes(bits).any() else funnel(bits)
        for code, count in turned_away.items():
            if count and code != "price":
                yield {"check": f"funnel {code}", "selections": 1 << bit, "count": count}
    unknown = bonds.without_terms
    if len(unknown):
        first_ids = sorted(unknown.take(pc.bottom_k_unstable(unknown, NAMED)).to_pylist())
        for place, id in enumerate(first_ids):
            count = 0 if place else len(unknown)
            yield {"check": "no_terms", "selections": EVERY_SELECTION, "id": id, "count": count}


def _shut_markets(bonds: Universe, price_ages: Integers) -> Iterator[dict[str, Any]]:
    for currency in sorted(bonds.table["currency"].filter(price_ages > 0).unique().to_pylist()):
        yield {"check": "shut", "selections": EVERY_SELECTION, "id": currency, "count": 0}


def _in_millions(bonds: Universe, selection: Selection, small: float) -> Flags:
    """Amounts that are tiny, and would be large enough if they were in millions."""
    amount = bonds.numbers("amount_outstanding")
    least = minimum_amount(bonds, selection.size)
    return np.asarray((amount > 0) & (amount < np.maximum(small, least / 1000)) & (amount * 1e6 >= least))
