"""Makes damaged results of past closes again. The same steps give the same files, under the same names."""

from collections.abc import Set
from contextlib import suppress

from sqlmodel import select

from indexfarm.errors import CalculationError, DamagedFileError
from indexfarm.models.runs import Run
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import KEEP_DAYS
from indexfarm.planning.pins import run_context, run_results, stored_plan
from indexfarm.publishing.record.days import keep_days
from indexfarm.version import software
from indexfarm.workspace import Workspace


def remake(workspace: Workspace, damaged: Set[str]) -> None:
    """A calculation from the start date, which `verify` makes, has neither continued tables nor kept days."""
    with workspace.database.reading() as session:
        runs = session.exec(select(Run).where(Run.software == software(), Run.results_file != "")).all()
    for run in sorted(runs, key=lambda run: run.id):
        with suppress(DamagedFileError, CalculationError):  # What stays damaged is reported again.
            _remake_results(workspace, run, damaged)


def _remake_results(workspace: Workspace, run: Run, damaged: Set[str]) -> None:
    results = run_results(workspace, run)
    sound = {name: outputs for name, outputs in results.items() if damaged.isdisjoint(outputs.values())}
    if len(sound) == len(results):
        return
    plan = stored_plan(workspace, run.plan_file)
    evaluation = Evaluation(plan, run_context(workspace, run), results=sound)
    for name, step in plan.steps.items():
        if name in results and name not in sound:
            if step.action == KEEP_DAYS:
                keep_days(step, evaluation)
            elif step.continues:
                evaluation.outputs(name)
