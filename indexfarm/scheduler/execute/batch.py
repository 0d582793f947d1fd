"""Computes a batch of steps, and records each result. The same code runs on a worker and inline."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from indexfarm.conventions.memory import Memory
from indexfarm.errors import DamagedFileError, IndexFarmError, UnavailableError
from indexfarm.methods.steps import Step
from indexfarm.models.lifecycle import RunKind, RunState, StepState
from indexfarm.models.runs import Run, get_run, keep_result, stored_result
from indexfarm.planning.evaluation import Evaluation, compute
from indexfarm.planning.graph import KEEP_DAYS, Outputs, Plan, upstream
from indexfarm.planning.pins import run_context, run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.publishing.record.days import keep_days
from indexfarm.runtime.redaction import without_passwords
from indexfarm.scheduler.execute.leases import claim, end_step, hand_back, heartbeat, locked_step
from indexfarm.scheduler.execute.stopping import StepStopped
from indexfarm.version import processor
from indexfarm.workspace import Workspace

_LEAVE_NO_RESULTS = (RunKind.DRY_RUN, RunKind.VERIFY)

log = logging.getLogger(__name__)
_contexts = Memory(4)


@dataclass
class BatchResult:
    computed: int = 0
    reused: int = 0
    errors: list[str] = field(default_factory=list)


def execute(
    workspace: Workspace, run_id: int, plan_file: str, names: Sequence[str], part_file: str | None = None
) -> BatchResult:
    """Bad data fails a step and is reported in the result. `part_file` spares reading the whole plan.

    UnavailableError and StepTakenError leave the rest to a later call.
    """
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    if run.state is not RunState.RUNNING or run.plan_file != plan_file:
        return BatchResult()
    if processor() not in run.processors.split():
        _note_processor(workspace, run_id)
    if part_file is None:
        plan, results = stored_plan(workspace, plan_file), run_results(workspace, run)
    else:
        part = workspace.store.json(part_file)
        plan, results = Plan.from_json(part["plan"]), part["results"]
    context = _contexts.recall((workspace, plan_file, run_id), lambda: run_context(workspace, run))
    batch = _Batch(workspace, run, Evaluation(plan, context, results=results))
    for name in names:
        batch.do(name)
    return batch.result


def part_for(plan: Plan, results: Mapping[str, Outputs], steps: Sequence[Step]) -> dict[str, Any]:
    """What a worker needs of a run for these steps. To explain a day, a method may consult earlier ones."""
    names = [step.name for step in steps]
    part = plan.part([*plan.ancestry(step.name for step in steps if step.action == KEEP_DAYS), *names])
    read = [*part.steps, *(source for step in part.steps.values() for source in upstream(step))]
    return {"plan": part.to_json(), "results": {name: results[name] for name in read if name in results}}


def _note_processor(workspace: Workspace, run_id: int) -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        run.processors = " ".join(sorted({*run.processors.split(), processor()}))


class _Batch:
    def __init__(self, workspace: Workspace, run: Run, evaluation: Evaluation) -> None:
        self._workspace = workspace
        self._run = run
        self._full = request_of(run).full
        self._evaluation = evaluation
        self._plan = evaluation.plan
        self._results = evaluation.results
        self._computed: dict[str, dict[str, str]] = {}
        """By key, as rules that differ often select the same bonds. A full run finds those nowhere else."""
        self.result = BatchResult()

    def do(self, name: str) -> None:
        if not all(input in self._results for input in upstream(self._plan.steps[name])):
            self._forget(name)
            return
        key = self._plan.key(name, self._results)
        with self._workspace.database.writing() as session:
            claimed = claim(session, self._run, name, self._workspace.config.lease_seconds)
            # A chained step's key was not known when it was sent, and another run may have been quicker.
            stored = None if self._full else stored_result(session, key)
        if claimed is None:
            return
        if claimed.state is StepState.FAILED:
            self.result.errors.append(claimed.error)
        elif claimed.outputs is not None:
            self._results[name] = claimed.outputs
            self.result.reused += 1
        else:
            self._attempt(name, key, stored)

    def _attempt(self, name: str, key: str, stored: dict[str, str] | None) -> None:
        started = time.perf_counter()
        try:
            outputs = self._compute(name, key) if stored is None else stored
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
        self._record_result(name, key, state, outputs, time.perf_counter() - started)

    def _compute(self, name: str, key: str) -> dict[str, str]:
        """Only this renews the lease: a process that waits for the database must not keep its step."""
        step = self._plan.steps[name]
        if key not in self._computed:
            with heartbeat(self._workspace, self._run.id, name, self._run.plan_file):
                self._computed[key] = (
                    keep_days(step, self._evaluation)
                    if step.action == KEEP_DAYS
                    else compute(step, self._evaluation.inputs(name), self._workspace.store)
                )
        return self._computed[key]

    def _record_result(
        self, name: str, key: str, state: StepState, outputs: dict[str, str], seconds: float
    ) -> None:
        with self._workspace.database.writing() as session:
            if state is StepState.COMPUTED and self._run.kind not in _LEAVE_NO_RESULTS:
                keep_result(session, key, self._plan.seeds[name], outputs)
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
