"""A run advances in waves: each is the steps whose inputs are known, and whose results are not stored."""

from dataclasses import dataclass

from indexfarm.methods.steps import Step
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import (
    UNFINISHED_STEP,
    RunState,
    StepState,
)
from indexfarm.models.runs import Run, RunStep, get_run, steps_of, stored_results
from indexfarm.planning.graph import Outputs, Plan, upstream
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.scheduler.execute.packing import Batch, pack
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Wave:
    """With no batches, the run is ready to be concluded."""

    run: Run
    """As the wave left it: `run.wave` is its number."""
    batches: list[Batch]


def advance(workspace: Workspace, run_id: int, after_wave: int | None = None) -> Wave | None:
    """Record and return the next wave. Safe to call twice, or from two places at once.

    Given `after_wave`, it does nothing unless that is the run's current wave and all its steps have ended.
    Without, it takes the run up from whatever SQL says, and includes unfinished steps again.
    """
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
        sent = {step.name: step for step in steps_of(session, run_id)}
    unfinished = any(step.state in UNFINISHED_STEP for step in sent.values())
    if run.state is not RunState.RUNNING or (
        after_wave is not None and (after_wave != run.wave or unfinished)
    ):
        return None
    plan = stored_plan(workspace, run.plan_file)
    results = run_results(workspace, run)
    results |= {name: step.outputs for name, step in sent.items() if step.outputs is not None}
    stored = {}
    if not request_of(run).full:
        with workspace.database.reading() as session:
            stored = stored_results(
                session, (seed for name, seed in plan.seeds.items() if name not in results)
            )
    failed = {name for name, step in sent.items() if step.state is StepState.FAILED}
    batches = pack(*_resolve(plan, results, failed, stored), results)
    places = {name: place for place, name in enumerate(plan.steps)}
    for batch in batches:  # A step then follows those it reads, while their inputs are still in memory.
        batch.steps.sort(key=lambda step: places[step.name])
    results_file = workspace.store.put_json({name: results[name] for name in plan.steps if name in results})
    with workspace.database.exclusive() as session:
        current = get_run(session, run_id)
        if current.wave != run.wave or current.state is not RunState.RUNNING:
            return None
        # A new number would void a publisher's work, and two publishers would do that to each other in turn.
        if batches or results_file != run.results_file:
            current.wave = run.wave + 1
        current.seen_at = now()
        current.replace_note("")
        current.results_file = results_file
        current.resolved = len(results)
        steps = (step for batch in batches for step in batch.steps if step.name not in sent)
        session.add_all(RunStep(run_id=run_id, name=step.name, queue=step.queue) for step in steps)
    return Wave(current, batches)


def _resolve(
    plan: Plan, results: dict[str, Outputs], failed: set[str], stored: dict[str, dict[str, str]]
) -> tuple[list[Step], list[Step]]:
    """Add to `results` all that is stored. Returns the steps that can run now, and those that must wait."""
    ready = []
    waiting = []
    for name, step in plan.steps.items():
        if name in results or name in failed:
            continue
        inputs = upstream(step)
        if not failed.isdisjoint(inputs):
            failed.add(name)
        elif not all(input in results for input in inputs):
            waiting.append(step)
        elif (found := stored.get(plan.key(name, results))) is not None:
            results[name] = found
        else:
            ready.append(step)
    return ready, waiting
