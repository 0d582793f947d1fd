"""When the first day that an index owes closes, and when it counts as late."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from indexfarm.planning.owed_days import has_ended, next_day
from indexfarm.scheduler.timetable.due import Standing


@dataclass(frozen=True)
class Owed:
    day: date
    close: datetime
    deadline: datetime
    """Both times are in the index's own time zone."""


def owed_by(standing: Standing, index_id: str, late_seconds: float) -> Owed | None:
    """None for an index that has ended."""
    context = standing.context
    index = context.catalog[index_id]
    published = standing.last_day(index_id)
    if has_ended(context, index, published):
        return None
    day = next_day(context, index, published)
    zone = ZoneInfo(index.time_zone)
    close = datetime.combine(day, index.close_time, zone)
    deadline = close.astimezone(UTC) + timedelta(seconds=late_seconds)
    return Owed(day, close, deadline.astimezone(zone))
