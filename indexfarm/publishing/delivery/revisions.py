"""Which revision of a day's files the record gives, and what they are made from.

A revision follows from the record alone. So `deliver` and the outbox agree on it, whenever they are asked.
"""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa
from sqlmodel import Session

from indexfarm.models.published import Publication
from indexfarm.models.restores import revision_number
from indexfarm.models.seals import Seal, seal_over
from indexfarm.publishing.delivery.notices import Change, changes_by, end_by
from indexfarm.publishing.monthend.proforma import announced_on
from indexfarm.publishing.record.day_reader import DayReader, DayVersion
from indexfarm.publishing.record.endings import turns_of_ending


@dataclass(frozen=True)
class Revision:
    number: int
    """From 1. It rises with each version of the day, each announcement that its files show, and a later end.

    After a restore it jumps.
    """
    version: DayVersion
    software: str
    """That calculated the level."""
    announced: pa.Table | None
    """The rows of `announcements` for a rebalance that is selected by then and not past, or None."""
    changes: list[Change]
    seal: Seal | None
    ending: Change | None = None
    """The notice, if the day is the index's last."""


def revision_of(reader: DayReader, latest: Publication, day: date, data_version: int) -> Revision:
    """As of the index's publication `latest`, and the announcements up to `data_version`."""
    workspace = reader.workspace
    versions = reader.versions(latest, day)
    with workspace.database.reading() as session:
        announced, announcing = announced_on(workspace, session, latest.index_id, day, data_version)
        changes = [
            change
            for version in versions
            for change in changes_by(session, workspace.store, version.publication, only=day)
        ]
        later = [number for number in announcing if number > versions[0].publication.data_version]
        turns = turns_of_ending(workspace, session, versions[0].publication, latest, day)
        ending = end_by(workspace, session, turns[-1], versions[-1].level) if len(turns) % 2 else None
        publications = sorted({one.id for one in (*(version.publication for version in versions), *turns)})
        number = revision_number(session, day, publications, later)
        seal = seal_to_deliver(session, publications[-1], max(later, default=0))
    software = reader.run_of(versions[-1].maker).software
    return Revision(number, versions[-1], software, announced, changes, seal, ending)


def seal_to_deliver(session: Session, publication_id: int, data_version: int = 0) -> Seal | None:
    """The first over both. What an earlier release published has none, so its manifests stay the same."""
    seal = seal_over(session, publication_id, data_version)
    return None if seal is None or seal.is_upgrade else seal
