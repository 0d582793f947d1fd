"""The routes of the staff: input, runs, decisions and the audit trail."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Body, Form, HTTPException, Path, Query, Request, Response, UploadFile
from pydantic import AfterValidator, Field

from indexfarm.api.arguments import optional_reason, to_reason
from indexfarm.api.inputs import loading
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.inputs.uploads import uploaded
from indexfarm.api.results import LoadResult, RunResult
from indexfarm.api.users.access import Role
from indexfarm.errors import InputError
from indexfarm.http.answers import (
    TABLE,
    UNCHANGED,
    Page,
    Strict,
    action_answer,
    record_answer,
    table_answer,
)
from indexfarm.http.guard import Asker, Caller, GuardedRoute, needs
from indexfarm.http.indices import Day, Id, Row

router = APIRouter(prefix="/v1", tags=["Input and runs"], route_class=GuardedRoute)

Number = Annotated[int, Path(description="The run's number.")]
Reason = Annotated[str, AfterValidator(to_reason), Field(description="Why. The audit trail keeps it.")]
OptionalReason = Annotated[str | None, AfterValidator(optional_reason)]
DryRun = Annotated[bool, Field(description="Say what it would do, and change nothing.")]
Hold = Annotated[bool, Field(description="Wait for an approval.")]
Override = Annotated[OptionalReason, Field(description="Why days beyond a restatement window may change.")]
ForwardOnly = Annotated[bool, Field(description="Restate nothing, and be right from the next day on.")]

_LISTED_RUNS = 1000


class File(Strict):
    file: UploadFile = Field(description="In any form that `load` reads. Its name can tell the table.")
    table: str | None = Field(None, description="The input table, if the name does not start with it.")
    mapping: str | None = Field(None, description="Reading options that were saved with `load --save-as`.")
    source: str | None = Field(None, description="The vendor of these prices, series or FX.")
    dry_run: DryRun = False

    @property
    def options(self) -> FileOptions:
        return {"table": self.table or None, "mapping": self.mapping or None, "source": self.source or None}


class Load(File):
    reason: OptionalReason = Field(None, description="For the audit trail.")


class Correction(File):
    reason: Reason
    hold: Hold = False
    forward_only: ForwardOnly = False
    override: Override = None


class ManualPrice(Strict):
    id: str = Field(description="A bond, a share, a series, or a pair such as EUR/USD.")
    price: float | None = Field(None, description="As in the table of its prices.")
    start: date = Field(alias="from", description="The first day.")
    until: date = Field(description="The last day.")
    reason: Reason
    table: str | None = Field(None, description="For an id that is in several tables of prices.")
    withdraw: bool = Field(False, description="In place of a price: give these days back to the sources.")
    dry_run: DryRun = False
    hold: Hold = False
    forward_only: ForwardOnly = False
    override: Override = None


class Close(Strict):
    indices: list[str] = Field([], description="By default all that are in use.")
    to: Day = Field(None, description="The last day. By default as far as the data goes.")
    full: bool = Field(False, description="Reuse no stored step.")
    dry_run: DryRun = False
    hold: Hold = False
    reason: OptionalReason = Field(None, description="For the audit trail.")


class Decision(Strict):
    reason: str = Field("", description="Why. The audit trail keeps it. A dry run needs none.")
    dry_run: DryRun = False
    seen: str | None = Field(None, description="A dry run's `decision.token`: refuse if that has changed.")


class Approval(Decision):
    override: Override = None
    forward_only: ForwardOnly = False
    within_windows: bool = Field(False, description="Forward-only for just the indices beyond their window.")


class Rejection(Decision):
    keep_unpublished: bool = Field(False, description="Let a close's held days wait for new input.")


class Cancellation(Strict):
    reason: OptionalReason = Field(None, description="For the audit trail.")


class Announcement(Strict):
    month: str | None = Field(None, description="As YYYY-MM.")
    rebalance: Day = Field(None, description="The Rebalance Day, in place of the month.")
    amend: bool = Field(False, description="Replace what is announced. This needs a reason.")
    reason: OptionalReason = Field(None, description="For the audit trail.")


class OfAudit(Page):
    index: str | None = None
    run: int | None = None
    start: Day = Field(None, alias="from", description="The first day of the changes, in UTC.")
    to: Day = Field(None, description="The last.")


def _started(request: Request, result: RunResult) -> Response:
    return action_answer(result, 202, str(request.url_for("run", number=result.run)))


def _status(caller: Caller, number: int) -> RunResult:
    try:
        return caller.farm.status(number)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


@contextmanager
def _acting_on(caller: Caller, number: int) -> Iterator[None]:
    """The request is in order, so what the farm refuses now is a conflict with the run's state."""
    _status(caller, number)
    try:
        yield
    except InputError as error:
        raise HTTPException(409, str(error)) from None


