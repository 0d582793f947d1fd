"""A published day's holdings and explanation, as they were kept."""

import math
from datetime import date

import pandas as pd
import pyarrow as pa

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.api.results import Explanation
from indexfarm.errors import InputError
from indexfarm.methods.explanation import INPUTS
from indexfarm.models.published import Publication, Rebalance, current_rows
from indexfarm.publishing.record.compositions import Holdings, holdings_of
from indexfarm.publishing.record.day_reader import CATCH_UP, DayReader, DayVersion, level_by
from indexfarm.publishing.record.days import Day
from indexfarm.publishing.record.price_sources import with_sources
from indexfarm.workspace import Workspace


def composition(workspace: Workspace, name: str, day: date | None, as_of: AsOf) -> pd.DataFrame:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        rows = current_rows(session, Rebalance, publication.index_id, end=day, as_of=publication.id)
        level = level_by(session, publication, day) if day else None
    if not rows and level and publication.origin(level.date) == "adopted":
        raise InputError(
            f"{publication.index_id} has only levels before its takeover on {publication.adopted_until}."
        )
    if not rows:
        raise InputError(f"{publication.index_id} has no composition.")
    rebalances = holdings_of(rows)
    if level is None:
        tables = (holdings.table(workspace.store) for holdings in rebalances)
        return frame_of(pa.concat_tables(tables, promote_options="default"))
    held = held_after(workspace, publication, level.date, rebalances[-1])
    others = [column for column in held.column_names if column not in ("date", "id", "weight")]
    return frame_of(held.select(["id", "weight", *others]).add_column(0, "date", pa.repeat(day, len(held))))


def held_after(workspace: Workspace, publication: Publication, day: date, last: Holdings) -> pa.Table:
    """After the close of a day that has a level. `last` is the last rebalance by then."""
    held = None
    if last.date < day:
        reader = DayReader(workspace)
        held = reader.content(reader.current(publication, day)).held
    return last.table(workspace.store) if held is None else held


def explain(workspace: Workspace, name: str, day: date, as_of: AsOf) -> Explanation:
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
    reader = DayReader(workspace)
    version = reader.current(publication, day)
    assert version.level is not None
    content = reader.content(version)
    parts = content.close.select(["id", "contribution"]).drop_null()
    terms = [tuple(term) for term in content.terms]
    gap = version.catch_up(content)
    if gap:
        parts = pa.concat_tables([parts, pa.table([[CATCH_UP], [gap]], schema=parts.schema)])
        terms = _caught_up(version, content, gap)
    largest_first = frame_of(parts.sort_by("id")).sort_values(
        "contribution", key=abs, ascending=False, kind="stable", ignore_index=True
    )
    inputs = frame_of(with_sources(content.inputs))
    inputs.insert(len(INPUTS), "carried", inputs["dated"] < inputs["needed_on"])
    return Explanation(
        index=publication.index_id,
        date=day,
        level=version.level.level,
        unrounded=version.level.unrounded,
        day_return=version.day_return,
        run=version.maker.run_id,
        data_version=version.maker.data_version,
        formula=content.formula,
        terms=pd.DataFrame(terms, columns=["term", "value", "meaning"], dtype=object),
        inputs=inputs,
        contributions=largest_first,
    )


def _caught_up(version: DayVersion, content: Day, gap: float) -> list[tuple[float | str, ...]]:
    """The terms name the previous level that was published, not the one that today's input would give."""
    terms: list[tuple[float | str, ...]] = []
    for symbol, value, meaning in content.terms:
        is_previous = (
            "t-1" in symbol and isinstance(value, float) and math.isclose(value, content.previous or 0)
        )
        terms.append(
            (symbol, version.previous.unrounded if is_previous and version.previous else value, meaning)
        )
    meaning = "The part of the return that makes up for a correction of earlier days, which were not restated"
    return [*terms, (CATCH_UP, gap, meaning)]
