"""Computes a batch of steps, and records each result. The same code runs on a worker and inline."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from indexfarm.errors import DamagedFileError, IndexFarmError, UnavailableError
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.models.lifecycle import RunKind, RunState, StepState
from indexfarm.models.runs import Run, get_run, keep_result, stored_result
from indexfarm.planning.evaluation import compute
from indexfarm.planning.graph import upstream
from indexfarm.planning.pins import run_results, run_snapshot, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.redaction import without_passwords
from indexfarm.scheduler.execute.leases import claim, end_step, hand_back, heartbeat, locked_step
from indexfarm.scheduler.execute.stopping import StepStopped
from indexfarm.workspace import Workspace

_LEAVE_NO_RESULTS = (RunKind.DRY_RUN, RunKind.VERIFY)
_SNAPSHOTS_KEPT = 4

log = logging.getLogger(__name__)
_snapshots: dict[tuple[Workspace, str], Snapshot] = {}


@dataclass
class BatchResult:
    computed: int = 0
    reused: int = 0
    errors: list[str] = field(default_factory=list)


def execute(workspace: Workspace, run_id: int, plan_file: str, names: Sequence[str]) -> BatchResult:
    """Bad data fails a step and is reported in the result.

    UnavailableError and StepTakenError leave the rest to a later call.
    """
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    if run.state is not RunState.RUNNING or run.plan_file != plan_file:
        return BatchResult()
    batch = _Batch(workspace, run)
    for name in names:
        batch.do(name)
    return batch.result


def _snapshot(workspace: Workspace, run: Run) -> Snapshot:
    if (workspace, run.plan_file) not in _snapshots:
        snapshot = run_snapshot(workspace, run)
        if len(_snapshots) >= _SNAPSHOTS_KEPT:
            _snapshots.clear()
        _snapshots[workspace, run.plan_file] = snapshot
    return _snapshots[workspace, run.plan_file]


class _Batch:
    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace = workspace
        self._run = run
        self._full = request_of(run).full
        self._plan = stored_plan(workspace, run.plan_file)
        self._results = run_results(workspace, run)
        self.result = BatchResult()

    def do(self, name: str) -> None:
        if not all(input in self._results for input in upstream(self._plan.steps[name])):
            self._forget(name)
            return
        claimed = claim(self._workspace, self._run, name)
        if claimed is None:
            return
        if claimed.state is StepState.FAILED:
            self.result.errors.append(claimed.error)
        elif claimed.outputs is not None:
            self._results[name] = claimed.outputs
            self.result.reused += 1
        else:
            self._attempt(name)

    def _attempt(self, name: str) -> None:
        started = time.perf_counter()
        try:
            stored = self._stored(name)
            outputs = self._compute(name) if stored is None else stored
        except StepStopped:
            return  # Whatever stopped it is on record already.
        except UnavailableError as error:
            with self._workspace.database.writing() as session:
                hand_back(session, self._run, name, str(error))
            raise
        except Exception as error:
            self._record_failure(name, error)
            return
        state = StepState.COMPUTED if stored is None else StepState.REUSED
        self._record_result(name, state, outputs, time.perf_counter() - started)

    def _stored(self, name: str) -> dict[str, str] | None:
        """A chained step's key was not known when it was sent, and another run may have been quicker."""
        if self._full:
            return None
        with self._workspace.database.reading() as session:
            return stored_result(session, self._plan.key(name, self._results))

    def _compute(self, name: str) -> dict[str, str]:
        """Only this renews the lease: a process that waits for the database must not keep its step."""
        snapshot = _snapshot(self._workspace, self._run)
        with heartbeat(self._workspace, self._run.id, name, self._run.plan_file):
            return compute(self._plan.steps[name], snapshot, self._results)

    def _record_result(self, name: str, state: StepState, outputs: dict[str, str], seconds: float) -> None:
        with self._workspace.database.writing() as session:
            if state is StepState.COMPUTED and self._run.kind not in _LEAVE_NO_RESULTS:
                keep_result(session, self._plan.key(name, self._results), self._plan.seeds[name], outputs)
            end_step(session, self._run, name, state, outputs=outputs, seconds=seconds, error="")
        self._results[name] = outputs
        if state is StepState.COMPUTED:
            self.result.computed += 1
        else:
            self.result.reused += 1
        log.info("step %s", state, extra={"run": self._run.id, "step": name, "seconds": round(seconds, 3)})

    def _record_failure(self, name: str, error: Exception) -> None:
        message = _failure(name, error)
        is_expected = isinstance(error, IndexFarmError)
        fields = {"run": self._run.id, "step": name}
        log.error("step failed: %s", message, extra=fields, exc_info=None if is_expected else error)
        with self._workspace.database.writing() as session:
            end_step(session, self._run, name, StepState.FAILED, error=message)
        self.result.errors.append(message)

    def _forget(self, name: str) -> None:
        """Drop a chained step whose input failed."""
        with self._workspace.database.writing() as session:
            step = locked_step(session, self._run, name)
            if step is not None and step.state is StepState.QUEUED:
                session.delete(step)


def _failure(name: str, error: Exception) -> str:
    if isinstance(error, DamagedFileError):
        return f"{error} `indexfarm verify` lists damaged files, and `run --full` remakes results."
    if isinstance(error, IndexFarmError):
        return str(error)
    return without_passwords(f"The step '{name}' failed unexpectedly: {type(error).__name__}: {error}")
