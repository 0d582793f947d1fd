"""Where the data has come to differ from an announced rebalance that is still ahead, and can be amended.

From the Rebalance Day on, the method's own steps say so.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.announcements import LONGEST_NOTICE, TABLE, Announcement, Notice, move_findings
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import segments_between, versions_between
from indexfarm.models.runs import Run
from indexfarm.planning.builder import plan_screening
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.rebalances import announced_around, announcements_by_index, month_or_day
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.workspace import Workspace


def departures_ahead(
    workspace: Workspace, run: Run, context: PinnedContext, index: IndexDefinition, day: date
) -> list[Finding]:
    """Told on `day`, the run's last. It screens only if something has changed that the selection can read."""
    announced = announced_around(context, index, day, day + LONGEST_NOTICE)
    ahead = {notice: moved for notice, moved in announced.items() if (moved or notice.day) > day}
    # A move holds no day before its own.
    findings = [
        replace(finding, check=Check.ANNOUNCEMENT) for finding in move_findings(index, ahead, context)
    ]
    for notice, rebalance_day in ahead.items():
        if rebalance_day and _has_late_input(workspace, run, notice):
            findings += _departures(workspace, context, index, notice, rebalance_day)
    return [replace(finding, date=day) for finding in findings]


def _departures(
    workspace: Workspace, context: PinnedContext, index: IndexDefinition, notice: Notice, day: date
) -> Iterator[Finding]:
    month = day.replace(day=1)
    try:
        plan = plan_screening(context, [index.id], month, None, {index.id: day})
        which = month_or_day(context, index, month, day)
        selection = find_method(index.method).screening(
            index, which, None, with_stored_steps(workspace, plan, context)
        )
    except (CalculationError, InputError):
        return  # The days before the rebalance do not depend on it. Its own close will give the cause.
    yield from Announcement.of(context.read(notice.rows)).against(selection.decisions).findings(day)


def _has_late_input(workspace: Workspace, run: Run, notice: Notice) -> bool:
    made = announcements_by_index(workspace, run.data_version)[notice.index_id]
    since = max(found.version.id for found in made if found.rebalance_day == notice.day)
    with workspace.database.reading() as session:
        versions = versions_between(session, since, run.data_version)
        if run.correction or any(version.kind != "load" and not version.announces for version in versions):
            return True
        loaded = segments_between(session, since, run.data_version)
    return any(segment.first <= notice.selection_day for _, segment in loaded if segment.table != TABLE)
