"""Opens the calculation behind a run, for questions to an index's method."""

from indexfarm.models.runs import Run, stored_results
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs, Plan
from indexfarm.planning.pins import run_context
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import plan_of, until_of
from indexfarm.workspace import Workspace


def with_stored_steps(
    workspace: Workspace, plan: Plan, context: PinnedContext, computed: dict[str, Outputs] | None = None
) -> Evaluation:
    """`computed` collects, by key, what is not stored. Evaluations that share it compute a step once."""
    with workspace.database.reading() as session:
        stored = stored_results(session, plan.seeds.values())
    return Evaluation(plan, context, stored.get, computed=computed)


def evaluation_of(workspace: Workspace, run: Run) -> Evaluation:
    """Planned anew from each start date, so that it answers for any day, and for an earlier release's run."""
    context = run_context(workspace, run)
    return with_stored_steps(workspace, plan_of(context, request_of(run), until_of(run)), context)
