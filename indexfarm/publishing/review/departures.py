"""Where the data has come to differ from an announced rebalance that is still ahead, and can be amended.

From the Rebalance Day on, the method's own steps say so.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from sqlmodel import Session

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.announcements import LONGEST_NOTICE, Announcement, Notice, move_findings
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import announcements_of, segments_between, versions_between
from indexfarm.models.runs import Run
from indexfarm.planning.builder import plan_screening
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.rebalances import announced_around, month_or_day
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.workspace import Workspace


def departures_ahead(
    workspace: Workspace, run: Run, context: PinnedContext, index: IndexDefinition, day: date
) -> list[Finding]:
    """Told on `day`, the run's last. It screens only if something has changed that the selection can read."""
    announced = announced_around(context, index, day, day + LONGEST_NOTICE)
    ahead = {notice: moved for notice, moved in announced.items() if (moved or notice.day) > day}
    # A move holds no day before its own.
    findings = [replace(finding, check=Check.ANNOUNCEMENT) for finding in move_findings(ahead)]
    for notice, rebalance_day in ahead.items():
        with workspace.database.reading() as session:
            has_late_input = _has_late_input(session, run, notice)
        if rebalance_day and has_late_input:
            findings += _departures(workspace, context, index, notice, rebalance_day)
    return [replace(finding, date=day) for finding in findings]


def _departures(
    workspace: Workspace, context: PinnedContext, index: IndexDefinition, notice: Notice, day: date
) -> Iterator[Finding]:
    month = month_or_day(context, index, day.replace(day=1), day)
    try:
        evaluation = with_stored_steps(workspace, plan_screening(context, [index.id], month, None), context)
        selection = find_method(index.method).screening(index, month, None, evaluation)
    except (CalculationError, InputError):
        return  # The days before the rebalance do not depend on it. Its own close will give the cause.
    yield from Announcement.of(context.read(notice.rows)).against(selection.decisions).findings(day)


def _has_late_input(session: Session, run: Run, notice: Notice) -> bool:
    made = announcements_of(session, notice.index_id, notice.day, notice.day)
    since = max((found.version.id for found in made if found.version.id <= run.data_version), default=0)
    versions = versions_between(session, since, run.data_version)
    if run.correction or any(version.kind != "load" and not version.announces for version in versions):
        return True
    loaded = segments_between(session, since, run.data_version)
    return any(segment.first <= notice.selection_day for _, segment in loaded)
