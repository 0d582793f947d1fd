"""Appends proposals to the published record. The caller holds the farm's lock, and commits all or nothing."""

from collections.abc import Sequence
from datetime import date

from sqlmodel import Session, insert

from indexfarm.marketdata.staging import Staged
from indexfarm.models.columns import now
from indexfarm.models.database import insert_many
from indexfarm.models.inputs import DataVersion, add_version
from indexfarm.models.published import (
    Analytics,
    Level,
    Publication,
    PublishedDay,
    Rebalance,
    latest_publications,
)
from indexfarm.models.runs import Run
from indexfarm.publishing.record.analytics import stored_values
from indexfarm.publishing.record.diff import DailyRow, Proposal

_ROWS_AT_ONCE = 20_000


def still_current(session: Session, proposals: Sequence[Proposal]) -> bool:
    """Whether nothing was published for these indices since they were compared."""
    latest = latest_publications(session, (proposal.index.id for proposal in proposals))
    compared = {proposal.index.id: proposal.previous.id for proposal in proposals if proposal.previous}
    return {id: publication.id for id, publication in latest.items()} == compared


def append_correction(session: Session, run: Run, staged: Staged) -> int:
    """Make a correction's input the newest data version."""
    version = DataVersion(kind="correction", user=run.user, reason=run.reason, run_id=run.id)
    return add_version(session, version, staged)


def append_proposals(session: Session, run: Run, proposals: Sequence[Proposal], version: int) -> None:
    moment = now()
    publications = [
        Publication(
            index_id=proposal.index.id,
            run_id=run.id,
            published_at=moment,
            data_version=version,
            last_day=proposal.last_day,
            decimals=proposal.index.decimals,
            forward_only=proposal.forward_only,
            outputs=dict(proposal.outputs),
            adopted_until=proposal.calculation.adopted_until,
            checkpoints=dict(proposal.calculation.checkpoints),
        )
        for proposal in proposals
    ]
    session.add_all(publications)
    session.flush()
    levels = _Inserter(session, Level)
    analytics = _Inserter(session, Analytics)
    rebalances = _Inserter(session, Rebalance)
    days = []
    for proposal, publication in zip(proposals, publications, strict=True):
        levels.add(publication, [(*row, run.id) for row in proposal.levels.rows()])
        analytics.add(publication, _analytics_rows(proposal))
        rebalances.add(publication, proposal.rebalances)
        days += _kept_days(proposal, publication)
    for inserter in (levels, analytics, rebalances):
        inserter.flush()
    if days:
        session.connection().execute(insert(PublishedDay), days)


def _analytics_rows(proposal: Proposal) -> list[DailyRow]:
    names = proposal.analytics_names
    return [(day, *stored_values(names, values)) for day, *values in proposal.analytics.rows()]


def _kept_days(proposal: Proposal, publication: Publication) -> list[dict[str, object]]:
    """Those of the new days that it publishes."""
    after = proposal.published_until.isoformat()
    until = proposal.last_day.isoformat()
    key = {"index_id": publication.index_id, "publication_id": publication.id}
    kept = proposal.calculation.days.items()
    return [
        key | {"date": date.fromisoformat(day), "file": file} for day, file in kept if after < day <= until
    ]


class _Inserter:
    """A close of many indices takes one statement, and their first run no more memory than a few of them."""

    def __init__(self, session: Session, model: type[Level | Analytics | Rebalance]) -> None:
        self._session = session
        self._model = model
        self._rows: list[DailyRow] = []

    def add(self, publication: Publication, rows: Sequence[DailyRow]) -> None:
        id = publication.index_id
        number = publication.id
        self._rows += [(id, day, number, *values) for day, *values in rows]
        if len(self._rows) >= _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        insert_many(self._session, self._model, self._rows)
        self._rows = []
