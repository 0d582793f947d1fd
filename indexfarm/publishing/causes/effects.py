"""Tells the changed rows that move a result from those that do not, by calculating with and without them.

A group of rows is cleared if the result is the same without it, and if it changes nothing by itself either.
The first test alone would clear two rows of which either is enough, and the second two that act together.
Any other group is split, until single rows are left or the budget is spent.
"""

import heapq
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, days_of, floats_of
from indexfarm.errors import CalculationError
from indexfarm.marketdata.backends.memory import MemoryBackend
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import stage_rows
from indexfarm.marketdata.store import Store
from indexfarm.methods.steps import index_step
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import Run, stored_results
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.checkpoints import Checkpoints
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs, Plan, upstream
from indexfarm.planning.pins import run_context
from indexfarm.publishing.record.compositions import in_force, rebalances_of
from indexfarm.publishing.record.diff import Proposal, basis_points
from indexfarm.workspace import Workspace

_PARTS = 4
_SECONDS_TO_STAGE_A_ROW = 2e-6
_SECONDS_TO_PLAN = 0.03
_SECONDS_TO_PLAN_A_STEP = 0.0005


class _SpentError(Exception):
    pass


@dataclass
class Budget:
    seconds: float
    """By the steps' own estimates, so that the same rows are tested on any machine."""
    rows: float = float("inf")
    """The search ends once it has singled out this many."""

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise _SpentError


@dataclass(frozen=True)
class Result:
    """Of one index, on the days that are restated. An index that fails has neither."""

    levels: Floats | None = None
    members: tuple[str | None, ...] = ()

    def differs_from(self, other: "Result") -> bool:
        if self.levels is None or other.levels is None:
            return self.levels is not other.levels
        return self.members != other.members or not np.array_equal(self.levels, other.levels, equal_nan=True)

    def largest_move_from(self, other: "Result") -> float | None:
        if self.levels is None or other.levels is None:
            return None
        moves = basis_points(other.levels, self.levels)
        return float(max(moves[~np.isnan(moves)].tolist(), key=abs, default=0))


class Recalculation:
    """A run's restatements again, with some rows as they were: in this process, and storing nothing."""

    def __init__(self, workspace: Workspace, run: Run, proposals: Sequence[Proposal], budget: Budget) -> None:
        self._workspace = workspace
        self._run = run
        with workspace.database.reading() as session:
            self._published = latest_publications(session, run.until)
        self._context = run_context(workspace, run)
        self._holidays = workspace.store.json(run.holidays_file)
        self._store = Store(MemoryBackend(workspace.store.backend))
        self._proposals = proposals
        self._budget = budget
        self._known: dict[str, Outputs] = {}

    def results(self, undoing: Sequence[tuple[str, pa.Table]]) -> dict[str, Result]:
        self._budget.spend(_SECONDS_TO_PLAN + _SECONDS_TO_STAGE_A_ROW * sum(len(rows) for _, rows in undoing))
        snapshot = Snapshot(self._store, self._context.snapshot.segments)
        undone = stage_rows(snapshot, undoing).segments
        context = PinnedContext(snapshot.with_segments(undone), self._context.catalog, self._holidays)
        with self._workspace.database.reading() as session:
            staged = [*self._run.correction.segments, *undone]
            context.checkpoints = Checkpoints(
                session, self._store, self._published, self._run.data_version, staged
            )
        plan = plan_indices(context, {one.index.id: one.published_until for one in self._proposals})
        with self._workspace.database.reading() as session:
            self._known |= stored_results(session, plan.seeds.values())
        self._budget.spend(_SECONDS_TO_PLAN_A_STEP * len(plan.steps) + _seconds_to_compute(plan, self._known))
        evaluation = Evaluation(plan, context, computed=self._known)
        return {one.index.id: self._result(evaluation, one) for one in self._proposals}

    def _result(self, evaluation: Evaluation, proposal: Proposal) -> Result:
        if proposal.index.id in evaluation.plan.failures:
            return Result()
        try:
            outputs = evaluation.outputs(index_step(proposal.index.id))
        except CalculationError:
            return Result()  # As it may on half of a correction.
        table = self._store.table_from(outputs["levels"], proposal.restated_days[0])
        by_day = dict(
            zip(days_of(table["date"]).tolist(), floats_of(table["unrounded"]).tolist(), strict=True)
        )
        levels = np.array([by_day.get(day, np.nan) for day in proposal.restated_days])
        days = [date.fromisoformat(change["date"]) for change in proposal.member_changes]
        rebalances = rebalances_of(self._store, outputs, days[-1]) if days else []
        held = (in_force(rebalances, day) for day in days)
        return Result(levels, tuple(holdings.members if holdings else None for holdings in held))


