"""Sends a wave to the workers as a chord, whose callback asks for the next."""

from collections.abc import Collection
from typing import Any

from celery import chord

from indexfarm.scheduler.batching import PUBLISHING, QUEUES, Batch, priority_of
from indexfarm.scheduler.pins import stored_plan
from indexfarm.scheduler.request import request_of
from indexfarm.scheduler.waves import Wave
from indexfarm.tasks.base import reaching_broker
from indexfarm.workspace import Workspace

PRIORITIES = (0, 3, 6, 9)

_TASK_OF_QUEUE = {"screening": "indexfarm.screen", "calculation": "indexfarm.calculate"}
_NAMED_INDICES = 4


def dispatch(app: Any, workspace: Workspace, wave: Wave) -> None:
    run = wave.run
    about_run = {"run": run.id, "wave": run.wave, "software": run.software}
    with reaching_broker():
        if not wave.batches:
            kwargs = {"run": run.id, "indices": _named(run.until or request_of(run).indices)} | about_run
            app.signature("indexfarm.publish", kwargs=kwargs, queue=PUBLISHING).apply_async()
            return
        served, priority = stored_plan(workspace, run.plan_file).served_indices(), priority_of(wave.batches)
        header = []
        for batch in wave.batches:
            indices = {id for step in batch.steps for id in served[step.name]} or request_of(run).indices
            # Flower shows the start of the arguments, so what an operator looks for comes first.
            kwargs = {"run": run.id, "indices": _named(indices), "dates": _dates(batch)}
            kwargs |= {
                "steps": [step.name for step in batch.steps],
                "plan": run.plan_file,
                "software": run.software,
            }
            name = _TASK_OF_QUEUE[batch.queue]
            header.append(
                app.signature(name, kwargs=kwargs, queue=batch.queue, priority=priority, immutable=True)
            )
        next_wave = app.signature("indexfarm.advance", kwargs=about_run, queue=PUBLISHING, immutable=True)
        # A failed step fails its task, for Flower to show. The run goes on for the other indices.
        next_wave.link_error(next_wave.clone())
        chord(header, next_wave, app=app).apply_async()


def _named(indices: Collection[str]) -> str:
    names = sorted(indices)
    more = f" and {len(names) - _NAMED_INDICES} more" if len(names) > _NAMED_INDICES else ""
    return ", ".join(names[:_NAMED_INDICES]) + more


def _dates(batch: Batch) -> str:
    days = [day for step in batch.steps for day in step.span or ()]
    return " to ".join(map(str, sorted({min(days), max(days)}))) if days else ""


def queue_lengths(app: Any) -> dict[str, int]:
    """The messages waiting in each queue, over all priorities."""
    with reaching_broker(), app.connection_for_read() as connection:
        connection.ensure_connection(max_retries=0)
        channel = connection.default_channel
        lists = {queue: [f"{queue}{channel.sep}{p}" if p else queue for p in PRIORITIES] for queue in QUEUES}
        return {queue: sum(map(channel.client.llen, names)) for queue, names in lists.items()}
