"""The value step: each bond once a day over one period, added up by selection and currency. It knows no FX.

holdings     the composition of every selection, as `results.REBALANCES` describes
carried      date, id and the date of the price, wherever that is an older one
sums LABEL   one row of SUMMARY for each selection, which is all that its indices read
"""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers, as_date
from indexfarm.methods.bond.checks import doubt_warnings
from indexfarm.methods.bond.eligibility.credit import RATINGS
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.level.sums import SUMMARY
from indexfarm.methods.bond.level.suspects import PriceChecks
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernels import add_up
from indexfarm.methods.notes import SHOWN_COLUMNS
from indexfarm.methods.results import members_digest
from indexfarm.methods.steps import Work

SHOWN = ("id", "currency", "issuer", "issuer_type", "country", "coupon", "maturity")


def value(work: Work) -> dict[str, pa.Table]:
    period = Period(work, work.settings["selections"])
    sums, first, days_held = _follow(period)
    checks = PriceChecks(period, days_held, work.settings)
    holdings = {name: period.terms[name] for name in SHOWN}
    holdings |= {"coupon": first[at.COUPON], "accrued": first[at.ACCRUED]}
    outputs = {"carried": checks.carried}
    for selection, label in enumerate(period.bits):
        base = period.base_values(selection, first)
        outside = period.faces[:, selection] == 0
        ratings = pa.array(period.terms[f"rating {label}"].to_numpy(), mask=outside)
        holdings |= {
            f"_{label}": pa.array(base, mask=outside),
            f"_{label}_face": pa.array(period.faces[:, selection], mask=outside),
            f"_{label}_price": pa.array(period.entry_prices(selection), mask=outside),
            f"_{label}_rating": pa.DictionaryArray.from_arrays(ratings, RATINGS),
        }
        outputs[f"sums {label}"] = _summary(period, selection, label, base, sums[selection], checks)
    return outputs | {"holdings": pa.table(holdings)}


def _follow(period: Period) -> tuple[Floats, Floats, Integers]:
    """`[selection, currency, sum x day]`, the first day's `[figure, bond]`, and each bond's days held."""
    count = len(period.terms)
    days = len(period.days)
    prices = period.prices
    sums = np.zeros((len(period.bits), len(period.currency.names), at.SUMS * days))
    first = np.empty((at.FIGURES, count))
    days_held = np.full(count, days)
    scratch = np.empty(at.SUMS * days)
    for rows, figures in period.valuation.blocks(prices.bids):
        owned = period.currency.codes[rows], period.faces[rows], period.claims[rows]
        add_up(figures, prices.bids[:, rows].T.copy(), prices.ages[:, rows].T.copy(), *owned, scratch, sums)
        first[:, rows] = figures[:, :, 0].T
        repaid = np.flatnonzero(figures[:, at.FACE, -1] == 0)
        days_held[rows.start + repaid] = np.count_nonzero(figures[repaid, at.FACE], axis=1)
    return sums, first, days_held


def _summary(
    period: Period, selection: int, label: str, base: Floats, sums: Floats, checks: PriceChecks
) -> pa.Table:
    members = period.faces[:, selection] > 0
    currency = period.currency
    totals = np.bincount(currency.codes, period.faces[:, selection])
    held = np.flatnonzero(totals)
    added = members & period.new[:, selection]
    ids = period.terms["id"].filter(members)
    day = as_date(period.days[0])
    doubts = doubt_warnings(period.doubts, period.bits[label], period.terms["id"].filter(added))
    notes = [*((day, "warning", "bonds", *doubt) for doubt in doubts), *checks.notes(selection)]
    row = {
        "problem": period.problems[label],
        "count": len(ids),
        "members": members_digest(ids),
        "currencies": [currency.names[code] for code in held.tolist()],
        "base": np.bincount(currency.codes, base, len(currency.names))[held],
        "added": np.bincount(currency.codes, base * added, len(currency.names))[held],
        "sums": sums[held].ravel(),
        "notes": [dict(zip(SHOWN_COLUMNS, note, strict=True)) for note in notes],
        "decided": [d.id for d in period.decisions if ids.index(d.id).as_py() >= 0],
    }
    return pa.Table.from_pylist([row], SUMMARY)
