"""The screen step: every rule that needs no history, for one month, one shard and all selections of a group.

A set of selections is a mask, with one bit for each in the order of their labels. The outputs:

eligible  id, and the masks `enter` and `stay`, of each bond that some selection could hold
terms     row for row, all else about those bonds
events    their defaults, flat dates and coupon changes
watch     those of them whose fate depends on last month
doubts    what the checks noticed: see `checks`
reasons   only when asked for: see `reasons`
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_day, positions_in
from indexfarm.methods.bond.checks import DOUBTS, NAMED
from indexfarm.methods.bond.columns import sentences
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.eligibility.credit import credit_of
from indexfarm.methods.bond.eligibility.faults import impossible_coupons, impossible_lives, off_cycle
from indexfarm.methods.bond.eligibility.funnel import Verdicts, funnel, passes
from indexfarm.methods.bond.eligibility.reasons import reasons_table
from indexfarm.methods.bond.eligibility.rules import Dates, minimum_amount
from indexfarm.methods.bond.eligibility.universe import PRICES, Universe, lasting, prices_of_day
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import Valuation, calendars_from_json
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.steps import Work

_STANDING_EVENTS = ("default", "flat", "coupon_change")


def screen(work: Work) -> dict[str, pa.Table]:
    selections = {
        label: Selection.model_validate(keys) for label, keys in sorted(work.settings["selections"].items())
    }
    bonds = _universe(work)
    verdicts = Verdicts(bonds, Dates(**{name: as_day(day) for name, day in work.params["dates"].items()}))
    failed = {label: verdicts.failed(selection) for label, selection in selections.items()}
    enter = _mask(passes(bits, "terms") for bits in failed.values())
    stay = _mask(passes(bits, "terms", "life_to_enter") for bits in failed.values())
    market = _mask(_mbs_market(verdicts, selection) for selection in selections.values())
    rows = np.flatnonzero(stay | market)

    eligible = pa.table({"id": bonds.ids.take(rows), "enter": enter[rows], "stay": stay[rows]})
    terms = _terms(verdicts, selections, rows).append_column("mbs_market", pa.array(market[rows]))
    events = bonds.events_of(rows, _STANDING_EVENTS)
    accrued, detached_until = _accruals(
        terms.append_column("id", eligible["id"]), events, verdicts.dates, work
    )
    watched = (enter[rows] != stay[rows]) | (detached_until > 0)
    outputs = {
        "eligible": eligible,
        "terms": terms.append_column("accrued", pa.array(accrued)),
        "events": events,
        "watch": eligible.append_column("detached_until", pa.array(detached_until)).filter(watched),
        "doubts": _doubts(bonds, selections, failed, stay, work.settings["small_amount"]),
    }
    if work.params["reasons"]:
        outputs["reasons"] = reasons_table(verdicts, selections, failed)
    return outputs


def _universe(work: Work) -> Universe:
    """A run looks only at the priced bonds."""
    rows = work.table("bonds")
    prices = prices_of_day(work.chunks("prices", PRICES.names))
    decisions = decisions_from_json(work.params["decisions"])
    if fixes := fixed_prices(decisions):
        fixes = fixes.select(PRICES.names).filter(positions_in(fixes["id"], rows["id"]) >= 0)
        prices = pa.concat_tables([prices.filter(positions_in(prices["id"], fixes["id"]) < 0), fixes])
    events = pa.concat_tables([lasting(work.table("events")), removals(decisions)])
    return Universe(rows, prices, events, only_priced=not work.params["reasons"])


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
    faults = sentences([*impossible_lives(bonds), *impossible_coupons(bonds)], len(bonds))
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
    terms = bonds.terms(rows)
    return pa.table(dict(zip(terms.column_names, terms.columns, strict=True)) | columns)


def _accruals(terms: pa.Table, events: pa.Table, dates: Dates, work: Work) -> tuple[Floats, Integers]:
    """Accrued interest on the Selection Day, and which coupon is detached on the Rebalance Day."""
    calendars = calendars_from_json(work.params["ex_dividend_calendars"])
    accrued = np.zeros(len(terms))
    detached_until = np.zeros(len(terms), np.int32)
    sound = terms["fault"].is_null().to_numpy()
    valued = terms if sound.all() else terms.filter(sound)
    accrued[sound] = Valuation(valued, events, np.array([dates.selection]), calendars).on(0)[at.ACCRUED]
    may_be_ex = sound & (terms["ex_dividend_days"].to_numpy() > 0)
    valuation = Valuation(terms.filter(may_be_ex), events, np.array([dates.rebalance]), calendars)
    detached_until[may_be_ex] = valuation.on(0)[at.DETACHED_UNTIL]
    return accrued, detached_until


def _doubts(
    bonds: Universe,
    selections: Mapping[str, Selection],
    failed: Mapping[str, Integers],
    stay: Integers,
    small: float,
) -> pa.Table:
    masks = {
        "off_cycle": stay * off_cycle(bonds),
        "zero_with_coupon": stay * (~bonds.pays_coupons & (bonds.numbers("coupon") > 0)),
        "millions": _mask(
            passes(failed[label], "size", "life_to_enter") & _in_millions(bonds, selection, small)
            for label, selection in selections.items()
        ),
    }
    parts = []
    for check, mask in masks.items():
        rows = np.flatnonzero(mask)
        parts.append(
            pa.table(
                [pa.repeat(check, len(rows)), mask[rows], bonds.ids.take(rows), np.ones_like(rows)],
                schema=DOUBTS,
            )
        )
    # Counts that any bond can change are given only where they matter, or each would revalue the month.
    counted = [
        {"check": f"funnel {code}", "selections": 1 << bit, "count": count}
        for bit, bits in enumerate(failed.values())
        if not passes(bits).any()
        for code, count in funnel(bits).items()
        if count and code != "price"
    ]
    if unknown := len(bonds.without_terms):
        first = sorted(bonds.without_terms.take(pc.bottom_k_unstable(bonds.without_terms, NAMED)).to_pylist())
        counts = [unknown, *[0] * NAMED]
        counted += [
            {"check": "no_terms", "selections": -1, "id": id, "count": n}
            for id, n in zip(first, counts, strict=False)
        ]
    return pa.concat_tables([*parts, pa.Table.from_pylist(counted, DOUBTS)])


def _in_millions(bonds: Universe, selection: Selection, small: float) -> Flags:
    """Amounts that are tiny, and would be large enough if they were in millions."""
    amount = bonds.numbers("amount_outstanding")
    least = minimum_amount(bonds, selection.size)
    return np.asarray((amount > 0) & (amount < np.maximum(small, least / 1000)) & (amount * 1e6 >= least))
