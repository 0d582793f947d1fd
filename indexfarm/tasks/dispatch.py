"""Sends a wave to the workers as a chord, whose callback asks for the next."""

from collections.abc import Collection, Iterable
from typing import Any

from celery import chord
from celery.result import denied_join_result

from indexfarm.methods.steps import Step
from indexfarm.models.runs import Run
from indexfarm.planning.graph import Plan
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.scheduler.execute.batch import part_for
from indexfarm.scheduler.execute.packing import PUBLISHING, Batch, priority_of
from indexfarm.scheduler.execute.waves import Wave
from indexfarm.tasks.broker import reaching_broker
from indexfarm.workspace import Workspace

_TASK_OF_QUEUE = {"screening": "indexfarm.screen", "calculation": "indexfarm.calculate"}
_NAMED_INDICES = 4


def dispatch(app: Any, workspace: Workspace, wave: Wave) -> None:
    run = wave.run
    plan = stored_plan(workspace, wave.run.plan_file)
    about_run = _about(run, run.until, plan.steps.values()) | {"wave": run.wave, "software": run.software}
    name = "indexfarm.advance" if wave.batches else "indexfarm.publish"
    canvas = app.signature(name, kwargs=about_run, queue=PUBLISHING, immutable=True)
    if wave.batches:
        # A failed step fails its task, for Flower to show. The run goes on for the other indices.
        canvas.link_error(canvas.clone())
        canvas = chord(_step_tasks(app, workspace, run, plan, wave.batches), canvas, app=app)
    # Nobody waits for results, so the sender must not subscribe to them.
    with reaching_broker(), denied_join_result():
        canvas.apply_async()


def _step_tasks(app: Any, workspace: Workspace, run: Run, plan: Plan, batches: list[Batch]) -> list[Any]:
    served = plan.served_indices()
    priority = priority_of(batches)
    tasks = []
    results = run_results(workspace, run)
    parts = workspace.store.put_jsons(part_for(plan, results, batch.steps) for batch in batches)
    for batch, part in zip(batches, parts, strict=True):
        names = [step.name for step in batch.steps]
        kwargs = _about(run, {id for name in names for id in served[name]}, batch.steps)
        kwargs |= {"steps": names, "plan": run.plan_file, "part": part, "software": run.software}
        options = {"queue": batch.queue, "priority": priority, "immutable": True}
        tasks.append(app.signature(_TASK_OF_QUEUE[batch.queue], kwargs=kwargs, **options))
    return tasks


def _about(run: Run, indices: Collection[str], steps: Iterable[Step]) -> dict[str, Any]:
    """What an operator looks for. It comes first, as Flower shows the start of the arguments."""
    names = sorted(indices or request_of(run).indices)
    more = f" and {len(names) - _NAMED_INDICES} more" if len(names) > _NAMED_INDICES else ""
    days = [day for step in steps for day in step.span or ()]
    dates = " to ".join(map(str, sorted({min(days), max(days)}))) if days else ""
    return {"run": run.id, "indices": ", ".join(names[:_NAMED_INDICES]) + more, "dates": dates}