@router.post("/loads", response_model=LoadResult, openapi_extra=needs(Role.OPERATOR))
def load(caller: Asker, sent: Annotated[Load, Form(media_type="multipart/form-data")]) -> Response:
    """Add a file's rows: all or nothing. A row that differs from a stored one takes a correction."""
    workspace = caller.farm.workspace
    options = loading.read_options(workspace, sent.options)
    with uploaded(sent.file.filename or "", sent.file.file) as file:
        result = loading.load(workspace, [file], options, dry_run=sent.dry_run, reason=sent.reason or "")
    return action_answer(result)


@router.post("/corrections", status_code=202, response_model=RunResult, openapi_extra=needs(Role.OPERATOR))
def correct(
    request: Request, caller: Asker, sent: Annotated[Correction, Form(media_type="multipart/form-data")]
) -> Response:
    """Start a correction. Follow its `run` until the `state` is no longer `running`."""
    choices = sent.model_dump(include={"reason", "dry_run", "hold", "forward_only", "override"})
    with uploaded(sent.file.filename or "", sent.file.file) as file:
        return _started(request, caller.farm.correct(file, wait=False, **choices, **sent.options))


@router.post("/overrides", status_code=202, response_model=RunResult, openapi_extra=needs(Role.OPERATOR))
def override(request: Request, caller: Asker, asked: ManualPrice) -> Response:
    """Start the correction that sets a manual price for every index."""
    return _started(request, caller.farm.override(wait=False, **asked.model_dump()))


@router.get("/overrides", response_model=list[Row], responses=TABLE, openapi_extra=needs(Role.AUDITOR))
def overrides(request: Request, caller: Asker, page: Annotated[Page, Query()]) -> Response:
    """The manual prices, each with its `status`: `in force` or `expired`."""
    return table_answer(request, caller.farm.overrides(), page)


@router.post("/runs", status_code=202, response_model=RunResult, openapi_extra=needs(Role.OPERATOR))
def close(request: Request, caller: Asker, asked: Annotated[Close | None, Body()] = None) -> Response:
    """Start a close, as `run` does."""
    asked = asked or Close()
    return _started(
        request, caller.farm.run(*asked.indices, wait=False, **asked.model_dump(exclude={"indices"}))
    )


@router.get("/runs", response_model=list[Row], responses=TABLE, openapi_extra=needs(Role.AUDITOR))
def runs(request: Request, caller: Asker, page: Annotated[Page, Query()]) -> Response:
    """The latest 1,000 runs, oldest first."""
    return table_answer(request, caller.farm.runs(limit=_LISTED_RUNS), page)


@router.get(
    "/runs/{number}", response_model=RunResult, responses=UNCHANGED, openapi_extra=needs(Role.AUDITOR)
)
def run(request: Request, caller: Asker, number: Number) -> Response:
    """A run's `state`, and what it did or waits for."""
    return record_answer(request, _status(caller, number))


@router.post("/runs/{number}/approve", response_model=RunResult, openapi_extra=needs(Role.APPROVER))
def approve(caller: Asker, number: Number, asked: Approval) -> Response:
    """Publish what a run holds. If it must first be calculated again, the answer waits for that."""
    _check_reason(asked)
    with _acting_on(caller, number):
        return action_answer(caller.farm.approve(number, **asked.model_dump()))


@router.post("/runs/{number}/reject", response_model=RunResult, openapi_extra=needs(Role.APPROVER))
def reject(caller: Asker, number: Number, asked: Rejection) -> Response:
    """Drop a held correction, or take back the input that a close is held for."""
    _check_reason(asked)
    with _acting_on(caller, number):
        return action_answer(caller.farm.reject(number, **asked.model_dump()))


def _check_reason(asked: Decision) -> None:
    if not asked.dry_run:
        to_reason(asked.reason)


@router.post("/runs/{number}/cancel", response_model=RunResult, openapi_extra=needs(Role.OPERATOR))
def cancel(caller: Asker, number: Number, asked: Annotated[Cancellation | None, Body()] = None) -> Response:
    """Stop a run before it publishes."""
    with _acting_on(caller, number):
        return action_answer(caller.farm.cancel(number, reason=asked.reason if asked else None))


@router.post("/indices/{id}/announce", response_model=Row, openapi_extra=needs(Role.OPERATOR))
def announce(caller: Asker, id: Id, asked: Announcement) -> Response:
    """Announce a rebalance. The answer waits for its screening."""
    (found,) = caller.farm.announce(caller.indices.id_of(id), **asked.model_dump())
    shown = ("index", "selection_day", "rebalance_day", "sub_indices", "warnings")
    return action_answer({name: getattr(found, name) for name in shown})


@router.get("/audit", response_model=list[Row], responses=TABLE, openapi_extra=needs(Role.AUDITOR))
def audit(request: Request, caller: Asker, asked: Annotated[OfAudit, Query()]) -> Response:
    """Who changed what, when and why."""
    trail = caller.farm.audit(index=asked.index, run=asked.run, start=asked.start, end=asked.to)
    return table_answer(request, trail, asked)
