"""Opens the calculation behind a run or a published day, for questions to an index's method."""

from datetime import date
from typing import Any

from sqlalchemy import Row
from sqlmodel import Session

from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.errors import InputError
from indexfarm.methods.steps import index_step
from indexfarm.models.published import Level, Publication, current_rows
from indexfarm.models.runs import Run, get_run, stored_results
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs, Plan
from indexfarm.planning.pins import run_context
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import plan_of, until_of
from indexfarm.workspace import Workspace

CATCH_UP = "forward-only catch-up"
_LEAST_CATCH_UP = 1e-11
"""Another release may differ in the last digits."""


def with_stored_steps(
    workspace: Workspace, plan: Plan, context: PinnedContext, computed: dict[str, Outputs] | None = None
) -> Evaluation:
    """`computed` collects, by key, what is not stored. Evaluations that share it compute a step once."""
    with workspace.database.reading() as session:
        stored = stored_results(session, plan.seeds.values())
    return Evaluation(plan, context, stored.get, computed=computed)


def evaluation_of(workspace: Workspace, run: Run) -> Evaluation:
    """Planned anew, so that it also works for a run of an earlier release."""
    context = run_context(workspace, run)
    return with_stored_steps(workspace, plan_of(context, request_of(run), until_of(run)), context)


def published_day(
    workspace: Workspace, session: Session, publication: Publication, day: date
) -> tuple[Row[Any], Run]:
    """The last level up to the day, and the latest run that calculated exactly that level."""
    id = publication.index_id
    rows = current_rows(session, Level, id, end=day, as_of=publication.id)
    if not rows or day > publication.last_day:
        edge = f"it is published up to {publication.last_day}" if rows else "it starts later"
        raise InputError(f"{id} has no level for {day}: {edge}.")
    calculated = workspace.store.table(publication.outputs["levels"])
    latest = floats_of(calculated["unrounded"])[days_of(calculated["date"]) == as_day(rows[-1].date)]
    is_left_alone = latest.tolist() != [rows[-1].unrounded]
    return rows[-1], get_run(session, rows[-1].run_id if is_left_alone else publication.run_id)


def catch_up(evaluation: Evaluation, index_id: str, day: date, published_return: float) -> float:
    """The part of a day's published return that its calculation lacks, or 0.

    The published levels of two days can come from different input, where the earlier was left alone.
    """
    levels = evaluation.output(index_step(index_id), "levels")
    last_two = floats_of(levels["unrounded"])[days_of(levels["date"]) <= as_day(day)][-2:]
    gap = published_return - float(last_two[-1] / last_two[0] - 1)
    return gap if abs(gap) >= _LEAST_CATCH_UP else 0.0
