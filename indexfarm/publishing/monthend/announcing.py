"""Freezes what a screening run selected, as a new data version. All of its indices, or none."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import Session, select

from indexfarm.conventions.arrays import as_day, days_of, positions_in
from indexfarm.errors import CalculationError, IndexFarmError, InputError
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.announcements import OUT, TABLE, Notice
from indexfarm.methods.checks.findings import findings_of
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import notes_table
from indexfarm.methods.registry import find_method
from indexfarm.methods.results import NO_LEVELS
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import (
    AMENDMENT,
    ANNOUNCEMENT,
    DataVersion,
    add_version,
    head_version,
    segments_between,
    versions_between,
)
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import Outcome, Run
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import catalog_at, snapshot_at
from indexfarm.planning.rebalances import notice_for, rebalance_days
from indexfarm.planning.request import Request
from indexfarm.publishing.monthend.screenings import Screened, screened_by
from indexfarm.publishing.monthend.sub_indices import parent_of, sub_indices_of
from indexfarm.publishing.monthend.upcoming import rebalance_on, rebalances_of_month
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.publishing.review.findings import Found
from indexfarm.publishing.review.unrecorded import findings_between, those_that_hold
from indexfarm.workspace import Workspace


class AlreadySettledError(InputError):
    """The rebalance is announced or published, so there is nothing left to announce."""


class DoubtfulSelectionError(IndexFarmError):
    """A check holds the selection. It ends a command as a held run does."""

    exit_status = 3


def screening_request(context: PinnedContext, names: Sequence[str], month: date, day: date | None) -> Request:
    """For the rebalance of that day, or else the month's last that the data can select. With sub-indices."""
    named = [context.catalog[name] for name in names]
    ids: list[str] = []
    rebalances: dict[str, date] = {}
    for index in named:
        if parent_of(index) is None:
            chosen = _rebalance_to_announce(context, index, month, day)
            family = [index.id, *(sub_indices_of(context, index, chosen) if chosen else ())]
            ids += family
            rebalances |= dict.fromkeys(family, chosen) if chosen else {}
    for index in named:
        if index.id not in ids:
            raise InputError(
                f"{index.id} is a sub-index, and is announced with its parent. Announce {parent_of(index)}."
            )
    return Request(indices=list(dict.fromkeys(ids)), month=month, rebalances=rebalances)


def _rebalance_to_announce(
    context: PinnedContext, index: IndexDefinition, month: date, day: date | None
) -> date | None:
    """None where no such day is known. The screening itself refuses a month that has no rebalance."""
    method = find_method(index.method)
    refusal = method.announcement_refusal(index)
    if refusal:
        raise InputError(refusal)
    listed = [rebalance_on(context, index, day)] if day else rebalances_of_month(context, index, month)
    last_day = context.last_day(index.id)
    selected = [one for one in listed if (one.selection_day or date.min) <= (last_day or date.min)]
    if selected:
        return selected[-1].rebalance_day
    selection_day = listed[0].selection_day if listed else method.selection_day(index, month, context)
    if selection_day is not None and (last_day or date.min) < selection_day:
        reach = f"its data ends on {last_day}" if last_day else "it has no data"
        raise InputError(
            f"{index.id} is selected for {day or f'{month:%Y-%m}'} on {selection_day}, and {reach}. "
            "Load that day first. Until then, `indexfarm screen --on DATE` projects the rebalance."
        )
    return None


def _set_aside(snapshot: Snapshot, announced: Sequence[Rows]) -> Staged:
    """Input for one run alone, which withdraws these announcements."""
    found = [snapshot.read(rows) for rows in announced]
    return _together([stage_rows(snapshot, [(TABLE, _withdrawn(rows))]) for rows in found if len(rows)])


def for_backtest(
    workspace: Workspace, version: int, definitions: dict[str, str | None], tried: Sequence[str]
) -> Staged:
    """The changed definitions, with no announcement for the indices tried or for those made of them."""
    staged = Staged(definitions=definitions)
    with workspace.database.reading() as session:
        snapshot = snapshot_at(workspace, session, version)
        lineages = catalog_at(session, version, staged).lineages
    ids = {*tried, *(id for id, lineage in lineages.items() if definitions.keys() & lineage)}
    staged.segments = _set_aside(snapshot, [Rows(TABLE, ids=(id,)) for id in sorted(ids)]).segments
    return staged


def to_amend(context: PinnedContext, request: Request) -> Staged:
    """Sub-indices are screened afresh with their parent, and not within what that has announced."""
    indices = [context.catalog[id] for id in request.rebalances]
    parents = {context.catalog[name].id for index in indices if (name := parent_of(index))}
    notices = (notice_for(context, context.catalog[id], request.rebalances[id]) for id in sorted(parents))
    return _set_aside(context.snapshot, [notice.rows for notice in notices if notice])


def announce(workspace: Workspace, run: Run, *, amend: bool = False) -> list[tuple[Screened, bool]] | None:
    """Each index's selection, and whether it changed what is announced.

    None if other input has come since the run, which must then be made again.
    """
    screenings = list(screened_by(workspace, run))
    with workspace.database.reading() as session:
        for screened in screenings:
            _require_open(session, screened)
        # With the announcements that the run had set aside.
        stored = PinnedContext(
            snapshot_at(workspace, session, run.data_version), screenings[0].context.catalog
        )
    staged = []
    for screened in screenings:
        earlier = replace(screened, context=stored).announced()
        if parent_of(screened.index) is None:
            _require_amendment_as_asked(screened, earlier, amend)
        _require_sound(workspace, screened)
        staged.append(stage_announcement(stored.snapshot, _rows_of(screened), earlier))
    with workspace.database.exclusive() as session:
        if _is_overtaken(session, run, {screened.index.id for screened in screenings}):
            return None
        for screened in screenings:
            _require_open(session, screened)
        if any(staged):
            kind = AMENDMENT if amend else ANNOUNCEMENT
            version = DataVersion(kind=kind, user=run.user, reason=run.reason, run_id=run.id)
            add_version(session, version, _together(staged))
    return [(screened, bool(own)) for screened, own in zip(screenings, staged, strict=True)]


