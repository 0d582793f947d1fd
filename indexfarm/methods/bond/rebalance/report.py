"""Puts a month's screens together for one index: a decision and its reasons for every bond."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, positions_in, whole
from indexfarm.conventions.columns import Coded, looked_up
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.credit import rating_names
from indexfarm.methods.bond.eligibility.funnel import BIT, funnel, rulebooks
from indexfarm.methods.bond.eligibility.reasons import DESCRIPTION
from indexfarm.methods.bond.local_work import LocalWork
from indexfarm.methods.bond.months import Month
from indexfarm.methods.bond.rebalance.allotments import Allotments
from indexfarm.methods.bond.rebalance.narrowed import Narrowed
from indexfarm.methods.bond.rebalance.screen_checks import selection_findings
from indexfarm.methods.bond.rebalance.summary import Selected, summary_table
from indexfarm.methods.method import Calculated, Screening
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Rows

_THREADS = 2
_DECISIONS = ("out", "add", "drop", "keep")


def screening(index: BondIndex, months: Sequence[Month], calculated: Calculated) -> Screening:
    month = months[-1]
    rebalance = month.rebalance
    notes = Notes.of(index)
    fx = FxTable(calculated.context.read(Rows("fx", end=rebalance.selection_day)))

    def selected(month: Month) -> Selected:
        return Selected(
            _allotments(month, calculated),
            month.roster.seats[index.id],
            month.rebalance,
            lambda base, days: notes.fx(fx, base, index.currency, days),
        )

    now = selected(month)
    before = selected(months[-2]) if len(months) > 1 else None
    error = now.allotments.doubts.rule_error(now.selection)
    if error:
        raise CalculationError(error)
    books = rulebooks(month.roster.selections)
    narrowed = Narrowed(index, month, now, calculated) if index.parent else None
    shards = _Shards(
        calculated=calculated,
        now=now,
        before=before,
        bits=books[now.selection].bits,
        staying=_staying(before, calculated.output(month.members.name, "exchanges"), now),
        narrowed=narrowed,
    )
    decisions, failed = shards.joined([step.name for step in month.screens])
    watched = [calculated.output(step.name, "watch") for step in month.screens]
    watch = pa.concat_tables([*watched, *(narrowed.watch_lists() if narrowed else [])])
    watch = watch.filter(positions_in(watch["id"], now.ids) >= 0)
    unpriced = decisions["id"].filter(failed & -failed == BIT["price"]) if not narrowed else now.ids[:0]
    findings = selection_findings(index, now, before, unpriced, notes, calculated.context)
    return Screening(
        selection_day=rebalance.selection_day,
        rebalance_day=rebalance.day,
        decisions=decisions,
        summary=summary_table(len(failed), funnel(failed, shards.own_bits), now, before),
        warnings=[finding.message for finding in findings],
        findings=findings,
        watch=watch.sort_by([("id", "ascending"), ("rule", "ascending"), ("message", "ascending")]),
    )


def _allotments(month: Month, calculated: Calculated) -> Allotments:
    inputs = {
        name: calculated.context.read(of) if isinstance(of, Rows) else calculated.output(of.step, of.name)
        for name, of in month.composition_inputs().items()
    }
    work = LocalWork({"tracks": month.roster.tracks, "buckets": month.roster.buckets}, {}, inputs)
    return Allotments(work, month.rebalance.selection_day, month.rebalance.day)


def _staying(before: Selected | None, exchanges: pa.Table, now: Selected) -> list[str]:
    """The bonds that members were exchanged for by the Selection Day."""
    successors: list[str] = []
    for exchange in exchanges.sort_by("date").to_pylist() if before else []:
        held = exchange["id"] in successors or (before and before.ids.index(exchange["id"]).as_py() >= 0)
        if held and exchange["date"] <= now.rebalance.selection_day:
            successors.append(exchange["successor"])
    return successors


@dataclass(frozen=True, eq=False)
class _Shards:
    """Turns the screens' reasons into one index's decisions."""

    calculated: Calculated
    now: Selected
    before: Selected | None
    bits: dict[str, int]
    staying: Sequence[str]
    narrowed: Narrowed | None

    @property
    def own_bits(self) -> dict[str, int]:
        return self.narrowed.bits if self.narrowed else self.bits

    def joined(self, steps: Sequence[str]) -> tuple[pa.Table, Integers]:
        """The decisions by id, and row for row the rules that each bond fails."""
        # The workers have finished, and Arrow works outside the interpreter's lock.
        with ThreadPoolExecutor(_THREADS) as pool:
            table = pa.concat_tables(pool.map(self._decide, steps))
            if len(steps) > 1:
                order = pc.sort_indices(whole(table["id"]))
                table = pa.table(
                    list(pool.map(lambda column: column.take(order), table.columns)), table.column_names
                )
        return table.drop_columns("failed"), table["failed"].to_numpy()

    def _decide(self, step: str) -> pa.Table:
        now = self.now
        universe = self.calculated.output(step, "reasons")
        ids = universe["id"]
        rows = positions_in(ids, now.ids)
        held = positions_in(ids, self.before.ids) >= 0 if self.before else np.zeros(len(ids), np.bool_)
        # A member or its successor answers to the life to stay, and any other bond to the life to enter.
        staying = held | (positions_in(ids, self.staying) >= 0) if self.staying else held
        other_life_rule = np.where(staying, BIT["life_to_enter"], BIT["life_to_stay"])
        failed = universe["failed"].to_numpy() & ~other_life_rule
        reasons = _joined(universe, staying)
        if self.narrowed:
            failed, reasons = self.narrowed.verdicts(ids, reasons)
        return pa.table(
            {
                "id": ids,
                "decision": Coded((rows >= 0) + 2 * held, _DECISIONS).texts(),
                "reasons": reasons,
                "weight": looked_up(now.weights, rows),
                "rules": _codes(failed, self.own_bits),
                **{name: universe[name] for name in DESCRIPTION},
                "rating": rating_names(universe["notch"].to_numpy()).texts(),
                "face": looked_up(now.faces, rows),
                "failed": failed,
            }
        )


def _joined(universe: pa.Table, held: Flags) -> pa.ChunkedArray:
    life = pc.if_else(held, universe["life_to_stay"], universe["life_to_enter"])
    parts = [universe["first_rules"], life, universe["last_rules"]]
    # Arrow loses a row in which every part is null, so such a row starts with empty text.
    silent = reduce(pc.and_, (part.is_null() for part in parts))
    return pc.binary_join_element_wise(pc.if_else(silent, "", None), *parts, "; ", null_handling="skip")


def _codes(failed: Integers, bits: dict[str, int]) -> pa.Array:
    encoded = whole(pc.dictionary_encode(failed))
    listed = [
        "|".join(code for code, bit in bits.items() if found & bit)
        for found in encoded.dictionary.to_pylist()
    ]
    return pa.array(listed, pa.string()).take(encoded.indices)
