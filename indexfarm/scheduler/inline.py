"""Drives a run in this process, with no broker."""

from collections.abc import Callable

from indexfarm.patience import Result, patiently
from indexfarm.scheduler.execute.batch import execute
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.publish.finish import conclude
from indexfarm.workspace import Workspace


def run_inline(workspace: Workspace, run_id: int, tell: Callable[[str], None] = lambda cause: None) -> None:
    """`tell` hears of each outage that is being waited out."""

    def waiting_out(work: Callable[..., Result], *arguments: object) -> Result:
        return patiently(lambda: work(workspace, run_id, *arguments), workspace.config.outage_seconds, tell)

    while wave := waiting_out(advance):
        for batch in wave.batches:
            waiting_out(execute, wave.run.plan_file, [step.name for step in batch.steps])
        if not wave.batches:
            waiting_out(conclude, wave.run.wave)
