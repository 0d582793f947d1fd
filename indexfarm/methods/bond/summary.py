"""The summary of a screening against the rebalance before, and what the checks say of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Days,
    Floats,
    Integers,
    add_months,
    as_day,
    days_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, Coded, looked_up, some_of
from indexfarm.methods.bond.credit import RATINGS, rating_names
from indexfarm.methods.bond.definition import FIELDS, BondIndex
from indexfarm.methods.bond.doubts import Doubts, turnover_findings
from indexfarm.methods.bond.planning import Selecting
from indexfarm.methods.calculated import findings_in
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import selection_gap
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.checks.values import slips
from indexfarm.methods.method import SCREENING_SUMMARY, Calculated, Context
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance

_PRICES = "bond_prices"
_YEARS = np.array([1, 3, 5, 7, 10, 20])
_BANDS = ("under 1 year", *(f"{low}-{high} years" for low, high in pairwise(_YEARS)), "20 years or more")

Row = tuple[str, str, float, float | None]


class Selected:
    """An index's members, weighted as in section 2.2: at the Selection Day's bid, accrued interest and FX."""

    def __init__(self, steps: Selecting, calculated: Calculated, fx: Callable[[str, Days], Floats]) -> None:
        self.rebalance = steps.rebalance
        self.terms = calculated.output(steps.selection.name, "members")
        (self.period,) = calculated.output(steps.selection.name, "periods").to_pylist()
        self.findings = findings_in(calculated.output(steps.selection.name, "notes"))
        self.doubts = Doubts(calculated.output(step.name, "doubts") for step in steps.screens)
        self.eligible = pa.concat_tables(
            calculated.output(s.name, "eligible", ["id", "dirty"]) for s in steps.screens
        )
        self.ids = self.terms["id"]
        self.faces = floats_of(self.terms["face"])
        self.dirty = floats_of(self.terms["dirty"])
        self._fx = fx
        self._currency = Coded.of(self.terms["currency"])
        values = self.faces * self.dirty * self.rates(self.rebalance)
        self.weights = values / values.sum()

    def rates(self, rebalance: Rebalance) -> Floats:
        """Each member's FX rate on a Selection Day."""
        day = np.array([as_day(rebalance.selection_day)])
        return self._currency.map(lambda name: self._fx(name, day)[0] if name else 0.0)

    def breakdowns(self) -> dict[str, dict[str, float]]:
        groupings = {name: Coded.of(self.terms[name]) for name in ("currency", "country", "issuer_type")}
        groupings["rating"] = rating_names(self.terms["notch"].to_numpy())
        groupings["maturity"] = Coded(self._bands(), _BANDS)
        return {
            section: {
                name: share
                for name, share in zip(by.names, np.bincount(by.codes, self.weights).tolist(), strict=False)
                if share
            }
            for section, by in groupings.items()
        }

    def _bands(self) -> Integers:
        """By effective maturity, or a securitised bond's average life."""
        limits = add_months(np.full(len(_YEARS), as_day(self.rebalance.day)), 12 * _YEARS)
        life = floats_of(self.terms["average_life"])
        by_date = np.searchsorted(limits, days_of(self.terms["maturity"]), side="right")
        return np.where(np.isnan(life), by_date, np.searchsorted(_YEARS, life, side="right"))


def traded(now: Selected, before: Selected) -> float:
    """One-way turnover: the rises in weight, from the old face amounts at the new Selection Day's prices.

    A bond that has ceased to be eligible counts at its previous price.
    """
    eligible = now.eligible.filter(floats_of(now.eligible["dirty"]) != 0)
    dirty = looked_up(floats_of(eligible["dirty"]), positions_in(before.ids, eligible["id"]), np.nan)
    values = before.faces * np.where(np.isnan(dirty), before.dirty, dirty) * before.rates(now.rebalance)
    old = looked_up(values / values.sum(), positions_in(now.ids, before.ids))
    return float(np.maximum(now.weights - old, 0).sum())


def summary_table(
    universe: int, turned_away: Mapping[str, int], now: Selected, before: Selected | None
) -> pa.Table:
    """Weights and turnover are fractions. The funnel counts a bond under the first rule that it fails."""
    rows: list[Row] = [
        ("funnel", "universe", universe, None),
        *(("funnel", code, count, None) for code, count in turned_away.items()),
        ("funnel", "selected", len(now.ids), len(before.ids) if before else None),
        *_changes(now, before),
        *_weights(now, before),
    ]
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=SCREENING_SUMMARY)


def _changes(now: Selected, before: Selected | None) -> Iterator[Row]:
    kept = int((positions_in(now.ids, before.ids) >= 0).sum()) if before else 0
    yield "changes", "add", len(now.ids) - kept, None
    yield "changes", "keep", kept, None
    yield "changes", "drop", len(before.ids) - kept if before else 0, None
    if before:
        yield "changes", "turnover", traded(now, before), None


def _weights(now: Selected, before: Selected | None) -> Iterator[Row]:
    earlier = before.breakdowns() if before else {}
    orders: dict[str, Sequence[str]] = {"rating": RATINGS, "maturity": _BANDS}
    for section, shares in now.breakdowns().items():
        previous = earlier.get(section, {})
        listed = dict.fromkeys(previous, 0.0) | shares
        for name in orders.get(section) or sorted(sorted(listed), key=listed.__getitem__, reverse=True):
            if name in listed:
                yield section, name, listed[name], previous.get(name, 0.0) if before else None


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
        *now.doubts.findings(0, lambda: now.ids, day),
        *_crossed_quotes(now),
        *(
            found
            for found in now.findings
            if found.check is not Check.ANNOUNCEMENT and found.table != "bonds"
        ),
        *FIELDS.idle_findings(rules.rules, day, context),
    ]
    if before and not index.parent:
        gone = positions_in(before.ids, unpriced) >= 0
        findings += selection_gap(day, before.ids.filter(gone), before.weights[gone], _PRICES, index.checks)
        findings += _wild_bids(index, now, before)
        if len(now.ids) and len(before.ids):
            findings += turnover_findings(day, traded(now, before), None, index.checks.turnover)
    return [*findings, *findings_in(notes.tables()["notes"])]


def _bars(rules: BondIndex, now: Selected) -> Iterator[Finding]:
    """What would fail the run."""
    day = now.rebalance.selection_day
    if now.period["problem"]:
        yield Finding(day, Check.MISTAKE, f"A run will fail: {now.period['problem']}")
    elif now.period["empty"]:
        yield Finding(
            day, Check.MISTAKE if rules.when_empty == "fail" else Check.WEIGHTS, now.period["empty"]
        )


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
    bids = floats_of(before.terms["bid"])[rows[kept]], floats_of(now.terms["bid"])[kept]
    found = slips(
        now.rebalance.selection_day, now.ids.filter(kept), *bids, Quoted.BOND, _PRICES, index.checks
    )
    for finding in islice(found, MOST_FAULTS):
        yield replace(finding, message=f"Since the last Selection Day, {finding.message}")