def _seconds_to_compute(plan: Plan, known: Mapping[str, Outputs]) -> float:
    """At most: a step after one that is computed may yet turn out to be known."""
    results: dict[str, Outputs] = {}
    for name, step in plan.steps.items():
        if all(source in results for source in upstream(step)) and plan.key(name, results) in known:
            results[name] = known[plan.key(name, results)]
    return sum(step.seconds for name, step in plan.steps.items() if name not in results)


@dataclass
class Effects:
    """For one index, by the number of each suspect row."""

    is_cause: Flags
    is_untested: Flags
    """Where it counts as a cause, though the budget did not reach to try it by itself."""
    bp: dict[int, float] = field(default_factory=dict)
    """The largest move that it makes by itself."""


class Search:
    def __init__(
        self,
        results: Callable[[Integers], dict[str, Result]],
        possible: Mapping[str, Flags],
        presumed: Mapping[str, Flags],
        budget: Budget,
    ) -> None:
        """`results` gives each index's, with the rows of these numbers undone.

        Of an index's `possible` causes, the `presumed` ones count until a calculation says otherwise.
        """
        self._calculate = results
        self._possible = possible
        self._budget = budget
        self._all = np.flatnonzero(np.logical_or.reduce(list(possible.values())))
        self._known: dict[bytes, dict[str, Result]] = {}
        self.effects = {id: Effects(flags.copy(), np.ones_like(flags)) for id, flags in presumed.items()}

    def run(self, groups: Sequence[Integers]) -> None:
        """Each group is tried before any is split. Then the small ones, and their first rows, go first."""
        pending = [(False, len(rows), turn, rows, set(self.effects)) for turn, rows in enumerate(groups)]
        heapq.heapify(pending)
        turn = len(pending)
        singled_out = 0
        try:
            while pending and singled_out < self._budget.rows:
                *_, rows, ids = heapq.heappop(pending)
                moved = self._try(rows, ids)
                if moved and len(rows) == 1:
                    singled_out += 1
                elif moved:
                    for part in np.array_split(rows, min(_PARTS, len(rows))):
                        turn += 1
                        heapq.heappush(pending, (True, len(part), turn, part, moved))
            self._require_that_they_explain_it()
        except _SpentError:
            return

    def _without(self, rows: Integers) -> dict[str, Result]:
        key = np.sort(rows).tobytes()
        if key not in self._known:
            self._known[key] = self._calculate(rows)
        return self._known[key]

    def _try(self, rows: Integers, ids: Collection[str]) -> set[str]:
        """Returns the indices that these rows move."""
        ids = [id for id in ids if self._possible[id][rows].any()]
        if not ids:
            return set()
        before = self._without(self._all)
        alone = self._without(np.setdiff1d(self._all, rows))
        moved = {id for id in ids if alone[id].differs_from(before[id])}
        if len(moved) < len(ids):
            after = self._without(self._all[:0])
            moved |= {id for id in ids if self._without(rows)[id].differs_from(after[id])}
        for id in ids:
            effects = self.effects[id]
            own = rows[self._possible[id][rows]]
            if id not in moved:
                effects.is_cause[own] = False
            elif not effects.is_cause[own].any():
                effects.is_cause[own] = True
            if id in moved and len(rows) == 1:
                effects.is_untested[own] = False
                if (bp := alone[id].largest_move_from(before[id])) is not None:
                    effects.bp[int(rows[0])] = bp
        return moved

    def _require_that_they_explain_it(self) -> None:
        """Rows that act only in certain combinations can pass both tests. Then no row is cleared."""
        causes = np.flatnonzero(np.logical_or.reduce([one.is_cause for one in self.effects.values()]))
        for id, effects in self.effects.items():
            if self._without(causes)[id].differs_from(self._without(self._all)[id]):
                effects.is_cause = self._possible[id].copy()
