"""The bonds that an index could hold in each period of a block, and the faces that it does hold."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    codes_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import Coded, integers_of
from indexfarm.methods.announcements import Announcement, lapsed_findings
from indexfarm.methods.bond.blocks import Period, periods_of, starts_of
from indexfarm.methods.bond.weighting import (
    Weights,
    stages_table,
)
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.notes import notes_table
from indexfarm.methods.results import members_digest
from indexfarm.methods.steps import Work

PERIODS = pa.schema(
    [
        ("date", pa.date32()),
        ("selection_day", pa.date32()),
        ("count", pa.int64()),
        *((name, pa.string()) for name in ("members", "faces", "first_member", "empty", "problem")),
    ]
)
"""`members` and `faces` are digests. `empty` says why nothing is held, and `problem` what bars a level."""

ONLY_CASH = 1e-30
"""The face of an adopted bond that is repaid: it keeps its place, and adds nothing to any sum."""


class Candidates:
    """The screens' `eligible`, shard after shard. A bond's number is its place among the sorted `ids`."""

    def __init__(self, tables: Sequence[pa.Table], periods: Sequence[Period]) -> None:
        self.periods = periods
        self.starts = starts_of(tables)
        self.table = pa.concat_tables(tables)
        codes, ids = codes_of(self.table["id"])
        order = pc.sort_indices(ids).to_numpy().astype(np.intp)
        self.ids = ids.take(order)
        numbers = np.empty_like(order)
        numbers[order] = np.arange(len(order))
        self.numbers: Integers = numbers[codes]
        self.period = integers_of(self.table["period"])
        origins = integers_of(self.table["origin"])
        self.successors = np.flatnonzero(origins >= 0)
        firsts = np.array(self.starts)[np.searchsorted(self.starts, self.successors, side="right") - 1]
        self.origins: Integers = origins[self.successors] + firsts
        """For each of `successors`, the bond that is selected."""
        rows = np.full((len(periods), len(order)), -1)
        originals = np.flatnonzero(origins < 0)
        rows[self.period[originals], self.numbers[originals]] = originals
        self.selectable: list[Integers] = [of_period[of_period >= 0] for of_period in rows]
        """By period, the rows that are no successors, in id order."""
        self._flags: dict[str, Flags] = {}

    @classmethod
    def of(cls, work: Work) -> Self:
        tables = [work.coded(f"eligible {shard}", ["id", "currency"]) for shard in work.params["shards"]]
        return cls(tables, periods_of(work))

    def __len__(self) -> int:
        return len(self.numbers)

    def flags(self, name: str) -> Flags:
        if name not in self._flags:
            self._flags[name] = flags_of(self.table[name])
        return self._flags[name]

    @cached_property
    def currency(self) -> Coded:
        return Coded.of(self.table["currency"]).in_order()

    @cached_property
    def successors_in_order(self) -> Integers:
        """One that does not depend on the shards."""
        return self.successors[np.lexsort((self.numbers[self.successors], self.numbers[self.origins]))]

    def ids_of(self, rows: Integers) -> pa.Array:
        return self.ids.take(self.numbers[rows])


class Holdings:
    """An index's faces, row for row with its candidates. A successor's are those of the selected bond."""

    def __init__(self, candidates: Candidates) -> None:
        self.candidates = candidates
        self.faces: Floats = np.zeros(len(candidates))
        self.factors: Floats = np.ones(len(candidates))
        """The face that is held is the product of the two."""
        self.new: Flags = np.zeros(len(candidates), np.bool_)
        self.claims: Flags = np.zeros(len(candidates), np.bool_)
        self.counted: Flags = np.ones(len(candidates), np.bool_)
        """False for a successor that is held in another row already."""
        self.cash: Floats = np.zeros(len(candidates))
        """What an adopted bond came with, for each unit of its face."""
        self.findings: list[Finding] = []
        self.periods: list[dict[str, Any]] = []
        self.stages: list[pa.Table] = []

    def weigh(self, rows: Integers, weights: Weights, period: Period, *, shows_all: bool) -> None:
        self.faces[rows] *= weights.faces
        self.factors[rows] *= weights.factors
        if weights.stages:
            ids = self.candidates.ids_of(rows)
            self.stages.append(stages_table(period.day, ids, weights.stages, is_whole=shows_all))

    def settle(self, number: int, held: Integers, empty: Callable[[], str], problem: str | None) -> Integers:
        """Once a period's bonds are `held`, in id order. Returns them with their successors."""
        candidates = self.candidates
        mine = candidates.period[candidates.successors] == number
        for values in (self.faces, self.factors):
            values[candidates.successors[mine]] = values[candidates.origins[mine]]
        successors = candidates.successors_in_order
        successors = successors[(candidates.period[successors] == number) & (self.faces[successors] > 0)]
        rows = np.concatenate([held, successors])
        opening = candidates.flags("opening")
        numbers = candidates.numbers[held]
        if len(successors):
            inside = np.zeros(len(candidates.ids), np.bool_)
            inside[numbers[opening[held]]] = True
            for row in successors[np.argsort(~opening[successors], kind="stable")].tolist():
                self.counted[row] = not inside[candidates.numbers[row]]
                inside[candidates.numbers[row]] = True
            numbers = np.flatnonzero(np.bincount(candidates.numbers[rows[opening[rows]]]))
        ids = candidates.ids.take(numbers)
        period = candidates.periods[number]
        self.periods.append(
            {
                "date": period.day,
                "selection_day": period.selection_day,
                "count": len(ids),
                "members": members_digest(ids),
                "faces": hashlib.sha256((self.faces[held] * self.factors[held]).tobytes()).hexdigest()[:32],
                "first_member": ids[0].as_py() if len(ids) else None,
                "empty": None if len(ids) else empty(),
                "problem": problem,
            }
        )
        return rows

    def follow(
        self, announcement: Announcement, rows: Integers, period: Period, may_hold: Flags, why: str
    ) -> None:
        """Hold the announced faces in place of those selected among a period's rows, and tell the gaps."""
        ids = self.candidates.ids_of(rows)
        places = positions_in(announcement.ids, ids)
        kept = np.append(may_hold, False)[places]
        lapsed = announcement.ids.filter(~kept).to_pylist()
        selected = self.faces[rows] * self.factors[rows]
        differences = announcement.differences(ids.filter(selected > 0), selected[selected > 0])
        would_leave = sorted(set(differences.would_leave) - set(lapsed))
        self.findings += lapsed_findings(period.day, lapsed, why)
        self.findings += replace(differences, would_leave=would_leave).findings(period.day)
        faces = np.zeros(len(rows))
        faces[places[kept]] = announcement.faces[kept]
        differs = faces != selected
        self.faces[rows[differs]] = faces[differs]
        self.factors[rows[differs]] = 1

    def tables(self) -> dict[str, pa.Table]:
        tables = {"periods": pa.Table.from_pylist(self.periods, PERIODS), "notes": notes_table(self.findings)}
        return tables | (
            {"stages": pa.concat_tables(self.stages, promote_options="default")} if self.stages else {}
        )


def positions_of(work: Work, candidates: Candidates) -> Holdings:
    """Takes back the `positions` and `factors` of a holdings step."""
    held = Holdings(candidates)
    tables = [work.table(f"positions {shard}") for shard in work.params["shards"]]
    positions = pa.concat_tables(tables, promote_options="default")
    held.cash = adopted_cash(positions)
    held.faces = floats_of(positions["face"])
    held.new, held.claims, held.counted = (flags_of(positions[name]) for name in ("new", "claims", "counted"))
    by_shard = factors_of(work)
    held.factors = np.concatenate(
        [by[table["group"].to_numpy()] for by, table in zip(by_shard, tables, strict=True)]
    )
    return held


def adopted_cash(positions: pa.Table) -> Floats:
    has_cash = "cash" in positions.column_names
    return np.nan_to_num(floats_of(positions["cash"])) if has_cash else np.zeros(len(positions))


def factors_of(work: Work) -> list[Floats]:
    """For each shard, by group."""
    table = work.table("factors")
    return [
        floats_of(table["factor"])[integers_of(table["shard"]) == shard] for shard in work.params["shards"]
    ]
