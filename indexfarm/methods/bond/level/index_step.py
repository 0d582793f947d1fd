"""The index step: converts the sums into the index currency, and chains the periods into levels."""

import json

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, as_day, days_of
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level import index_checks
from indexfarm.methods.bond.level.formulas import in_index_currency
from indexfarm.methods.bond.level.linked import Linked
from indexfarm.methods.decisions import Decision, decisions_from_json
from indexfarm.methods.results import REBALANCES, levels_table, product_column, skipped_days
from indexfarm.methods.steps import Work


def link(work: Work) -> dict[str, pa.Table]:
    """Needs `fx`, and its histories. Sets the tables that `results` describes."""
    linked = Linked(work)
    decisions = decisions_from_json(linked.params.decisions)
    sums = linked.sums
    shown = sums.closing & (sums.days >= as_day(linked.index.start_date)) & (sums.days <= linked.last_day)
    return _notes(linked, decisions, work) | {
        "levels": levels_table(linked.index, sums.days[shown], linked.growth()[shown], decisions),
        "rebalances": _rebalances(linked),
        "currency_weights": _currency_weights(linked, shown),
        "analytics": _analytics(linked, shown & ~np.isin(sums.days, skipped_days(decisions))),
    }


def _notes(linked: Linked, decisions: list[Decision], work: Work) -> dict[str, pa.Table]:
    """A sub-index is built on its parent, whose checks of prices, days and selections hold for it too."""
    if not linked.settings.is_sub_index:
        ahead = linked.params.selection_days_ahead
        shut_ahead = {day: work.table(f"shut {day}")["currency"].to_pylist() for day in ahead}
        linked.notes.add(index_checks.doubtful_days(linked))
        linked.notes.add(index_checks.selection_gaps(linked, shut_ahead))
        linked.notes.add(index_checks.unusual_turnover(linked))
    linked.notes.add(index_checks.idle_decisions(linked, decisions))
    tables = linked.notes.tables()
    notes = pa.concat_tables([tables["notes"], index_checks.period_notes(linked)]).sort_by("date")
    return tables | {"notes": notes.filter(days_of(notes["date"]) <= linked.last_day)}


def _rebalances(linked: Linked) -> pa.Table:
    sums = linked.sums
    days = sums.days[sums.first]
    is_clean = linked.is_clean[sums.first]
    bases = np.where(is_clean, 100 * linked.clean_base, linked.base)
    factors = [
        json.dumps(
            {currency: factor for currency, factor in zip(sums.currencies, row, strict=True) if factor}
        )
        for row in (linked.fx[:, sums.first] / np.where(bases == 0, 1, bases)).T.tolist()
    ]
    summaries = linked.summaries
    names = zip(
        summaries["label"].to_pylist(), summaries["owner"].to_pylist(), is_clean.tolist(), strict=True
    )
    columns = [
        days,
        summaries["count"],
        summaries["members"],
        summaries["holdings"],
        [_column(*of) for of in names],
        factors,
    ]
    return pa.table(columns, schema=REBALANCES).filter(days <= linked.last_day)


def _column(label: str, owner: str, is_clean: bool) -> str:
    """The columns of `holdings` whose product, with the currency's factor, is the weight."""
    figures = ("face", "price") if is_clean else ("_value",)
    return product_column(f"_{owner}", [*(f"_{owner}_{name}" for name in figures), f"_{label}"])


def _currency_weights(linked: Linked, shown: Flags) -> pa.Table:
    """Shares of the new base value on a Rebalance Day, and otherwise of the current worth.

    An empty index, whose level no rate moves, is all in its own currency.
    """
    sums = linked.sums
    worth = np.where(linked.is_clean, sums.values[:, at.CLEAN_WORTH], sums.values[:, at.WORTH])
    worth[:, sums.first] = np.where(linked.is_clean[sums.first], sums.clean_base, sums.base)
    held = sums.held[:, sums.period]
    is_empty = ~held.any(axis=0)
    values = np.vstack([worth * linked.fx, is_empty.astype(np.float64)])
    totals = in_index_currency(worth, linked.fx) + is_empty
    points, rows = np.nonzero((np.vstack([held, is_empty]) & shown).T)
    currencies = pa.array([*sums.currencies, linked.index.currency]).take(rows)
    weights = values[rows, points] / totals[points]
    return pa.table({"date": sums.days[points], "currency": currencies, "weight": weights})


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
