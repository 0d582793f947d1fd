"""Asks an index's method about a published day, with the inputs of the run that published it."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of, frame_of_rows
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.api.results import Explanation
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.explanation import Explanation as Reasons
from indexfarm.methods.explanation import Term
from indexfarm.methods.registry import find_method
from indexfarm.models.published import Level, Rebalance, current_rows
from indexfarm.publishing.record.compositions import holdings_of
from indexfarm.publishing.record.replay import CATCH_UP, catch_up, evaluation_of, published_day
from indexfarm.workspace import Workspace


def composition(workspace: Workspace, name: str, day: date | None, as_of: AsOf) -> pd.DataFrame:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        rows = current_rows(session, Rebalance, publication.index_id, end=day, as_of=publication.id)
        level, run = published_day(workspace, session, publication, day) if day else (None, None)
    if not rows:
        raise InputError(f"{publication.index_id} has no composition.")
    rebalances = holdings_of(rows)
    if day is None or level is None or run is None:
        tables = (holdings.table(workspace.store) for holdings in rebalances)
        return frame_of(pa.concat_tables(tables, promote_options="default"))
    held = None
    if rebalances[-1].date < level.date:
        evaluation = evaluation_of(workspace, run)
        index = evaluation.context.catalog[publication.index_id]
        held = find_method(index.method).holdings(index, level.date, evaluation)
    held = rebalances[-1].table(workspace.store) if held is None else held
    others = [column for column in held.column_names if column not in ("date", "id", "weight")]
    return frame_of(held.select(["id", "weight", *others]).add_column(0, "date", pa.repeat(day, len(held))))


def explain(workspace: Workspace, name: str, day: date, as_of: AsOf) -> Explanation:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        level, run = published_day(workspace, session, publication, day)
        before = current_rows(
            session, Level, publication.index_id, end=day - timedelta(1), as_of=publication.id
        )
    if level.date != day:
        raise InputError(f"{publication.index_id} has no level for {day}. The one before is of {level.date}.")
    evaluation = evaluation_of(workspace, run)
    index = evaluation.context.catalog[publication.index_id]
    if index.id in evaluation.plan.failures:
        raise CalculationError(evaluation.plan.failures[index.id])
    found = find_method(index.method).explain(index, day, evaluation)
    day_return = level.unrounded / before[-1].unrounded - 1 if before else 0.0
    found = _with_catch_up(found, catch_up(evaluation, index.id, day, day_return))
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
    if not gap:
        return found
    meaning = (
        "The part of the published return that makes up for a forward-only correction, or one not restated"
    )
    return replace(
        found,
        terms=[*found.terms, Term(CATCH_UP, gap, meaning)],
        contributions={**found.contributions, CATCH_UP: gap},
    )
