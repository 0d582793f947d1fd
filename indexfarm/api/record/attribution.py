"""Splits a published return into price, income, currency and inflation."""

from datetime import date

import pandas as pd
import pyarrow as pa

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.methods.attribution import ANY_FIELD, PART_NAMES, own_part, regrouped, summed, total_of
from indexfarm.methods.calculated import levels_by_day
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.fields.source import UnknownFieldError
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.method import Calculated
from indexfarm.publishing.record.day_reader import CATCH_UP, DayReader, level_by
from indexfarm.publishing.record.days import ADOPTED
from indexfarm.workspace import Workspace

EVERYTHING = "all"

_LEAST_CATCH_UP = 5e-13

Close = tuple[date, float]
"""A published day with its unrounded level."""


def attribution(
    workspace: Workspace, name: str, start: date, end: date, by: str | None, as_of: AsOf
) -> pd.DataFrame:
    """A day with no level stands for the last one before it."""
    if start > end:
        raise InputError(f"The period starts on {start}, after its end on {end}.")
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        first = level_by(session, publication, start)
        last = level_by(session, publication, end)
    evaluation = DayReader(workspace).calculation_behind(publication, last)
    index = evaluation.context.catalog[publication.index_id]
    try:
        found = split_return(
            index, (first.date, first.unrounded), (last.date, last.unrounded), by, evaluation
        )
    except UnknownFieldError as error:
        raise InputError(str(error)) from None
    if found is None:
        raise InputError(
            f"{index.id} uses the {index.method} method, which has no attribution. "
            "`indexfarm explain` gives the contributions to one day's return."
        )
    return found


def split_return(
    index: IndexDefinition, first: Close, last: Close, by: str | None, calculated: Calculated
) -> pd.DataFrame | None:
    """By the calculation of the last close. What the first one lacks of that is the catch-up."""
    start, start_level = first
    end, end_level = last
    calculated_days = levels_by_day(index, calculated)
    # A forward-only correction may have skipped a day that stays published.
    since, until = (
        max((day for day in calculated_days if day <= asked), default=min(calculated_days))
        for asked in (start, end)
    )
    parts = parts_of(index, since, until, ANY_FIELD if by is None else field_name(by), calculated)
    if parts is None:
        return None
    if by is None:
        parts = regrouped(parts, EVERYTHING, holdings_only=True)
    parts = summed([parts])
    published = end_level / start_level - 1
    gap = published - total_of(parts)
    if abs(gap) > _LEAST_CATCH_UP * max(1, 1 + published):
        parts = pa.concat_tables([parts, own_part(ADOPTED if start < since else CATCH_UP, price=gap)])
    frame = frame_of(parts.drop_columns("is_holding"))
    # The columns up to the total keep their places.
    frame.insert(len(PART_NAMES), "total", frame[list(PART_NAMES)].sum(axis=1))
    frame.attrs = {"index": index.id, "from": start, "to": end, "return": published}
    return frame
