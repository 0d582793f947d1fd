"""The index step: converts the sums into the index currency, and chains the periods into levels."""

import json

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, days_of
from indexfarm.methods.bond.level import index_checks
from indexfarm.methods.bond.level.formulas import in_index_currency
from indexfarm.methods.bond.level.linked import Linked
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.decisions import Decision, decisions_from_json
from indexfarm.methods.results import REBALANCES, levels_table, skipped_days
from indexfarm.methods.steps import Work


def link(work: Work) -> dict[str, pa.Table]:
    """Needs `fx`, and each period's sums and holdings. Sets the tables that `results` describes."""
    linked = Linked(work)
    decisions = decisions_from_json(linked.params.decisions)
    sums = linked.sums
    shown = sums.closing & (sums.days <= linked.last_day)
    return _notes(linked, decisions, work) | {
        "levels": levels_table(linked.index, sums.days[shown], linked.growth()[shown], decisions),
        "rebalances": _rebalances(linked, work),
        "currency_weights": _currency_weights(linked, shown),
        "analytics": _analytics(linked, shown & ~np.isin(sums.days, skipped_days(decisions))),
    }


def _notes(linked: Linked, decisions: list[Decision], work: Work) -> dict[str, pa.Table]:
    shut_ahead = {
        day: work.table(f"shut {day}")["currency"].to_pylist() for day in linked.params.selection_days_ahead
    }
    linked.notes.add(index_checks.doubtful_days(linked))
    linked.notes.add(index_checks.selection_gaps(linked, shut_ahead))
    linked.notes.add(index_checks.unusual_turnover(linked))
    linked.notes.add(index_checks.idle_decisions(linked, decisions))
    tables = linked.notes.tables()
    notes = pa.concat_tables([tables["notes"], index_checks.period_notes(linked)]).sort_by("date")
    return tables | {"notes": notes.filter(days_of(notes["date"]) <= linked.last_day)}


def _rebalances(linked: Linked, work: Work) -> pa.Table:
    sums = linked.sums
    days = sums.days[sums.first]
    factors = [
        {currency: factor for currency, factor in zip(sums.currencies, row, strict=True) if factor}
        for row in (linked.fx[:, sums.first] / linked.base).T.tolist()
    ]
    columns = [
        days,
        linked.summaries["count"],
        linked.summaries["members"],
        [work.digest(f"holdings {day}") for day in linked.params.rebalances],
        [f"_{work.settings['selection']}"] * len(days),
        [json.dumps(by_currency) for by_currency in factors],
    ]
    return pa.table(columns, schema=REBALANCES).filter(days <= linked.last_day)


def _currency_weights(linked: Linked, shown: Flags) -> pa.Table:
    """Shares of the new base value on a Rebalance Day, and otherwise of the current worth."""
    sums = linked.sums
    worth = sums.values[:, at.WORTH].copy()
    worth[:, sums.first] = sums.base
    totals = in_index_currency(worth, linked.fx)
    points, rows = np.nonzero((sums.held[:, sums.period] & shown).T)
    weights = worth[rows, points] * linked.fx[rows, points] / totals[points]
    return pa.table(
        {"date": sums.days[points], "currency": pa.array(sums.currencies).take(rows), "weight": weights}
    )


def _analytics(linked: Linked, shown: Flags) -> pa.Table:
    """Of the bonds held after the close. The coupon is weighted by face, the rest by market value."""
    totals = linked.totals[:, shown]

    def average(total: int, weight: int) -> pa.Array:
        absent = totals[weight] == 0
        return pa.array(totals[total] / np.where(absent, 1, totals[weight]), mask=absent)

    return pa.table(
        {
            "date": linked.sums.days[shown],
            "market_value": totals[at.MARKET_VALUE],
            "count": linked.sums.values[:, at.COUNT].sum(axis=0)[shown].astype(np.int64),
            "coupon": average(at.COUPONS, at.NOMINAL),
            "yield": average(at.YIELDS, at.SOLVED),
            "modified_duration": average(at.DURATIONS, at.SOLVED),
            "convexity": average(at.CONVEXITIES, at.SOLVED),
            "yield_to_worst": average(at.WORST_YIELDS, at.SOLVED),
            "duration_to_worst": average(at.WORST_DURATIONS, at.SOLVED),
        }
    )
