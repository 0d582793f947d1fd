"""A published day's analytics, group by group."""

from datetime import date

import pandas as pd

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.methods.fields.source import UnknownFieldError
from indexfarm.methods.registry import find_method
from indexfarm.publishing.record.day_reader import DayReader, level_by
from indexfarm.workspace import Workspace


def breakdown(workspace: Workspace, name: str, day: date | None, by: str, as_of: AsOf) -> pd.DataFrame:
    """By default of the last day. A day with no level stands for the last one before it."""
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
        level = level_by(session, publication, day or publication.last_day)
    calculated = DayReader(workspace).calculation_behind(publication, level)
    index = calculated.context.catalog[publication.index_id]
    try:
        table = find_method(index.method).breakdown(index, level.date, field_name(by), calculated)
    except UnknownFieldError as error:
        raise InputError(str(error)) from None
    if table is None:
        raise InputError(f"{index.id} uses the {index.method} method, which has no analytics by group.")
    return frame_of(table)