def stage_announcement(snapshot: Snapshot, rows: pa.Table, earlier: pa.Table | None = None) -> Staged:
    """One index's rows, in files of their own. Only an amendment records old and new values."""
    if earlier is None:
        return Staged(stage_rows(snapshot, [(TABLE, rows)]).segments)
    is_restated = positions_in(earlier["member"], rows["member"]) >= 0
    is_restated &= days_of(earlier["date"]) == as_day(rows["date"][0].as_py())
    gone = _withdrawn(earlier.filter(~is_restated))
    return stage_rows(snapshot, [(TABLE, part) for part in (rows, gone) if len(part)])


def _withdrawn(rows: pa.Table) -> pa.Table:
    return rows.append_column(WITHDRAWN, pa.repeat(True, len(rows)))


def _together(parts: Sequence[Staged]) -> Staged:
    segments = [segment for part in parts for segment in part.segments]
    return Staged(segments, [record for part in parts for record in part.records])


def _rows_of(screened: Screened) -> pa.Table:
    selection = screened.selection
    index = screened.index
    listed = selection.decisions.filter(pc.not_equal(selection.decisions["decision"], OUT))
    if not len(listed) and parent_of(index) is None:
        raise InputError(f"{index.id} has no members to announce for {selection.rebalance_day}.")
    listed = listed if len(listed) else selection.decisions.slice(0, 1)
    count = len(listed)
    next_rebalance = rebalance_days(screened.context, index)
    notice = Notice.given(index, selection.rebalance_day, selection.selection_day, next_rebalance)
    columns = {
        "date": pa.repeat(selection.rebalance_day, count),
        "id": pa.repeat(index.id, count),
        "member": listed["id"],
        "decision": listed["decision"],
        "weight": listed["weight"],
        "face": listed["face"] if "face" in listed.column_names else pa.nulls(count),
        "selection_day": pa.repeat(selection.selection_day, count),
        "reasons": listed["reasons"],
        "earliest": pa.repeat(notice.earliest, count),
        "latest": pa.repeat(notice.latest, count),
    }
    return pa.table(columns).cast(TABLES[TABLE].schema)


def _require_amendment_as_asked(screened: Screened, earlier: pa.Table | None, amend: bool) -> None:
    subject = f"The rebalance of {screened.index.id} on {screened.selection.rebalance_day}"
    if amend and earlier is None:
        raise InputError(f"{subject} is not announced, so there is nothing to amend.")
    if not amend and earlier is not None:
        raise AlreadySettledError(
            f"{subject} is already announced. `indexfarm screen` shows it, and --amend --reason changes it."
        )


def _require_open(session: Session, screened: Screened) -> None:
    """Nobody has calculated the Rebalance Day for publication yet."""
    id = screened.index.id
    day = screened.selection.rebalance_day
    published = latest_publications(session, [id]).get(id)
    if published is not None and published.last_day >= day:
        raise AlreadySettledError(
            f"{id} was rebalanced on {day}, which is published. `indexfarm composition` shows its members."
        )
    for held in session.exec(
        select(Outcome).where(Outcome.index_id == id, Outcome.state == OutcomeState.HELD)
    ):
        if (held.summary.held_until or held.summary.last_day or "") >= day.isoformat():
            raise InputError(
                f"Run {held.run_id} holds the Rebalance Day {day} of {id}. Approve or reject it first."
            )


def _require_sound(workspace: Workspace, screened: Screened) -> None:
    index = screened.index
    of_selection = findings_of(index, NO_LEVELS, [notes_table(screened.selection.findings)])
    findings = [*_findings_of_unpublished_days(workspace, screened), *Found.listed(index.id, of_selection)]
    holding = those_that_hold(workspace, findings)
    if holding:
        found = holding[0]
        raise DoubtfulSelectionError(
            f"{index.id} is not announced, since the check {found.check} holds its selection. "
            f"{found.date}: {found.message.rstrip('.')}. Correct the input, or approve the close that has "
            "this finding. With INDEXFARM_CHECKS=warn it only warns."
        )


def _findings_of_unpublished_days(workspace: Workspace, screened: Screened) -> list[Found]:
    """A price that would hold the Selection Day's close must not be frozen into weights before that close."""
    index = screened.index
    day = screened.selection.selection_day
    with workspace.database.reading() as session:
        published = latest_publications(session, [index.id]).get(index.id)
    if day < index.base_day or (published is not None and published.last_day >= day):
        return []
    plan = plan_indices(screened.context, {index.id: day})
    if index.id in plan.failures:
        raise CalculationError(plan.failures[index.id])
    first = day if published is None else published.last_day + timedelta(1)
    return findings_between(with_stored_steps(workspace, plan, screened.context), index, first, day)


def _is_overtaken(session: Session, run: Run, index_ids: set[str]) -> bool:
    """The announcements of other indices change nothing of these."""
    head = head_version(session)
    if any(not version.announces for version in versions_between(session, run.data_version, head)):
        return True
    later = segments_between(session, run.data_version, head)
    return any(index_ids.intersection(segment.ids or ()) for _, segment in later)
