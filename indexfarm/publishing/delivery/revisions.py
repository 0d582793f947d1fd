"""Which revision of a day's files the record gives, and what they are made from.

A revision follows from the record alone. So `deliver` and the outbox agree on it, whenever they are asked.
"""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from indexfarm.models.published import Publication
from indexfarm.publishing.delivery.notices import Change, changes_by
from indexfarm.publishing.monthend.proforma import announced_on
from indexfarm.publishing.record.day_reader import DayReader, DayVersion


@dataclass(frozen=True)
class Revision:
    number: int
    """From 1. It rises with each version of the day, and each announcement that its files show."""
    version: DayVersion
    software: str
    """That calculated the level."""
    announced: pa.Table | None
    """The rows of `announcements` for a rebalance that is selected by then and not past, or None."""
    changes: list[Change]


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
    later_announcements = sum(number > versions[0].publication.data_version for number in announcing)
    software = reader.run_of(versions[-1].maker).software
    return Revision(len(versions) + later_announcements, versions[-1], software, announced, changes)
