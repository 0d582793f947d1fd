"""The last weeks' levels of every index. They are read again only for an index that has published since."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import sqlalchemy
from sqlmodel import Session, col

from indexfarm.models.published import Level, Publication

_SPAN = timedelta(45)
_IDS_PER_QUERY = 2000


@dataclass(frozen=True)
class Trend:
    publication: int
    decimals: int
    days: Sequence[date]
    levels: tuple[float, ...]

    @property
    def move(self) -> float | None:
        """The last day's, as a fraction."""
        if len(self.levels) < 2 or not self.levels[-2]:
            return None
        return self.levels[-1] / self.levels[-2] - 1


def updated_trends(
    session: Session, published: Mapping[str, Publication], known: Mapping[str, Trend]
) -> dict[str, Trend]:
    """An index whose recent days are all withdrawn has none."""
    trends = {}
    by_month: dict[date, list[Publication]] = defaultdict(list)
    for id, publication in published.items():
        if id in known and known[id].publication == publication.id:
            trends[id] = known[id]
        else:
            by_month[publication.last_day.replace(day=1)].append(publication)
    for publications in by_month.values():
        for start in range(0, len(publications), _IDS_PER_QUERY):
            trends |= _read(session, publications[start : start + _IDS_PER_QUERY])
    return trends


def _read(session: Session, publications: Sequence[Publication]) -> dict[str, Trend]:
    query = (
        sqlalchemy.select(col(Level.index_id), col(Level.date), col(Level.level))
        .where(col(Level.index_id).in_([publication.index_id for publication in publications]))
        .where(col(Level.date) >= min(publication.last_day for publication in publications) - _SPAN)
        .where(col(Level.publication_id) <= max(publication.id for publication in publications))
        .order_by(col(Level.index_id), col(Level.date), col(Level.publication_id))
    )
    current: dict[str, dict[date, float | None]] = defaultdict(dict)
    for id, day, level in session.connection().execute(query).all():
        current[id][day] = level
    trends = {}
    for publication in publications:
        first = publication.last_day - _SPAN
        rows = current[publication.index_id].items()
        levels = {day: level for day, level in rows if level is not None and day >= first}
        if levels:
            trend = Trend(publication.id, publication.decimals, list(levels), tuple(levels.values()))
            trends[publication.index_id] = trend
    return trends
