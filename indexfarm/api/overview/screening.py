"""The coming rebalance of an index, from the screenings that have been run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import String, cast
from sqlmodel import Session, col, or_, select

from indexfarm.api.runs.driving import Start
from indexfarm.conventions.arrays import positions_in
from indexfarm.errors import InputError
from indexfarm.methods.definition import IndexDefinition
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import RunKind, RunState
from indexfarm.models.published import Level, Rebalance, latest_publications, nearest_row
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import head_context
from indexfarm.planning.request import Request, request_of
from indexfarm.planning.submit import submit
from indexfarm.publishing.monthend.screenings import Screened, flipped, screened_by
from indexfarm.publishing.monthend.upcoming import (
    Announced,
    NextRebalance,
    next_announced,
    next_rebalance,
    rebalances_of_month,
)
from indexfarm.publishing.record.compositions import holdings_of
from indexfarm.workspace import Workspace

_RUNS_READ = 200
_SEARCHED = ("id", "issuer", "name", "reasons")
_ONE_DAY = timedelta(1)


@dataclass(frozen=True)
class Coming:
    """A rebalance that is not published, and the runs that have screened it."""

    index: IndexDefinition
    rebalance: NextRebalance
    selection_day: date
    data_version: int
    published_to: date | None
    announced: Announced | None
    latest: Run | None
    """That of the latest day's data."""
    earlier: Run | None
    """That of the latest day before."""
    unfinished: Run | None
    """A newer one, which is under way or has failed."""

    @property
    def projected_from(self) -> date | None:
        """The day of the latest screening, if that is before the Selection Day."""
        day = self.latest and request_of(self.latest).on
        return day if day and day < self.selection_day else None

    @property
    def is_outdated(self) -> bool:
        return self.latest is not None and self.latest.data_version != self.data_version


def read_coming(workspace: Workspace, context: PinnedContext, index_id: str) -> Coming | None:
    """None for an index with no rebalance ahead that screens a universe."""
    index = context.catalog[index_id]
    with workspace.database.reading() as session:
        publication = latest_publications(session, [index.id]).get(index.id)
        after = publication.last_day if publication else date.min
        rebalance = next_rebalance(context, index, after)
        if rebalance is None or rebalance.selection_day is None:
            return None
        runs = _runs_for(session, context, index, rebalance)
        announced = next_announced(session, context, index.id, after)
        version = head_version(session)
    selection_day = rebalance.selection_day
    by_day = {
        request_of(run).on or selection_day: run for run in reversed(runs) if run.state is RunState.DONE
    }
    latest, earlier, *_ = [*(by_day[day] for day in sorted(by_day, reverse=True)), None, None]
    return Coming(
        index=index,
        rebalance=rebalance,
        selection_day=selection_day,
        data_version=version,
        published_to=publication.last_day if publication else None,
        announced=announced,
        latest=latest,
        earlier=earlier,
        unfinished=runs[0] if runs and runs[0].state is not RunState.DONE else None,
    )


def _runs_for(
    session: Session, context: PinnedContext, index: IndexDefinition, rebalance: NextRebalance
) -> list[Run]:
    """The newest first. A screening of the past, or of a day after the Selection Day, does not count."""
    asked = cast(Run.request, String)
    naming = or_(*(asked.icontains(f'{name}"', autoescape=True) for name in (index.id, index.isin) if name))
    query = select(Run).where(Run.kind == RunKind.SCREEN, asked.contains(str(rebalance.month)), naming)
    last_of_month = rebalances_of_month(context, index, rebalance.month)[-1].rebalance_day
    found = []
    for run in session.exec(query.order_by(col(Run.id).desc()).limit(_RUNS_READ)):
        request = request_of(run)
        is_own = index.id in map(context.catalog.id_of, request.indices)
        day = request.rebalances.get(index.id, last_of_month)
        is_this = request.month == rebalance.month and day == rebalance.rebalance_day
        is_in_time = (request.on or date.min) <= (rebalance.selection_day or date.max)
        if is_own and is_this and is_in_time and request.known_at is None:
            found.append(run)
    return found


