"""Puts a month's screens together for one index: a decision and its reasons for every bond."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, floats_of, positions_in
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.bond.columns import MOST_FAULTS, NAMED, Coded, looked_up, some_of, whole
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.doubts import doubt_findings, empty_selection, turnover_findings
from indexfarm.methods.bond.eligibility.credit import rating_names
from indexfarm.methods.bond.eligibility.funnel import BIT
from indexfarm.methods.bond.eligibility.reasons import DESCRIPTION, reason_columns
from indexfarm.methods.bond.groups import Group, label_of
from indexfarm.methods.bond.planning import Month
from indexfarm.methods.bond.rebalance.composition import Composition
from indexfarm.methods.bond.rebalance.summary import Selected, summary_table, traded
from indexfarm.methods.method import Calculated, Screening
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Rows

_THREADS = 2
_DECISIONS = ("out", "add", "drop", "keep")


def _gathered(calculated: Calculated, month: Month, name: str) -> pa.Table:
    return pa.concat_tables(calculated.output(step.name, name) for step in month.screens)


def screening(index: BondIndex, group: Group, months: Sequence[Month], calculated: Calculated) -> Screening:
    label = label_of(index)
    notes = Notes.of(index)
    rebalance = months[-1].rebalance
    fx = FxTable(calculated.context.read(Rows("fx", end=rebalance.selection_day)))

    def selected(month: Month) -> Selected:
        watched = calculated.output(month.members.name, "members")
        eligible = _gathered(calculated, month, "eligible")
        terms = _gathered(calculated, month, "terms")
        composition = Composition(eligible, terms, watched)
        return Selected(
            composition,
            label,
            group.bit(label),
            month.rebalance,
            lambda base, days: notes.fx(fx, base, index.currency, days),
        )

    now = selected(months[-1])
    before = selected(months[-2]) if len(months) > 1 else None
    heirs = _successors(
        before, calculated.output(months[-1].members.name, "exchanges"), rebalance.selection_day
    )
    reasons = list(reason_columns(group.selections, label))
    decide = partial(_decide, calculated, label, reasons, now, before, heirs)
    # The workers have finished, and Arrow works outside the interpreter's lock.
    with ThreadPoolExecutor(_THREADS) as pool:
        table = pa.concat_tables(pool.map(decide, [step.name for step in months[-1].screens]))
        order = pc.sort_indices(whole(table["id"]))
        shown = table.drop_columns("failed")
        decisions = pa.table(
            list(pool.map(lambda column: column.take(order), shown.columns)), shown.column_names
        )
    failed = table["failed"].to_numpy()
    warnings = [
        *_warnings(index, now, before, _gathered(calculated, months[-1], "doubts"), group.bit(label)),
        *(note["message"] for note in notes.tables()["notes"].to_pylist() if note["kind"] == "warning"),
    ]
    return Screening(
        rebalance.selection_day, rebalance.day, decisions, summary_table(failed, now, before), warnings
    )


def _successors(before: Selected | None, exchanges: pa.Table, selection_day: date) -> list[str]:
    """The bonds that members were exchanged for by the Selection Day."""
    successors: list[str] = []
    for exchange in exchanges.sort_by("date").to_pylist() if before else []:
        held = exchange["id"] in successors or (before and before.ids.index(exchange["id"]).as_py() >= 0)
        if held and exchange["date"] <= selection_day:
            successors.append(exchange["successor"])
    return successors


def _decide(
    calculated: Calculated,
    label: str,
    reasons: Sequence[str],
    now: Selected,
    before: Selected | None,
    successors: Sequence[str],
    step: str,
) -> pa.Table:
    """The decisions of one shard."""
    universe = calculated.output(
        step, "reasons", ["id", *DESCRIPTION, f"failed {label}", f"notch {label}", *reasons]
    )
    ids = universe["id"]
    rows = positions_in(ids, now.ids)
    held = positions_in(ids, before.ids) >= 0 if before else np.zeros(len(ids), np.bool_)
    # A member or its successor answers to the life to stay, and any other bond to the life to enter.
    staying = held | (positions_in(ids, successors) >= 0) if successors else held
    other_life_rule = np.where(staying, BIT["life_to_enter"], BIT["life_to_stay"])
    failed = universe[f"failed {label}"].to_numpy() & ~other_life_rule
    return pa.table(
        {
            "id": ids,
            "decision": Coded((rows >= 0) + 2 * held, _DECISIONS).texts(),
            "reasons": _joined(universe, reasons, staying),
            "weight": looked_up(now.weights, rows),
            "rules": _codes(failed),
            **{name: universe[name] for name in DESCRIPTION},
            "rating": rating_names(universe[f"notch {label}"].to_numpy()).texts(),
            "face": looked_up(now.faces, rows),
            "failed": failed,
        }
    )


def _joined(universe: pa.Table, names: Sequence[str], held: Flags) -> pa.ChunkedArray:
    enter = next(name for name in names if name.startswith("life_to_enter"))
    stay = next(name for name in names if name.startswith("life_to_stay"))
    life = pc.if_else(held, universe[stay], universe[enter])
    parts = [life if name == enter else universe[name] for name in names if name != stay]
    # Arrow loses a row in which every part is null, so such a row starts with empty text.
    silent = reduce(pc.and_, (part.is_null() for part in parts))
    return pc.binary_join_element_wise(pc.if_else(silent, "", None), *parts, "; ", null_handling="skip")


def _codes(failed: Integers) -> pa.Array:
    encoded = whole(pc.dictionary_encode(failed))
    listed = [
        "|".join(code for code, bit in BIT.items() if bits & bit) for bits in encoded.dictionary.to_pylist()
    ]
    return pa.array(listed, pa.string()).take(encoded.indices)


def _warnings(
    index: BondIndex, now: Selected, before: Selected | None, doubts: pa.Table, bit: int
) -> Iterator[str]:
    table = now.composition.table
    day = now.rebalance.selection_day
    faulty = table.select(["id", "fault"]).filter(now.composition.counted(bit) & now.composition.faulty)
    if len(faulty):
        named = [f"{row['id']} ({row['fault']})" for row in faulty[:MOST_FAULTS].to_pylist()]
        yield f"A run will fail on impossible terms: {some_of(named, len(faulty))}"
    elif not len(now.ids):
        yield empty_selection(doubts, bit, day, now.rebalance.day)
    yield from (finding.message for finding in doubt_findings(doubts, bit, now.ids, day))
    crossed = now.ids.filter(floats_of(now.terms["ask"]) < floats_of(now.terms["bid"]))
    if len(crossed):
        yield f"The ask is below the bid on {day}: {some_of(crossed[:NAMED].to_pylist(), len(crossed))}"
    if before and len(now.ids):
        turnover = traded(now, before)
        findings = turnover_findings(day, turnover, turnover, index.checks.turnover)
        yield from (finding.message for finding in findings)
