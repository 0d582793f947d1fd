"""The checks that need FX or the whole history: of whole days, selections, turnover and decisions."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import as_date, as_day, days_of, flags_of, floats_of, positions_in
from indexfarm.conventions.columns import integers_of
from indexfarm.methods.bond.definition import shut_market_days
from indexfarm.methods.bond.doubts import turnover_findings
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.formulas import in_index_currency
from indexfarm.methods.bond.level.linked import Linked
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import missing_prices, resent, selection_gap
from indexfarm.methods.decisions import Decision
from indexfarm.methods.notes import NOTES

_PRICES = "bond_prices"


def _flattened(linked: Linked, column: str) -> pa.Table:
    return pa.Table.from_struct_array(pc.list_flatten(linked.summaries[column]).combine_chunks())


def _point(linked: Linked, day: date) -> int:
    """That of a day before any rebalance."""
    return int(np.searchsorted(linked.sums.days, as_day(day)))


def period_notes(linked: Linked) -> pa.Table:
    """What the value steps found, with the effect on the level of the gains that they name."""
    notes = _flattened(linked, "notes")
    effects = floats_of(notes["effect_bp"]).copy()
    for row in np.flatnonzero(flags_of(notes["gains"].is_valid())).tolist():
        point = _point(linked, notes["date"][row].as_py())
        rates = dict(zip(linked.sums.currencies, linked.fx[:, point], strict=True))
        gain = sum(rates[name] * amount for name, amount in json.loads(notes["gains"][row].as_py()).items())
        effects[row] = 10_000 * gain / linked.totals[at.WORTH, point - 1]
    notes = notes.drop_columns("effect_bp").append_column("effect_bp", pa.array(effects, from_pandas=True))
    return notes.select(NOTES.names).cast(NOTES)


def doubtful_days(linked: Linked) -> Iterator[Finding]:
    """Files that are cut short, missing or sent again. A market is a currency."""
    sums = linked.sums
    points = np.setdiff1d(np.arange(len(sums.days)), sums.first[1:], assume_unique=True)
    days = sums.days[points]
    held, priced, unchanged = (
        sums.values[:, count, points].T.astype(np.int64) for count in (at.COUNT, at.PRICED, at.UNCHANGED)
    )
    yield from missing_prices(days, held, priced, sums.currencies, _PRICES, linked.limits)
    for finding in resent(days[1:], priced[1:].sum(axis=1), unchanged[1:].sum(axis=1), _PRICES):
        period = sums.period[_point(linked, finding.date)]
        yield replace(finding, id=linked.summaries["first_member"][period].as_py())


def selection_gaps(linked: Linked, shut_ahead: Mapping[date, list[str]]) -> Iterator[Finding]:
    """The members that a Selection Day finds without a price, told on that day.

    `shut_ahead` has the shut markets of the Selection Days whose rebalance is still to come.
    """
    shut = dict(zip(linked.selection_days.tolist(), linked.summaries["shut"].to_pylist(), strict=True))
    shut.update(shut_ahead)
    unpriced = _flattened(linked, "unpriced")
    days = days_of(unpriced["date"])
    for day in np.unique(days).tolist():
        members = unpriced.filter(days == as_day(day))
        limits = linked.settings.stale_after_days
        stale_after_days = limits[max((since for since in limits if since <= day), default=min(limits))]
        recent = integers_of(members["age"]) <= shut_market_days(stale_after_days)
        kept = recent & (positions_in(members["currency"], shut[day]) >= 0)
        if kept.any():
            yield _shut_market(day, members.filter(kept))
        dropped = members.filter(~kept)
        point = _point(linked, day)
        rates = linked.fx[positions_in(dropped["currency"], linked.sums.currencies), point]
        weights = floats_of(dropped["value"]) * rates / linked.totals[at.WORTH, point]
        yield from selection_gap(day, dropped["id"], weights, _PRICES, linked.limits)


def _shut_market(day: date, members: pa.Table) -> Finding:
    currencies = ", ".join(members["currency"].unique().sort().to_pylist())
    message = (
        f"No bond in {currencies} has a price on the Selection Day, so that market counts as shut: "
        f"{len(members):,} of the members are screened at their last prices"
    )
    return Finding(day, Check.SILENT_MARKET, message, _PRICES, members["id"][0].as_py(), value=len(members))


def unusual_turnover(linked: Linked) -> Iterator[Finding]:
    """By currency: purchases are the new bonds or the growth in value, and sales make up the difference."""
    sums = linked.sums
    periods = np.flatnonzero((linked.base[1:] != 0) & (linked.base[:-1] != 0)) + 1
    after = sums.first[periods]
    before = after - 1
    fx = linked.fx[:, after]
    old = sums.values[:, at.MARKET_VALUE, before] * linked.fx[:, before]
    new = sums.base[:, periods] * fx
    bought = np.maximum(sums.added[:, periods] * fx, new - old)
    converted = np.ones(len(fx))
    purchases = in_index_currency(bought, converted) / linked.base[periods]
    sales = np.abs(in_index_currency(old + bought - new, converted)) / linked.totals[at.WORTH, before]
    for day, purchased, sold in zip(sums.days[after].tolist(), purchases, sales, strict=True):
        yield from turnover_findings(day, purchased, sold, linked.limits.turnover)


def idle_decisions(linked: Linked, decisions: Sequence[Decision]) -> Iterator[Finding]:
    days = linked.sums.days
    for decision in decisions:
        cause = _why_idle(linked, decision)
        if cause:
            message = f"Check the {decision.type} decision of {decision.date}: {cause}"
            day = max(decision.date, as_date(days[0]))
            yield Finding(day, Check.IDLE_DECISION, message, "decisions", decision.id, decision.date)


def _why_idle(linked: Linked, decision: Decision) -> str | None:
    days = linked.sums.days
    day = as_day(decision.date)
    if decision.type == "skip_day":
        return None if day in days else "it is not a calculation day"
    # The period that the day lies in, and the next, whose composition it may bear on.
    period = max(0, int(np.searchsorted(days[linked.sums.first], day)) - 1)
    named = pc.list_flatten(linked.summaries["decided"][period : period + 2]).to_pylist()
    return None if decision.id in named else f"the index does not hold {decision.id} on that day"
