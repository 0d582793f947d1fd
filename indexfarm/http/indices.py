"""The routes that read an index. `IndicesOfUser` decides what the caller is given."""

from datetime import date as Date
from datetime import timedelta
from typing import Annotated, Any

import pyarrow as pa
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from indexfarm.api.arguments import optional_date, to_month, to_span
from indexfarm.api.users.access import Role
from indexfarm.errors import InputError
from indexfarm.http.answers import (
    TABLE,
    UNCHANGED,
    Page,
    Strict,
    Written,
    format_of,
    page_answer,
    record_answer,
    table_answer,
    wants_csv,
)
from indexfarm.http.guard import Asker, GuardedRoute, needs

router = APIRouter(prefix="/v1/indices", tags=["Indices"], route_class=GuardedRoute)

Id = Annotated[str, Path(description="The index's id, in any case, or its ISIN.")]
Day = Annotated[Date | None, BeforeValidator(optional_date)]
AsOf = Annotated[str | None, Field(description="As published after this run, or at this time (UTC).")]


class OfSpan(Page):
    start: Day = Field(None, alias="from", description="The first day.")
    to: Day = Field(None, description="The last day.")
    as_of: AsOf = None


class OfDay(Page):
    date: Day = Field(None, description="By default the last that is published.")
    as_of: AsOf = None


class OfRebalance(Page):
    date: Day = Field(None, description="A Rebalance Day.")
    month: str | None = Field(None, description="As YYYY-MM, for all the rebalances of a month.")


class Row(BaseModel):
    """Later releases may add columns, and some depend on the index's method."""

    model_config = ConfigDict(extra="allow")


class Index(Row):
    id: str
    name: str | None = None
    method: str | None = None
    currency: str | None = None
    isin: str | None = None
    last_published: Date | None = None


class Dated(Row):
    date: Date


class Level(Dated):
    index: str
    level: float
    unrounded: float


class Constituent(Dated):
    index: str
    id: str
    weight: float | None
    contribution: float


class Explanation(Level):
    day_return: float
    formula: str
    terms: list[Row]
    inputs: list[Row]
    contributions: list[Row]


class Member(Row):
    index: str
    rebalance_day: Date
    state: str = Field(description="`published` or `announced`. For staff also `screened` or `projected`.")
    id: str
    decision: str | None = Field(description="`add`, `keep` or `drop`, until the rebalance is published.")
    weight: float | None


class Change(Dated):
    index: str
    change: str = Field(description="`restated`, `withdrawn` or `added`.")
    old_level: float | None
    new_level: float | None
    reason: str
    state: str = Field(description="`published`. For staff also `held`.")


def _table(row: Any) -> dict[str, Any]:
    return {"response_model": list[row], "responses": TABLE, "openapi_extra": needs(Role.CLIENT)}


@router.get("", **_table(Index))
def indices(request: Request, caller: Asker, page: Annotated[Page, Query()]) -> Response:
    """The indices, as `list` gives them. A client has those of its own that have published something."""
    return table_answer(request, caller.indices.indices(), page)


@router.get("/{id}", response_model=Index, responses=UNCHANGED, openapi_extra=needs(Role.CLIENT))
def index(request: Request, caller: Asker, id: Id, _: Annotated[Strict, Query()]) -> Response:
    """One index. Staff also get its `definition`."""
    return record_answer(request, caller.indices.index(id))


@router.get("/{id}/levels", **_table(Level))
def levels(request: Request, caller: Asker, id: Id, asked: Annotated[OfSpan, Query()]) -> Response:
    """The published levels."""
    format = format_of(request)

    def write() -> Written:
        table, decimals, _ = caller.indices.levels(id, to_span(asked.start, asked.to), asked.as_of)
        if format == "csv" and len(table):
            (digits,) = decimals.values()
            written = [f"{level:.{digits}f}" for level in table["level"].to_pylist()]
            table = table.set_column(table.column_names.index("level"), "level", pa.array(written))
        return Written.of(table, asked, format)

    if asked.as_of is not None:
        return page_answer(request, write(), asked)
    # Clients ask for the same again and again, so it is kept until the index publishes.
    key = caller.indices.last_published(id), asked.model_dump_json(), format
    return page_answer(request, request.app.state.levels.recall(key, write), asked)


@router.get("/{id}/analytics", **_table(Dated))
def analytics(request: Request, caller: Asker, id: Id, asked: Annotated[OfSpan, Query()]) -> Response:
    """Daily market value, yield, duration and so on. For a strategy index, exposure and volatility."""
    return table_answer(
        request, caller.indices.analytics(id, to_span(asked.start, asked.to), asked.as_of), asked
    )


@router.get("/{id}/constituents", **_table(Constituent))
def constituents(request: Request, caller: Asker, id: Id, asked: Annotated[OfDay, Query()]) -> Response:
    """The rows of a day's `close.csv`. The header `X-Revision` has the revision of that day's files."""
    table, revision = caller.indices.constituents(id, asked.date, asked.as_of)
    return table_answer(request, table, asked, revision)


@router.get("/{id}/explain", response_model=Explanation, responses=TABLE, openapi_extra=needs(Role.CLIENT))
def explain(request: Request, caller: Asker, id: Id, asked: Annotated[OfDay, Query()]) -> Response:
    """The formula, terms, inputs and contributions behind a level. CSV has the contributions alone."""
    found = caller.indices.explanation(id, asked.date, asked.as_of)
    if wants_csv(request):
        return table_answer(request, found.contributions, asked)
    return record_answer(request, vars(found) | {"terms": found.terms.to_dict("records")})


@router.get("/{id}/rebalance", **_table(Member))
def rebalance(request: Request, caller: Asker, id: Id, asked: Annotated[OfRebalance, Query()]) -> Response:
    """The members of the coming rebalance, or of the one named. A client gets none until it is announced."""
    if asked.date and asked.month:
        raise InputError("Give a date or a month, but not both.")
    span = (asked.date, asked.date) if asked.date else None
    if asked.month is not None:
        first = to_month(asked.month)
        span = (first, (first + timedelta(31)).replace(day=1) - timedelta(1))
    return table_answer(request, caller.indices.rebalances(id, span), asked)


@router.get("/{id}/restatements", **_table(Change))
def restatements(request: Request, caller: Asker, id: Id, page: Annotated[Page, Query()]) -> Response:
    """Each published day that has changed, as in `notice.csv`. Staff also get those that are held."""
    return table_answer(request, caller.indices.restatements(id), page)
