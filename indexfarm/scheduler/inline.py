"""Drives a run in this process, with no broker."""

import time
from collections.abc import Callable

from indexfarm.runtime.patience import Result, patiently
from indexfarm.scheduler.execute.batch import execute
from indexfarm.scheduler.execute.leases import StepTakenError
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.finish import conclude
from indexfarm.workspace import Workspace


def run_inline(workspace: Workspace, run_id: int, tell: Callable[[str], None] = lambda cause: None) -> None:
    """`tell` hears of each outage that is being waited out."""

    def waiting_out(work: Callable[..., Result], *arguments: object) -> Result:
        return patiently(lambda: work(workspace, run_id, *arguments), workspace.config.outage_seconds, tell)

    while wave := waiting_out(advance):
        for batch in wave.batches:
            waiting_out(_execute_in_turn, wave.run.plan_file, [step.name for step in batch.steps])
        if not wave.batches:
            waiting_out(conclude, wave.run.wave)


def _execute_in_turn(workspace: Workspace, run_id: int, plan_file: str, names: list[str]) -> None:
    """A farm's worker may be on the same run."""
    while True:
        try:
            execute(workspace, run_id, plan_file, names)
            return
        except StepTakenError as taken:
            time.sleep(taken.wait_seconds)
