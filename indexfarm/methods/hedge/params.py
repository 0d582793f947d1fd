"""What the planner tells each step of a hedged index."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from indexfarm.conventions.arrays import Days
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.carrying_on import Span
from indexfarm.methods.decisions import Decision
from indexfarm.methods.params import Params

LEVELS_STATE = "state levels"


@dataclass(frozen=True)
class Source:
    """The underlying, or a successor that takes over after the close of `since`."""

    id: str
    currency: str
    in_farm: bool
    since: date

    @property
    def table(self) -> str:
        return "levels" if self.in_farm else "series"


def sources_from(sources: Sequence[Source], day: date) -> list[Source]:
    """Without those that have handed over before the day."""
    return list(sources[sum(source.since < day for source in sources[1:]) :])


class RatesParams(Params):
    currency: str
    start: date
    end: date
    rates_calendar: dict[str, Any]
    """Open on every day that can be a business day."""

    def rate_days(self) -> Days:
        return Calendar.from_json(self.rates_calendar).days(self.start, self.end)


class HedgeParams(RatesParams):
    span: Span
    calendar: dict[str, Any]
    """The definition's, far enough ahead to give the next Rebalance Day."""
    decisions: list[Decision]
    sources: list[Source]
    underlying_skipped: list[date]
    gap: str | None
    """A warning, if an underlying ends before the rebalance at which a change replaces it."""
