"""What the checks say of one selection, before the run that rebalances to it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, floats_of, positions_in
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, some_of
from indexfarm.methods.bond.definition import FIELDS, BondIndex
from indexfarm.methods.bond.doubts import empty_bucket, turnover_findings
from indexfarm.methods.bond.rebalance.summary import Selected, traded
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import selection_gap
from indexfarm.methods.checks.values import Quoted, wrong_values
from indexfarm.methods.method import Context
from indexfarm.methods.notes import WARNING, Notes

_PRICES = "bond_prices"


def selection_findings(
    index: BondIndex,
    now: Selected,
    before: Selected | None,
    unpriced: pa.ChunkedArray,
    notes: Notes,
    context: Context,
) -> list[Finding]:
    """`unpriced` are the bonds that are out for want of a price, and `notes` has looked up the FX."""
    day = now.rebalance.selection_day
    rules = index.rules_on(now.rebalance.day)
    findings = [
        *_bars(rules, now),
        *now.allotments.doubts.findings(now.selection, lambda: now.ids, day),
        *_crossed_quotes(now),
        *(finding for finding in now.allotment.findings if finding.check is not Check.ANNOUNCEMENT),
        *FIELDS.idle_findings(rules.rules, day, context),
    ]
    if before and not index.parent:
        gone = positions_in(before.ids, unpriced) >= 0
        findings += selection_gap(day, before.ids.filter(gone), before.weights[gone], _PRICES, index.checks)
        findings += _wild_bids(index, now, before)
        if len(now.ids) and len(before.ids):
            findings += turnover_findings(day, traded(now, before), None, index.checks.turnover)
    for note in notes.tables()["notes"].to_pylist():
        if note["kind"] == WARNING:
            findings.append(
                Finding(note["date"], Check(note["check"]), note["message"], note["table"], note["id"])
            )
    return findings


def _bars(rules: BondIndex, now: Selected) -> Iterator[Finding]:
    """What would fail the run."""
    day = now.rebalance.selection_day
    composition = now.composition
    counted = now.allotments[now.allotment.track].counted
    faulty = composition.table.select(["id", "fault"]).filter(
        composition.faulty & (counted is not None and counted)
    )
    if now.allotment.problem:
        yield Finding(day, Check.MISTAKE, f"A run will fail: {now.allotment.problem}")
    elif len(faulty):
        named = [f"{row['id']} ({row['fault']})" for row in faulty[:MOST_FAULTS].to_pylist()]
        yield Finding(
            day, Check.MISTAKE, f"A run will fail on impossible terms: {some_of(named, len(faulty))}"
        )
    elif not len(now.ids):
        message = empty_bucket(now.rebalance.day)
        if not rules.parent:
            message = now.allotments.doubts.empty_selection(now.selection, day, now.rebalance.day)
        yield Finding(day, Check.MISTAKE if rules.when_empty == "fail" else Check.WEIGHTS, message)


def _crossed_quotes(now: Selected) -> Iterator[Finding]:
    day = now.rebalance.selection_day
    crossed = now.ids.filter(floats_of(now.terms["ask"]) < floats_of(now.terms["bid"]))
    if len(crossed):
        message = f"The ask is below the bid on {day}: {some_of(crossed[:NAMED].to_pylist(), len(crossed))}"
        yield Finding(day, Check.CROSSED_QUOTE, message, _PRICES, crossed[0].as_py(), value=len(crossed))


def _wild_bids(index: BondIndex, now: Selected, before: Selected) -> Iterator[Finding]:
    """Of the members that stay, against their bids on the Selection Day before."""
    rows = positions_in(now.ids, before.ids)
    kept = rows >= 0
    bids = np.stack([floats_of(before.terms["bid"])[rows[kept]], floats_of(now.terms["bid"])[kept]])
    days = np.array([as_day(selected.rebalance.selection_day) for selected in (before, now)])
    found = wrong_values(days, now.ids.filter(kept), bids, Quoted.BOND, _PRICES, index.checks, jumps=False)
    for finding in found[:MOST_FAULTS]:
        yield replace(finding, message=f"Since the last Selection Day, {finding.message}")