def screen_again(workspace: Workspace, start: Start, coming: Coming) -> None:
    """On the last day with a level, up to the Selection Day, and on the day before, to see what flips."""
    index_id = coming.index.id
    day = min(coming.published_to or coming.selection_day, coming.selection_day)
    with workspace.database.reading() as session:
        publication = latest_publications(session, [index_id]).get(index_id)
        before = publication and nearest_row(session, Level, index_id, day - _ONE_DAY, publication.id)
    month = coming.rebalance.month
    asked = Request(indices=[index_id], month=month, rebalances={index_id: coming.rebalance.rebalance_day})

    def screen(on: date | None) -> None:
        request = asked.model_copy(update={"on": on})
        reason = f"Screening for {month:%Y-%m}" + (f", as of {on}" if on else "")
        start(lambda workspace, token: submit(workspace, RunKind.SCREEN, request, reason=reason, token=token))

    if before:
        screen(before.date)
    screen(None if day == coming.selection_day else day)


def check_announceable(coming: Coming, seen_run: str) -> None:
    """An announcement screens anew, so it must have the input of the screening that the person saw."""
    if coming.latest is None or str(coming.latest.id) != seen_run or coming.is_outdated:
        raise InputError(
            "The input has changed since this screening. Screen again, and look before you announce."
        )
    if coming.projected_from:
        raise InputError(f"This is a projection. The Selection Day is {coming.selection_day}.")


@dataclass(frozen=True)
class Decisions:
    """One screening of one index, with any announcement laid over it."""

    rows: pa.Table
    """Columns start id, decision, reasons, weight, and include previous_weight."""
    summary: pa.Table
    warnings: Sequence[str]
    flipped: pa.Table | None
    flipped_since: date | None

    @cached_property
    def counts(self) -> dict[str, int]:
        counted = {one["values"]: one["counts"] for one in pc.value_counts(self.rows["decision"]).to_pylist()}
        return {decision: counted.get(decision, 0) for decision in ("add", "drop", "keep", "out")}

    @cached_property
    def adds(self) -> pa.Table:
        return self.decided("add").sort_by([("weight", "descending")])

    @cached_property
    def drops(self) -> pa.Table:
        return self.decided("drop").sort_by([("previous_weight", "descending")])

    def decided(self, *decisions: str) -> pa.Table:
        return self.rows.filter(pc.is_in(self.rows["decision"], pa.array(decisions)))

    def matching(self, decision: str, text: str) -> pa.Table:
        """Each word of the text must be in a row's id, issuer, name or reasons."""
        if decision in ("add", "drop"):
            rows = self.adds if decision == "add" else self.drops
        elif decision == "flipped":
            rows = self.rows.slice(0, 0) if self.flipped is None else self.flipped
        else:
            rows = self.decided(decision) if decision else self.rows
        for word in text.split():
            found: Any = pa.scalar(False)
            for name in (name for name in _SEARCHED if name in rows.column_names):
                has_word = pc.match_substring(rows[name].cast(pa.string()), word, ignore_case=True)
                found = pc.or_kleene(found, has_word)
            rows = rows.filter(found)
        return rows


def read_decisions(workspace: Workspace, index_id: str, run_id: int, earlier_run_id: int | None) -> Decisions:
    run, screened = _screened(workspace, index_id, run_id)
    selection = screened.selection
    if request_of(run).on is None:
        announced = replace(screened, context=head_context(workspace)).announced()
        selection = selection if announced is None else screened.as_announced(announced)
    rows = _with_previous_weights(workspace, index_id, selection.rebalance_day, selection.decisions)
    if earlier_run_id is None:
        return Decisions(rows, selection.summary, selection.warnings, None, None)
    earlier_run, earlier = _screened(workspace, index_id, earlier_run_id)
    since = request_of(earlier_run).on or earlier.selection.selection_day
    flips = flipped(rows, earlier.selection.decisions, since)
    return Decisions(rows, selection.summary, selection.warnings, flips, since)


def _screened(workspace: Workspace, index_id: str, run_id: int) -> tuple[Run, Screened]:
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    return run, next(found for found in screened_by(workspace, run) if found.index.id == index_id)


def _with_previous_weights(workspace: Workspace, index_id: str, day: date, rows: pa.Table) -> pa.Table:
    """Where the method gives none, those of the rebalance before."""
    if "previous_weight" in rows.column_names:
        return rows
    with workspace.database.reading() as session:
        publication = latest_publications(session, [index_id]).get(index_id)
        last = publication and nearest_row(session, Rebalance, index_id, day - _ONE_DAY, publication.id)
    before = holdings_of([last])[0].table(workspace.store) if last else rows.slice(0, 0)
    places = positions_in(rows["id"], before["id"])
    return rows.append_column("previous_weight", before["weight"].take(pa.array(places, mask=places < 0)))
