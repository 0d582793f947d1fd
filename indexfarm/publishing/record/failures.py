"""Why an index of a run has no result."""

from indexfarm.methods.checks.added import input_checks_step
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import StepState
from indexfarm.models.runs import Run, steps_of
from indexfarm.planning.builder import built_on_failed
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.workspace import Workspace


def failures(workspace: Workspace, run: Run) -> dict[str, str]:
    """By index. One whose input could not be checked has failed too."""
    plan = stored_plan(workspace, run.plan_file)
    results = run_results(workspace, run)
    with workspace.database.reading() as session:
        steps = steps_of(session, run.id)
    errors = {step.name: step.error for step in steps if step.state is StepState.FAILED}
    failed = dict(plan.failures)
    for id, built_on in plan.indices.items():
        last_steps = (index_step(id), input_checks_step(id))
        missing = [name for name in last_steps if name in plan.steps and name not in results]
        if missing and id not in failed:
            causes = [built_on_failed(other, failed[other]) for other in built_on if other in failed]
            causes += [errors[name] for name in plan.ancestry(missing) if name in errors]
            failed[id] = causes[0]
    return failed
