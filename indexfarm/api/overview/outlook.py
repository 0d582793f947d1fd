"""What lies ahead of an index's last close: its indicative levels, and its next rebalance."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from indexfarm.errors import InputError
from indexfarm.models.indicative import IndicativeLevel, kept_levels
from indexfarm.publishing.monthend.upcoming import Announced, NextRebalance, next_announced, next_rebalance
from indexfarm.scheduler.timetable.due import Standing
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Outlook:
    indicative: Sequence[IndicativeLevel]
    """The newest first. Once their day is published they are left out."""
    rebalance: NextRebalance | None
    announced: Announced | None

    @property
    def announced_counts(self) -> Counter[str]:
        return Counter(self.announced.rows["decision"].to_pylist() if self.announced else ())


def read_outlook(workspace: Workspace, standing: Standing, index_id: str) -> Outlook:
    context = standing.context
    published = standing.last_day(index_id) or date.min
    with workspace.database.reading() as session:
        indicative = [level for level in kept_levels(session, index_id) if level.day > published]
        announced = next_announced(session, context, index_id, published)
    rebalance = None
    with suppress(InputError):  # The index may no longer be defined, which its state says.
        rebalance = next_rebalance(context, context.catalog[index_id], published)
    return Outlook(indicative[::-1], rebalance, announced)
