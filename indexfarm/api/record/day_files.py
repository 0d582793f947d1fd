"""A published day's files, as they stand now or stood at an earlier run or time."""

from collections.abc import Sequence
from datetime import date

from indexfarm.api.arguments import AsOf
from indexfarm.api.inputs.known import version_limit
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.models.inputs import head_version
from indexfarm.publishing.delivery.packing import Package, pack_day
from indexfarm.publishing.delivery.revisions import revision_of
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.workspace import Workspace


def day_package(workspace: Workspace, names: Sequence[str], day: date, as_of: AsOf) -> Package:
    with workspace.database.reading() as session:
        limit = publication_limit(session, as_of)
        known = version_limit(session, as_of)
        version = head_version(session) if known is None else known
        latest = [published_index(workspace, session, name, limit) for name in names]
    distinct = {publication.index_id: publication for publication in latest}.values()
    reader = DayReader(workspace)
    return pack_day(reader, [revision_of(reader, publication, day, version) for publication in distinct])
