"""Where the data has come to differ from an announced rebalance that is still ahead, and can be amended.

From the Rebalance Day on, the method's own steps say so.
"""

from dataclasses import replace
from datetime import date

from sqlmodel import Session

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.announcements import Announcement, announced_rows
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import Announcing, announcements_of, segments_between, versions_between
from indexfarm.models.runs import Run
from indexfarm.planning.builder import plan_screening
from indexfarm.planning.context import PinnedContext
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.workspace import Workspace


def departures_ahead(
    workspace: Workspace, run: Run, context: PinnedContext, index: IndexDefinition, day: date
) -> list[Finding]:
    """Told on `day`, the run's last. It screens only if something has changed that the selection can read."""
    with workspace.database.reading() as session:
        made = [
            found for found in announcements_of(session, index.id) if found.version.id <= run.data_version
        ]
        if not made or made[-1].rebalance_day <= day:
            return []
        rows = announced_rows(index, made[-1].rebalance_day, context)
        if rows is None:
            return []
        announcement = Announcement.of(context.read(rows))
        if not _has_late_input(session, run, made[-1], announcement.selection_day):
            return []
    month = announcement.rebalance_day.replace(day=1)
    try:
        evaluation = with_stored_steps(workspace, plan_screening(context, [index.id], month, None), context)
        selection = find_method(index.method).screening(index, month, None, evaluation)
    except (CalculationError, InputError):
        return []  # The days before the rebalance do not depend on it. Its own close will give the cause.
    findings = announcement.against(selection.decisions).findings(announcement.rebalance_day)
    return [replace(finding, date=day) for finding in findings]


def _has_late_input(session: Session, run: Run, made: Announcing, selection_day: date) -> bool:
    own = run.correction
    versions = versions_between(session, made.version.id, run.data_version)
    if own or any(version.kind != "load" and not version.announces for version in versions):
        return True
    loaded = segments_between(session, made.version.id, run.data_version)
    return any(segment.first <= selection_day for _, segment in loaded)
