"""What a publication changed of the days that were published before it, and why, and the end of an index."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import pyarrow as pa
from sqlmodel import Session, col, select

from indexfarm.marketdata.store import Store
from indexfarm.methods.definition import end_of
from indexfarm.models.published import Level, Publication, Rebalance, current_rows, latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, get_run
from indexfarm.planning.pins import run_catalog
from indexfarm.workspace import Workspace

NOTICE = pa.schema(
    [
        ("index", pa.string()),
        ("date", pa.date32()),
        ("change", pa.string()),
        *((name, pa.float64()) for name in ("old_level", "new_level")),
        *((name, pa.string()) for name in ("members_gained", "members_lost", "reason")),
        ("run", pa.int64()),
        ("published_at", pa.string()),
    ]
)


@dataclass(frozen=True)
class Change:
    """A row of NOTICE."""

    index: str
    date: date
    change: str
    """restated, withdrawn, added or ended."""
    old_level: float | None
    new_level: float | None
    members_gained: str
    members_lost: str
    reason: str
    run: int
    published_at: str


def notice_table(changes: list[Change]) -> pa.Table:
    return pa.Table.from_pylist([asdict(change) for change in changes], NOTICE)


def predecessor(session: Session, publication: Publication) -> Publication | None:
    id = publication.index_id
    return latest_publications(session, [id], publication.id - 1).get(id)


def published_at(publication: Publication) -> str:
    return f"{publication.published_at:%Y-%m-%dT%H:%M:%SZ}"


def changes_by(
    session: Session, store: Store, publication: Publication, only: date | None = None
) -> Iterator[Change]:
    """By date. A change that leaves the rounded level and the members as they were is none."""
    before = predecessor(session, publication)
    if before is None:
        return
    id = publication.index_id
    first = only or date.min
    last = min(only or date.max, before.last_day)
    own_rows = select(col(Level.date), col(Level.level)).where(
        Level.index_id == id, Level.publication_id == publication.id, col(Level.date).between(first, last)
    )
    new_levels = dict(session.exec(own_rows).all())
    members = _member_changes(session, store, publication, first, last)
    days = sorted(new_levels.keys() | members)
    if not days:
        return
    shown = current_rows(session, Level, id, days[0], days[-1], before.id)
    old_levels = {row.date: row.level for row in shown}
    reason = _reason(session, publication)
    for day in days:
        old = old_levels.get(day)
        new = new_levels.get(day, old)
        if old != new or day in members:
            gained, lost = members.get(day, ("", ""))
            when = published_at(publication)
            yield Change(id, day, _kind(old, new), old, new, gained, lost, reason, publication.run_id, when)


def end_by(workspace: Workspace, session: Session, publication: Publication, level: Any) -> Change:
    """The notice that the publication's last day is the index's last."""
    id, day = publication.index_id, publication.last_day
    end = end_of(run_catalog(workspace, get_run(session, publication.run_id))[id])
    reason = f"{id} ends on {end}. This is its last level."
    last = level and level.level
    return Change(id, day, "ended", last, last, "", "", reason, publication.run_id, published_at(publication))


def _kind(old: float | None, new: float | None) -> str:
    if old is None:
        return "added"
    return "withdrawn" if new is None else "restated"


def _member_changes(
    session: Session, store: Store, publication: Publication, first: date, last: date
) -> dict[date, tuple[str, str]]:
    """The ids gained and lost. A run's impact also lists changes that were left alone, which have no row."""
    own_rows = select(col(Rebalance.date)).where(
        Rebalance.index_id == publication.index_id,
        Rebalance.publication_id == publication.id,
        col(Rebalance.date).between(first, last),
    )
    days = {day.isoformat(): day for day in session.exec(own_rows)}
    outcome = session.get(Outcome, (publication.run_id, publication.index_id))
    if not days or outcome is None or not outcome.impact_file:
        return {}
    return {
        days[change["date"]]: (" ".join(change["gained"]), " ".join(change["lost"]))
        for change in store.json(outcome.impact_file)["members"]
        if change["date"] in days
    }


def _reason(session: Session, publication: Publication) -> str:
    """A close restates only when someone approves it, so the reason is theirs."""
    run = get_run(session, publication.run_id)
    if run.is_all_or_nothing:
        return run.reason
    approvals = select(AuditEvent.reason).where(AuditEvent.run_id == run.id, AuditEvent.action == "approve")
    return session.exec(approvals.order_by(col(AuditEvent.id).desc())).first() or run.reason
