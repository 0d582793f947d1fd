"""Asks an index's method about a published day, with the inputs of the run that published it."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Row
from sqlmodel import Session

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of, frame_of_rows
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.api.results import Explanation, Screening
from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.explanation import Explanation as Reasons
from indexfarm.methods.explanation import Term
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import (
    RunState,
)
from indexfarm.models.published import Level, Publication, Rebalance, current_rows
from indexfarm.models.runs import Run, get_run, stored_results
from indexfarm.scheduler.execute.step import Evaluation
from indexfarm.scheduler.plan.pins import run_context
from indexfarm.scheduler.plan.request import request_of
from indexfarm.scheduler.plan.submit import plan_of, until_of
from indexfarm.scheduler.publish.compositions import holdings_of
from indexfarm.workspace import Workspace

_CATCH_UP = "forward-only catch-up"
_LEAST_CATCH_UP = 1e-11
"""Another release may differ in the last digits."""


def _evaluation(workspace: Workspace, run: Run) -> Evaluation:
    """Planned anew, so that it also works for a run of an earlier release."""
    context = run_context(workspace, run)
    plan = plan_of(context, request_of(run), until_of(run))
    with workspace.database.reading() as session:
        return Evaluation(plan, context, stored_results(session, plan.seeds.values()).get)


def _published_day(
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


def composition(workspace: Workspace, name: str, day: date | None, as_of: AsOf) -> pd.DataFrame:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        rows = current_rows(session, Rebalance, publication.index_id, end=day, as_of=publication.id)
        level, run = _published_day(workspace, session, publication, day) if day else (None, None)
    if not rows:
        raise InputError(f"{publication.index_id} has no composition.")
    rebalances = holdings_of(rows)
    if day is None or level is None or run is None:
        tables = (holdings.table(workspace.store) for holdings in rebalances)
        return frame_of(pa.concat_tables(tables, promote_options="default"))
    held = None
    if rebalances[-1].date < level.date:
        evaluation = _evaluation(workspace, run)
        index = evaluation.context.catalog[publication.index_id]
        held = find_method(index.method).holdings(index, level.date, evaluation)
    held = rebalances[-1].table(workspace.store) if held is None else held
    others = [column for column in held.column_names if column not in ("date", "id", "weight")]
    return frame_of(held.select(["id", "weight", *others]).add_column(0, "date", pa.repeat(day, len(held))))


def explain(workspace: Workspace, name: str, day: date, as_of: AsOf) -> Explanation:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        level, run = _published_day(workspace, session, publication, day)
        before = current_rows(
            session, Level, publication.index_id, end=day - timedelta(1), as_of=publication.id
        )
    if level.date != day:
        raise InputError(f"{publication.index_id} has no level for {day}. The one before is of {level.date}.")
    evaluation = _evaluation(workspace, run)
    index = evaluation.context.catalog[publication.index_id]
    if index.id in evaluation.plan.failures:
        raise CalculationError(evaluation.plan.failures[index.id])
    found = find_method(index.method).explain(index, day, evaluation)
    day_return = level.unrounded / before[-1].unrounded - 1 if before else 0.0
    found = _with_catch_up(found, day_return - _day_return(evaluation, index.id, day))
    terms = [
        (t.symbol, t.value if isinstance(t.value, int | float) else str(t.value), t.meaning)
        for t in found.terms
    ]
    inputs = frame_of_rows(
        {"table": "text", "id": "text", "value": "number", "needed_on": "date", "dated": "date"},
        ((used.table, used.id, used.value, used.needed_on, used.dated) for used in found.inputs),
    )
    contributions = sorted(found.contributions.items(), key=lambda item: (-abs(item[1]), item[0]))
    return Explanation(
        index=index.id,
        date=day,
        level=level.level,
        unrounded=level.unrounded,
        day_return=day_return,
        run=run.id,
        formula=found.formula,
        terms=pd.DataFrame(terms, columns=["term", "value", "meaning"], dtype=object),
        inputs=inputs.assign(carried=inputs["dated"] < inputs["needed_on"]),
        contributions=frame_of_rows({"id": "text", "contribution": "number"}, contributions),
    )


def _with_catch_up(found: Reasons, gap: float) -> Reasons:
    """The published levels of two days can come from different input, where the earlier was left alone."""
    if abs(gap) < _LEAST_CATCH_UP:
        return found
    meaning = (
        "The part of the published return that makes up for a forward-only correction, or one not restated"
    )
    return replace(
        found,
        terms=[*found.terms, Term(_CATCH_UP, gap, meaning)],
        contributions={**found.contributions, _CATCH_UP: gap},
    )


def _day_return(evaluation: Evaluation, index_id: str, day: date) -> float:
    levels = evaluation.output(index_step(index_id), "levels")
    last_two = floats_of(levels["unrounded"])[days_of(levels["date"]) <= as_day(day)][-2:]
    return float(last_two[-1] / last_two[0] - 1)


def screening(workspace: Workspace, run_id: int, id: str | None) -> Screening:
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    request = request_of(run)
    if run.state is not RunState.DONE or request.month is None:
        raise CalculationError(run.note or f"The screening ended as {run.state}.")
    evaluation = _evaluation(workspace, run)
    index = evaluation.context.catalog[request.indices[0]]
    found = find_method(index.method).screening(index, request.month, request.on, evaluation)
    decisions = found.decisions
    if id is not None:
        decisions = decisions.filter(pc.equal(decisions["id"], id))
        if not len(decisions):
            raise InputError(f"'{id}' is not in the universe on {request.on or found.selection_day}.")
    return Screening(
        index=index.id,
        selection_day=found.selection_day,
        rebalance_day=found.rebalance_day,
        decisions=frame_of(decisions),
        summary=frame_of(found.summary),
        warnings=list(found.warnings),
    )
