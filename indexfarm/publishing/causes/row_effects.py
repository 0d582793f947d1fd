"""For a dry run of several corrected rows: what each does to the levels by itself."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.errors import CalculationError
from indexfarm.marketdata.comparing import describe_key, rows_of_record, stored_record
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import stage_rows
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.steps import index_step
from indexfarm.models.runs import Run, stored_results
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs, Plan, upstream
from indexfarm.planning.pins import catalog_at, snapshot_at
from indexfarm.publishing.causes.changed_inputs import change_sizes
from indexfarm.publishing.record.diff import basis_points
from indexfarm.workspace import Workspace

MEASURED_ROWS = 20
_MEASURING_SECONDS = 60
"""By the steps' own estimates, so that the same rows are measured on any machine."""

RowName = tuple[str, str]
"""A table, and a key as a cause gives it."""


@dataclass(frozen=True)
class _Row:
    name: RowName
    change: pa.Table
    """Its row of the correction's record."""
    size: float


def measure_rows(
    workspace: Workspace, run: Run, until: Mapping[str, date], causes: Collection[RowName]
) -> dict[RowName, dict[str, float]]:
    """For rows among the causes, the largest change first: each index's largest move in basis points."""
    with workspace.database.reading() as session:
        snapshot = snapshot_at(workspace, session, run.data_version)
        catalog = catalog_at(session, run.data_version)
    candidates = sorted(_rows_among(snapshot, run, causes), key=lambda row: -row.size)
    if len(candidates) < 2:
        return {}
    calculator = _Calculator(workspace, until)
    before = calculator.levels(PinnedContext(snapshot, catalog))
    effects = {}
    for row in candidates[:MEASURED_ROWS]:
        table = row.name[0]
        alone = stage_rows(snapshot, [(table, rows_of_record(TABLES[table], row.change))])
        after = calculator.levels(PinnedContext(snapshot.with_segments(alone.segments), catalog))
        effects[row.name] = {
            id: _largest_move(before[id], after[id], until[id]) for id in before.keys() & after
        }
    return effects


def _rows_among(snapshot: Snapshot, run: Run, causes: Collection[RowName]) -> Iterator[_Row]:
    for table, file in run.correction.records:
        spec = TABLES[table]
        record = stored_record(snapshot.store, spec, file)
        for place, key in enumerate(record.select(spec.key).to_pylist()):
            name = (table, describe_key(spec, key))
            if name in causes:
                change = record.slice(place, 1)
                yield _Row(name, change, float(change_sizes(table, change)[0]))


class _Calculator:
    """Calculates in this process, with the stored steps, for as long as that is cheap."""

    def __init__(self, workspace: Workspace, until: Mapping[str, date]) -> None:
        self._workspace = workspace
        self._until = until
        self._seconds_left: float = _MEASURING_SECONDS

    def levels(self, context: PinnedContext) -> dict[str, pa.Table]:
        """Leaves out an index that fails, as one may on half of a correction."""
        plan = plan_indices(context, self._until)
        with self._workspace.database.reading() as session:
            stored = stored_results(session, plan.seeds.values())
        evaluation = Evaluation(plan, context, stored.get)
        self._seconds_left -= _seconds_to_compute(plan, stored)
        if self._seconds_left < 0:
            return {}
        levels = {}
        for id in self._until.keys() - plan.failures:
            try:
                levels[id] = evaluation.output(index_step(id), "levels")
            except CalculationError:
                continue
        return levels


def _seconds_to_compute(plan: Plan, stored: Mapping[str, Outputs]) -> float:
    """At most: a step after one that is computed may yet turn out to be stored."""
    results: dict[str, Outputs] = {}
    for name, step in plan.steps.items():
        if all(source in results for source in upstream(step)) and plan.key(name, results) in stored:
            results[name] = stored[plan.key(name, results)]
    return sum(step.seconds for name, step in plan.steps.items() if name not in results)


def _largest_move(before: pa.Table, after: pa.Table, until: date) -> float:
    days, old, new = np.intersect1d(days_of(before["date"]), days_of(after["date"]), return_indices=True)
    moves = basis_points(floats_of(before["unrounded"])[old], floats_of(after["unrounded"])[new])
    return float(max(moves[days <= as_day(until)].tolist(), key=abs, default=0))
