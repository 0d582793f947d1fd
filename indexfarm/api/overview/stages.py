"""A run's progress and throughput, by stage. A stage is all the steps with one action."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from indexfarm.errors import DamagedFileError
from indexfarm.models.lifecycle import StepState
from indexfarm.models.runs import Run, RunStep
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.workspace import Workspace


@dataclass
class Stage:
    action: str
    steps: set[str] = field(default_factory=set)
    states: Counter[str] = field(default_factory=Counter)
    """Those of `StepState`, and `waiting` for a step whose inputs are not there."""
    computed: list[RunStep] = field(default_factory=list)

    @property
    def done(self) -> int:
        return self.states[StepState.COMPUTED] + self.states[StepState.REUSED]

    @property
    def work_seconds(self) -> float:
        """Summed over the workers."""
        return sum(step.seconds for step in self.computed)

    @property
    def steps_a_second(self) -> float | None:
        """By the clock, from the start of its first computed step to the end of its last."""
        if not self.work_seconds:
            return None
        start = min(step.seen_at - timedelta(seconds=step.seconds) for step in self.computed)
        elapsed = (max(step.seen_at for step in self.computed) - start).total_seconds()
        # Steps that were recorded together seem to have run side by side.
        workers = len({step.worker for step in self.computed})
        return len(self.computed) / max(elapsed, self.work_seconds / workers)


def stages_of(workspace: Workspace, run: Run, sent: Sequence[RunStep]) -> list[Stage]:
    """In the order of the plan. None for a dry run whose files `clean` has removed."""
    try:
        resolved = run_results(workspace, run)
        planned = stored_plan(workspace, run.plan_file).steps
    except DamagedFileError:
        return []
    by_name = {step.name: step for step in sent}
    stages: dict[str, Stage] = {}
    for name, step in planned.items():
        stage = stages.setdefault(step.action, Stage(step.action))
        stage.steps.add(name)
        if name not in by_name:
            stage.states[StepState.REUSED if name in resolved else "waiting"] += 1
            continue
        stage.states[by_name[name].state] += 1
        if by_name[name].state is StepState.COMPUTED:
            stage.computed.append(by_name[name])
    return list(stages.values())
