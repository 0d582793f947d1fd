"""Drives a run in this process, with no broker."""

from indexfarm.scheduler.conclusion import conclude
from indexfarm.scheduler.execution import execute
from indexfarm.scheduler.waves import advance
from indexfarm.workspace import Workspace


def run_inline(workspace: Workspace, run_id: int) -> None:
    while wave := advance(workspace, run_id):
        for batch in wave.batches:
            execute(workspace, run_id, wave.run.plan_file, [step.name for step in batch.steps])
        if not wave.batches:
            conclude(workspace, run_id, wave.run.wave)
