"""The index step: converts the sums into the index currency, and chains the periods into levels."""

import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day, days_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.checks import turnover_warning
from indexfarm.methods.bond.level.sums import Sums, over_currencies
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.decisions import Decision, decisions_from_json
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import NOTES, Notes
from indexfarm.methods.results import REBALANCES, levels_table, skipped_days
from indexfarm.methods.steps import Work


class Linked:
    """An index's history. `fx` is `[currency, point]`, in index currency, and zero where not held."""

    def __init__(self, work: Work) -> None:
        self.index = IndexDefinition.model_validate(work.settings["index"])
        self.notes = Notes(self.index.stale_after_days)
        self.summaries = pa.concat_tables(
            work.table(f"sums {day}") for day in work.params["rebalances"]
        ).combine_chunks()
        for problem in self.summaries["problem"].drop_null()[:1].to_pylist():
            raise CalculationError(problem)
        days = Calendar.from_json(work.params["calendar"]).days(self.index.start_date, work.params["end"])
        self.sums = sums = Sums(
            self.summaries, days, np.array(list(work.params["rebalances"]), "datetime64[D]")
        )
        all_cash = ~sums.values[:, at.COUNT].any(axis=0)
        priced = sums.days[sums.values[:, at.PRICED].any(axis=0) | all_cash]
        self.last_day = priced.max(initial=days[0]) if work.params["data_ends"] else days[-1]
        self.fx = self._rates(FxTable(work.table("fx").combine_chunks()))
        self.totals = over_currencies(sums.values[:, : at.COUNT] * self.fx[:, None])
        self.base = over_currencies(sums.base * self.fx[:, sums.first])

    def _rates(self, table: FxTable) -> Floats:
        sums = self.sums
        fx = np.zeros((len(sums.currencies), len(sums.days)))
        for row, currency in enumerate(sums.currencies):
            needed = sums.held[row, sums.period]
            fx[row, needed] = self.notes.fx(table, currency, self.index.currency, sums.days[needed])
        return fx

    def growth(self) -> Floats:
        """The level at each point, from 1: level(t) = level(n) x worth(t) / base(n)."""
        sums = self.sums
        since_rebalance = self.totals[at.WORTH] / self.base[sums.period]
        since_rebalance[sums.first] = 1
        at_rebalance = np.cumprod(np.append(1.0, since_rebalance[sums.first[1:] - 1]))
        return np.asarray(at_rebalance[sums.period] * since_rebalance)


def link(work: Work) -> dict[str, pa.Table]:
    linked = Linked(work)
    decisions = decisions_from_json(work.params["decisions"])
    sums = linked.sums
    shown = sums.closing & (sums.days <= linked.last_day)
    _warn_of_turnover(linked, work.settings["turnover"])
    _warn_of_idle_decisions(linked, decisions)
    tables = linked.notes.tables()
    told = pa.Table.from_struct_array(pc.list_flatten(linked.summaries["notes"]).combine_chunks()).cast(NOTES)
    notes = pa.concat_tables([tables["notes"], told]).sort_by("date")
    return tables | {
        "levels": levels_table(linked.index, sums.days[shown], linked.growth()[shown], decisions),
        "rebalances": _rebalances(linked, work),
        "currency_weights": _currency_weights(linked, shown),
        "analytics": _analytics(linked, shown & ~np.isin(sums.days, skipped_days(decisions))),
        "notes": notes.filter(days_of(notes["date"]) <= linked.last_day),
    }


def _rebalances(linked: Linked, work: Work) -> pa.Table:
    sums = linked.sums
    days = sums.days[sums.first]
    factors = (linked.fx[:, sums.first] / linked.base).T.tolist()
    columns = [
        days,
        linked.summaries["count"],
        linked.summaries["members"],
        [work.digest(f"holdings {day}") for day in work.params["rebalances"]],
        [f"_{work.settings['selection']}"] * len(days),
        [json.dumps({name: f for name, f in zip(sums.currencies, row, strict=True) if f}) for row in factors],
    ]
    return pa.table(columns, schema=REBALANCES).filter(days <= linked.last_day)


def _currency_weights(linked: Linked, shown: Flags) -> pa.Table:
    """Shares of the new base value on a Rebalance Day, and otherwise of the current worth."""
    sums = linked.sums
    worth = sums.values[:, at.WORTH].copy()
    worth[:, sums.first] = sums.base
    worth *= linked.fx
    points, rows = np.nonzero((sums.held[:, sums.period] & shown).T)
    weights = worth[rows, points] / over_currencies(worth)[points]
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
        }
    )


def _warn_of_turnover(linked: Linked, limit: float) -> None:
    """By currency: purchases are the new bonds or the growth in value, and sales make up the difference."""
    sums = linked.sums
    before = sums.first[1:] - 1
    after = sums.first[1:]
    old = sums.values[:, at.MARKET_VALUE, before] * linked.fx[:, before]
    new = sums.base[:, 1:] * linked.fx[:, after]
    bought = np.maximum(sums.added[:, 1:] * linked.fx[:, after], new - old)
    sold = np.abs(over_currencies(old + bought - new)) / linked.totals[at.WORTH, before]
    for day, purchases, sales in zip(
        sums.days[after], over_currencies(bought) / linked.base[1:], sold, strict=True
    ):
        for message in turnover_warning(purchases, sales, limit):
            linked.notes.warn(day, message)


def _warn_of_idle_decisions(linked: Linked, decisions: Sequence[Decision]) -> None:
    days: Days = linked.sums.days
    for decision in decisions:
        day = as_day(decision.date)
        if decision.type == "skip_day":
            cause = "" if day in days else "it is not a calculation day"
        else:
            # The period that the day lies in, and the next, whose composition it may bear on.
            period = max(0, int(np.searchsorted(days[linked.sums.first], day)) - 1)
            named = pc.list_flatten(linked.summaries["decided"][period : period + 2]).to_pylist()
            cause = "" if decision.id in named else f"the index does not hold {decision.id} on that day"
        if cause:
            message = f"Check the {decision.type} decision of {day}: {cause}"
            linked.notes.warn(max(day, days[0]), message, table="decisions", id=decision.id)
