"""The value step: each bond once a day over one period, added up by selection and currency. It knows no FX.

It needs the month's screens and members, last month's, and the period's prices and events. It sets:

holdings     the composition of every selection, as `results.REBALANCES` describes
carried      date, id and the date of the price, wherever that is an older one
sums LABEL   one row of SUMMARY for each selection, which is all that its indices read
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, as_date
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.doubts import doubt_findings, shut_currencies
from indexfarm.methods.bond.eligibility.credit import RATINGS
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.level.price_checks import PriceChecks
from indexfarm.methods.bond.level.snapshots import Snapshots
from indexfarm.methods.bond.level.sums import SUMMARY
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernels import add_up
from indexfarm.methods.notes import finding_row
from indexfarm.methods.results import members_digest
from indexfarm.methods.steps import Work

SHOWN = ("id", "currency", "issuer", "issuer_type", "country", "coupon", "maturity")


class _Valued:
    """A period's bonds, followed over its days."""

    def __init__(self, period: Period) -> None:
        count = len(period.terms)
        days = len(period.days)
        self.sums: Floats = np.zeros((len(period.bits), len(period.currency.names), at.SUMS * days))
        """`[selection, currency, sum x day]`"""
        self.first: Floats = np.empty((at.FIGURES, count))
        """The first day's `[figure, bond]`."""
        self.end_columns = np.full(count, days)
        """For each bond, the first day on which it is repaid, or the number of days."""
        scratch = np.empty(at.SUMS * days)
        for rows, figures in period.valuation.blocks(period.prices.bids):
            bids = period.prices.bids[:, rows].T.copy()
            ages = period.prices.ages[:, rows].T.copy()
            owned = (period.faces[rows], period.claims[rows], period.counted[rows])
            add_up(figures, bids, ages, period.currency.codes[rows], *owned, scratch, self.sums)
            self.first[:, rows] = figures[:, :, 0].T
            repaid = np.flatnonzero(figures[:, at.FACE, -1] == 0)
            days_held = np.count_nonzero(figures[repaid, at.FACE], axis=1)
            self.end_columns[rows.start + repaid] = period.first_columns[rows.start + repaid] + days_held


def value(work: Work) -> dict[str, pa.Table]:
    period = Period(work, work.settings["selections"])
    valued = _Valued(period)
    limits = BondChecks.model_validate(work.settings["checks"])
    checks = PriceChecks(period, valued.end_columns, limits, work.settings["stale_after_days"])
    snapshots = Snapshots(period, valued.end_columns, work.table("later terms", ["date", "id"]))
    holdings = {name: period.terms[name] for name in SHOWN}
    holdings |= {"coupon": valued.first[at.COUPON], "accrued": valued.first[at.ACCRUED]}
    outputs = {"carried": checks.carried()}
    for selection, label in enumerate(period.bits):
        base = period.base_values(selection, valued.first)
        holdings |= _own_columns(period, selection, label, base)
        notes = [
            *_doubt_notes(period, selection, label),
            *checks.notes(selection),
            *map(finding_row, snapshots.gone(selection)),
        ]
        row = _summary(period, selection, base, valued.sums[selection])
        row |= {
            "problem": period.problems[label],
            "notes": notes,
            "unpriced": list(checks.unpriced(selection)),
        }
        outputs[f"sums {label}"] = pa.Table.from_pylist([row], SUMMARY)
    return outputs | {"holdings": pa.table(holdings)[: period.opening]}


def _own_columns(period: Period, selection: int, label: str, base: Floats) -> dict[str, pa.Array]:
    outside = period.faces[:, selection] == 0
    ratings = pa.array(period.terms[f"rating {label}"].to_numpy(), mask=outside)
    return {
        f"_{label}": pa.array(base, mask=outside),
        f"_{label}_face": pa.array(period.faces[:, selection], mask=outside),
        f"_{label}_price": pa.array(period.entry_prices(selection), mask=outside),
        f"_{label}_rating": pa.DictionaryArray.from_arrays(ratings, RATINGS),
    }


def _doubt_notes(period: Period, selection: int, label: str) -> Iterator[dict[str, Any]]:
    added = period.terms["id"].filter(period.counted[:, selection] & period.new[:, selection])
    return map(finding_row, doubt_findings(period.doubts, period.bits[label], added, as_date(period.days[0])))


def _summary(period: Period, selection: int, base: Floats, sums: Floats) -> dict[str, Any]:
    ever_held = period.faces[:, selection] > 0
    members = period.terms["id"].filter(ever_held & (period.first_columns == 0))
    currency = period.currency
    held = np.flatnonzero(np.bincount(currency.codes, period.faces[:, selection]))
    added = ever_held & period.new[:, selection]
    ids = period.terms["id"].filter(ever_held) if period.decisions else members
    return {
        "count": len(members),
        "members": members_digest(members),
        "first_member": members[0].as_py() if len(members) else None,
        "currencies": [currency.names[code] for code in held.tolist()],
        "base": np.bincount(currency.codes, base, len(currency.names))[held],
        "added": np.bincount(currency.codes, base * added, len(currency.names))[held],
        "sums": sums[held].ravel(),
        "decided": [decision.id for decision in period.decisions if ids.index(decision.id).as_py() >= 0],
        "shut": shut_currencies(period.doubts),
    }
