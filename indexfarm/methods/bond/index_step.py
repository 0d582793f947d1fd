"""The tables of a bond index's result, and the checks that need FX or the days before."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    Flags,
    as_date,
    as_day,
    days_of,
    flags_of,
    floats_of,
    is_among,
    positions_in,
)
from indexfarm.conventions.columns import Coded, integers_of
from indexfarm.methods.bond.definition import shut_market_days
from indexfarm.methods.bond.doubts import turnover_findings
from indexfarm.methods.bond.levels import (
    DAILY_COUNTS,
    DAYS_BEFORE,
    MEMBERS_BEFORE,
    WATCHED_BEFORE,
    History,
    in_index_currency,
)
from indexfarm.methods.bond.measures import Measure, measures_of
from indexfarm.methods.bond.observing import odd_prices, odd_terms, watched, watched_by
from indexfarm.methods.bond.selecting import MEMBERS
from indexfarm.methods.bond.totals import BLOCK_NOTES, COUNTS
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import WARM_UP_DAYS, missing_prices, resent, selection_gap
from indexfarm.methods.decisions import Decision
from indexfarm.methods.notes import NOTES
from indexfarm.methods.results import REBALANCES, levels_table
from indexfarm.methods.steps import STATE, Work

_PRICES = "bond_prices"


def link(work: Work) -> dict[str, pa.Table]:
    """Needs `fx`, and the totals of its blocks. Sets the tables that `results` describes."""
    history = work.once(History)
    history.read_measures()
    decisions = history.params.decisions
    days = history.days
    shown = history.shown
    counts = _daily_counts(history)
    growth = history.growth  # It notes the rates that are carried.
    return (
        _notes(history, counts)
        | _state(history, counts)
        | {
            "levels": levels_table(history.index, days[shown], growth[shown], decisions, base=history.scale),
            "rebalances": _rebalances(history),
            "currency_weights": _currency_weights(history, shown),
            "analytics": _analytics(history, history.published),
        }
    )


def _daily_counts(history: History) -> pa.Table:
    """As DAILY_COUNTS, before any rebalance, and after those of the checkpoint.

    A sub-index has only the last few months', as its parent's days are checked.
    """
    days = history.days
    points = np.setdiff1d(
        np.arange(len(days)), history.first[0 if history.state else 1 :], assume_unique=True
    )
    if history.settings.is_sub_index:
        points = points[
            max(
                0, np.searchsorted(days[points], as_day(history.params.state_day or date.max)) - WARM_UP_DAYS
            ) :
        ]
    after_close = np.searchsorted(days, days[points], side="right") - 1
    held = history.held[:, points] | history.held[:, after_close]
    columns, rows = np.nonzero(np.vstack([held, np.ones(len(points), np.bool_)]).T)
    counts = (
        np.pad(history.sums[name][:, points], ((0, 1), (0, 0)))[rows, columns].astype(np.int64)
        for name in COUNTS
    )
    own = pa.table(
        [days[points[columns]], pa.array([*history.currencies, ""]).take(rows), *counts], schema=DAILY_COUNTS
    )
    return pa.concat_tables([history.days_before, own])


def _state(history: History, counts: pa.Table) -> dict[str, pa.Table]:
    """All that later days need of those up to a Rebalance Day, whose holdings are then selected again."""
    day = history.params.state_day
    if day is None:
        return {}
    dates = days_of(counts["date"])
    recent = np.unique(dates[dates <= as_day(day)])[-WARM_UP_DAYS:]
    growth = history.growth[np.searchsorted(history.days, as_day(day), side="right") - 1]
    work = history.work
    return {
        STATE: pa.table({"date": [day], "growth": [growth], "scale": [history.scale]}),
        DAYS_BEFORE: counts.filter((dates >= recent[0]) & (dates <= recent[-1])),
        WATCHED_BEFORE: watched_by(watched(history), as_day(day)),
        MEMBERS_BEFORE: work.table(MEMBERS_BEFORE) if work.has(MEMBERS_BEFORE) else MEMBERS.empty_table(),
    }


def _rebalances(history: History) -> pa.Table:
    days = history.days[history.first]
    is_clean = history.is_clean[history.first]
    bases = np.where(is_clean, 100 * history.base(is_clean=True), history.base(is_clean=False))
    factors = [
        json.dumps(
            {currency: factor for currency, factor in zip(history.currencies, row, strict=True) if factor}
        )
        for row in (history.fx[:, history.first] / np.where(bases == 0, 1, bases)).T.tolist()
    ]
    periods = history.periods
    files = [history.work.digest(f"parts {block}") for block in history.block.tolist()]
    columns = np.where(is_clean, "face*price", "value")
    rebalances = [days, periods["count"], periods["members"], files, columns, factors, periods["digest"]]
    return pa.table(rebalances, schema=REBALANCES).filter(days <= history.last_day)


def _currency_weights(history: History, shown: Flags) -> pa.Table:
    """Shares of the new base value on a Rebalance Day, and otherwise of the value with the cash.

    An empty index, whose level no rate moves, is all in its own currency.
    """
    is_empty = history.is_in_cash
    values = np.where(history.is_clean, history.invested(is_clean=True), history.invested(is_clean=False))
    values = values * ~is_empty
    totals = in_index_currency(values, history.fx) + is_empty
    values = np.vstack([values * history.fx, is_empty.astype(np.float64)])
    points, rows = np.nonzero((np.vstack([history.held & ~is_empty, is_empty]) & shown).T)
    currencies = pa.array([*history.currencies, history.index.currency]).take(rows)
    return pa.table(
        {
            "date": history.days[points],
            "currency": currencies,
            "weight": values[rows, points] / totals[points],
        }
    )


def _analytics(history: History, shown: Flags) -> pa.Table:
    """Of the bonds held after the close."""

    def average(measure: Measure) -> pa.Array:
        weights = history.total(measure.divisor)[shown]
        absent = weights == 0
        return pa.array(history.total(measure.name)[shown] / np.where(absent, 1, weights), mask=absent)

    return pa.table(
        {
            "date": history.days[shown],
            "market_value": history.total("market_value")[shown],
            "count": history.sums["count"].sum(axis=0)[shown].astype(np.int64),
            **{
                measure.column: average(measure)
                for source in (None, *history.params.sources)
                for measure in measures_of(source, {"averages": history.params.averages})
            },
        }
    )


def _notes(history: History, counts: pa.Table) -> dict[str, pa.Table]:
    """A sub-index is built on its parent, whose checks of prices, days and selections hold for it too."""
    if not history.settings.is_sub_index:
        history.notes.add(
            [*_doubtful_days(history, counts), *_selection_gaps(history), *_unusual_turnover(history)]
        )
        history.notes.add([*odd_prices(history, watched(history)), *odd_terms(history)])
    history.notes.add(_idle_decisions(history))
    _expose(history)
    tables = history.notes.tables()
    order = [(name, "ascending") for name in NOTES.names]
    notes = pa.concat_tables([tables["notes"], _of_blocks(history)]).sort_by(order)
    return tables | {"notes": notes.filter(days_of(notes["date"]) <= history.last_day)}


def _expose(history: History) -> None:
    values = (history.sums["with_cash"] * history.fx)[:, history.closing]
    whole = history.with_cash[history.closing]
    for currency, own in zip(history.currencies, values, strict=True):
        weights = np.divide(own, whole, out=np.zeros(len(own)), where=whole != 0)
        history.notes.expose(currency, history.index.currency, history.days[history.closing], weights)


def _point(history: History, day: date) -> int:
    """That of a day before any rebalance."""
    return int(np.searchsorted(history.days, as_day(day)))


def _of_blocks(history: History) -> pa.Table:
    """What the earlier steps found, with the effect on the level of the gains that they name."""
    names = ["notes", *(f"notes of {source}" for source in history.params.sources)]
    tables = (table for name in names for _, table in history.of_blocks(name))
    notes = pa.concat_tables([BLOCK_NOTES.empty_table(), *tables])
    effects = floats_of(notes["effect_bp"]).copy()
    for row in np.flatnonzero(flags_of(notes["gains"].is_valid())).tolist():
        point = _point(history, notes["date"][row].as_py())
        rates = dict(zip(history.currencies, history.fx[:, point], strict=True))
        gain = sum(rates[name] * amount for name, amount in json.loads(notes["gains"][row].as_py()).items())
        effects[row] = 10_000 * gain / history.with_cash[point - 1]
    notes = notes.drop_columns("effect_bp").append_column("effect_bp", pa.array(effects, from_pandas=True))
    return notes.select(NOTES.names).cast(NOTES)


def _doubtful_days(history: History, counts: pa.Table) -> Iterator[Finding]:
    """Files that are cut short, missing or sent again. A market is a currency."""
    days, rows = np.unique(days_of(counts["date"]), return_inverse=True)
    currency = Coded.of(counts["currency"]).in_order()
    held, priced, unchanged = by_name = np.zeros((len(COUNTS), len(days), len(currency.names)), np.int64)
    by_name[:, rows, currency.codes] = [integers_of(counts[name]) for name in COUNTS]
    yield from missing_prices(days, held, priced, currency.names, _PRICES, history.limits)
    for finding in resent(days[1:], priced[1:].sum(axis=1), unchanged[1:].sum(axis=1), _PRICES):
        period = history.period[_point(history, finding.date)]
        yield replace(finding, id=history.periods["first_member"][period].as_py())


def _selection_gaps(history: History) -> Iterator[Finding]:
    """The members that a Selection Day finds without a price, told on that day."""
    tables = [table for _, table in history.of_blocks("unpriced")]
    if not tables:
        return
    unpriced = pa.concat_tables(tables)
    shut = pa.concat_tables(history.work.table(name) for name in history.params.shut)
    limits = history.settings.stale_after_days
    days = days_of(unpriced["date"])
    for day in np.unique(days).tolist():
        members = unpriced.filter(days == as_day(day))
        stale_after_days = limits[max((since for since in limits if since <= day), default=min(limits))]
        recent = integers_of(members["age"]) <= shut_market_days(stale_after_days)
        kept = recent & is_among(members["currency"], shut["currency"].filter(pc.equal(shut["date"], day)))
        if kept.any():
            yield _shut_market(day, members.filter(kept))
        dropped = members.filter(~kept)
        point = _point(history, day)
        rates = history.fx[positions_in(dropped["currency"], history.currencies), point]
        weights = floats_of(dropped["amount"]) * rates / history.with_cash[point]
        yield from selection_gap(day, dropped["id"], weights, _PRICES, history.limits)


def _shut_market(day: date, members: pa.Table) -> Finding:
    currencies = ", ".join(members["currency"].unique().sort().to_pylist())
    message = (
        f"No bond in {currencies} has a price on the Selection Day, so that market counts as shut: "
        f"{len(members):,} of the members are screened at their last prices"
    )
    return Finding(day, Check.SILENT_MARKET, message, _PRICES, members["id"][0].as_py(), value=len(members))


def _unusual_turnover(history: History) -> Iterator[Finding]:
    """By currency: purchases are the new bonds or the growth in value, and sales make up the difference."""
    sums = history.sums
    base = history.base(is_clean=False)
    periods = np.flatnonzero((base[1:] != 0) & (base[:-1] != 0)) + 1
    after = history.first[periods]
    before = after - 1
    fx = history.fx[:, after]
    old = sums["market_value"][:, before] * history.fx[:, before]
    new = sums["base"][:, after] * fx
    bought = np.maximum(sums["added"][:, after] * fx, new - old)
    converted = np.ones(len(fx))
    purchases = in_index_currency(bought, converted) / base[periods]
    sales = np.abs(in_index_currency(old + bought - new, converted)) / history.with_cash[before]
    for day, purchased, sold in zip(history.days[after].tolist(), purchases, sales, strict=True):
        yield from turnover_findings(day, purchased, sold, history.limits.turnover)


def _idle_decisions(history: History) -> Iterator[Finding]:
    for decision in history.params.decisions:
        cause = _why_idle(history, decision)
        if cause:
            message = f"Check the {decision.type} decision of {decision.date}: {cause}"
            day = max(decision.date, as_date(history.days[0]))
            yield Finding(day, Check.IDLE_DECISION, message, "decisions", decision.id, decision.date)


def _why_idle(history: History, decision: Decision) -> str | None:
    day = as_day(decision.date)
    if decision.type == "skip_day":
        return None if day in history.days else "it is not a calculation day"
    if not decision.id:
        return None
    # The period that the day lies in, and the next, whose composition it may bear on.
    period = max(0, int(np.searchsorted(history.days[history.first], day)) - 1)
    named = pc.list_flatten(history.periods["decided"][period : period + 2]).to_pylist()
    return None if decision.id in named else f"the index does not hold {decision.id} on that day"
