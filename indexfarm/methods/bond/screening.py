"""Puts a rebalance's screens together for one index: a decision and its reasons for every bond."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import EXCHANGE, of_type
from indexfarm.conventions.arrays import Flags, Integers, floats_of, is_among, positions_in, whole
from indexfarm.conventions.columns import Coded, integers_of, looked_up, sentences
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.bond.credit import rating_names
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.holdings import Holdings
from indexfarm.methods.bond.narrowing import Members, members_of, narrowed
from indexfarm.methods.bond.planning import ScreeningPlan, Selecting
from indexfarm.methods.bond.reasons import DESCRIPTION, watch_list
from indexfarm.methods.bond.summary import Selected, selection_findings, summary_table
from indexfarm.methods.bond.verdicts import funnel, least_life, rulebook, sub_index_rulebook
from indexfarm.methods.method import Calculated, Context, Screening
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Rows, Work

_THREADS = 2
_DECISIONS = ("out", "add", "drop", "keep")
_PARENT = "parent"


def selection(work: Work) -> dict[str, pa.Table]:
    """The selection step. Sets the index's `members` as they are selected, with its `periods` and `notes`.

    For a sub-index it adds the verdicts on its parent's members, as `narrowed`, and its own `watch` list.
    """
    members = members_of(work)
    dirty = floats_of(members.candidates.table["dirty"])
    line = work.params["line"]
    held = members.held
    outputs = {name: work.table(name) for name in ("periods", "notes", "stages") if work.has(name)}
    if line:
        parent = narrowed(members, line[:-1], work, dirty.take) if line[1:] else held
        held = narrowed(members, line, work, dirty.take)
        outputs = held.tables() | _verdicts(members, parent, work)
    rows = members.in_order[0][held.faces[members.in_order[0]] > 0]
    bonds = members.bonds
    places = members.rows[rows]
    columns = {
        "id": bonds.ids(places),
        "face": held.faces[rows] * held.factors[rows],
        "dirty": dirty[rows],
        "bid": bonds.bid[places],
        "ask": bonds.ask[places],
        "currency": bonds.currency.texts(places),
        "country": bonds.country.texts(places),
        "issuer_type": bonds.column("issuer_type", places),
        "notch": members.candidates.table["notch"].take(rows),
        "maturity": bonds.maturity[places],
        "average_life": np.where(bonds.securitized, bonds.numbers("average_life"), np.nan)[places],
    }
    return {"stages": pa.table({"id": pa.nulls(0, pa.string())})} | outputs | {"members": pa.table(columns)}


def _verdicts(members: Members, parent: Holdings, work: Work) -> dict[str, pa.Table]:
    book = sub_index_rulebook(work.params["line"][-1]["rules"][-1])
    verdicts = members.verdicts(work)
    bonds = verdicts.bonds
    of_parent = (parent.faces[members.places] > 0) & ~bonds.is_successor
    remarks = [remark for test in book.tests for remark in verdicts.remarks(test)]
    reasons = sentences(remarks, len(bonds)).fill_null("")
    table = pa.table({"id": bonds.ids(), "failed": verdicts.failed(book.tests) << 1, "reasons": reasons})
    watch = watch_list(verdicts, book.selection, of_parent, least_life(book.selection))
    return {"narrowed": table.filter(of_parent), "watch": watch}


def screening(index: BondIndex, plan: ScreeningPlan, calculated: Calculated) -> Screening:
    rebalance = plan.now.rebalance
    notes = Notes.of(index)
    fx = FxTable(calculated.context.read(Rows("fx", end=rebalance.selection_day)))

    def selected(steps: Selecting) -> Selected:
        return Selected(steps, calculated, lambda base, days: notes.fx(fx, base, index.currency, days))

    now = selected(plan.now)
    before = selected(plan.before) if plan.before else None
    own = plan.now.selection
    bits = own_bits = rulebook(own.settings["selection"]).bits
    watched = [calculated.output(step.name, "watch") for step in plan.now.screens]
    verdicts = None
    if index.parent:
        codes = sub_index_rulebook(own.params["line"][-1]["rules"][-1]).bits
        own_bits = {_PARENT: 1} | {code: bit << 1 for code, bit in codes.items()}
        watched.append(calculated.output(own.name, "watch"))
        verdicts = calculated.output(own.name, "narrowed")
    shards = _Shards(
        index, calculated, now, before, bits, own_bits, _staying(before, now, calculated.context), verdicts
    )
    decisions, failed = shards.joined([step.name for step in plan.now.screens])
    decisions = _with_stages(decisions, calculated.output(own.name, "stages"))
    watch = pa.concat_tables(watched)
    watch = watch.filter(is_among(watch["id"], now.ids))
    unpriced = now.ids[:0] if index.parent else decisions["id"].filter(failed & -failed == bits["price"])
    findings = selection_findings(index, now, before, unpriced, notes, calculated.context)
    return Screening(
        selection_day=rebalance.selection_day,
        rebalance_day=rebalance.day,
        decisions=decisions,
        summary=summary_table(len(failed), funnel(failed, own_bits), now, before),
        warnings=[finding.message for finding in findings],
        findings=findings,
        watch=watch.sort_by([("id", "ascending"), ("rule", "ascending"), ("message", "ascending")]),
    )


def _with_stages(decisions: pa.Table, stages: pa.Table) -> pa.Table:
    """The weights after each stage of the weighting, where it has several."""
    if not len(stages):
        return decisions
    places = positions_in(decisions["id"], stages["id"])
    rows = stages.drop_columns(["date", "id"]).take(pa.array(places, mask=places < 0))
    return pa.table([*decisions.columns, *rows.columns], [*decisions.column_names, *rows.column_names])


def _staying(before: Selected | None, now: Selected, context: Context) -> list[str]:
    """The bonds that members were exchanged for by the Selection Day."""
    if before is None:
        return []
    since = before.rebalance.selection_day + timedelta(1)
    exchanges = of_type(
        context.read(Rows("bond_events", since, now.rebalance.selection_day)), [EXCHANGE]
    ).sort_by("date")
    successors: list[str] = []
    for exchange, held in zip(exchanges.to_pylist(), is_among(exchanges["id"], before.ids), strict=True):
        if held or exchange["id"] in successors:
            successors.append(exchange["successor"])
    return successors


@dataclass(frozen=True, eq=False)
class _Shards:
    """Turns the screens' reasons into one index's decisions."""

    index: BondIndex
    calculated: Calculated
    now: Selected
    before: Selected | None
    bits: dict[str, int]
    own_bits: dict[str, int]
    """Those of the screens, and of the index's own rules. They differ for a sub-index."""
    staying: Sequence[str]
    narrowed: pa.Table | None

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
        other_life_rule = np.where(staying, self.bits["life_to_enter"], self.bits["life_to_stay"])
        failed = universe["failed"].to_numpy() & ~other_life_rule
        reasons = _joined(universe, staying)
        if self.narrowed is not None:
            places = positions_in(ids, self.narrowed["id"])
            failed = looked_up(integers_of(self.narrowed["failed"]), places, self.own_bits[_PARENT])
            outside = pc.binary_join_element_wise(f"Not a member of {self.index.parent}", reasons, ": ")
            own = self.narrowed["reasons"].take(pa.array(places, mask=places < 0))
            reasons = pc.coalesce(own, pc.ascii_rtrim(outside, ": "))
        if self.index.rules_on(now.rebalance.day).weighting.goes_by_values:
            reasons = pc.if_else((rows < 0) & (failed == 0), "The weighting gives it no weight", reasons)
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
