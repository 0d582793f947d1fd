"""Business-day calendars. A year that a calendar does not cover is an error."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, Self

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Flags, as_date, as_day
from indexfarm.conventions.spans import DAY, MONTH
from indexfarm.errors import CalculationError, suggestion

WEEKDAYS = "WEEKDAYS"


@dataclass(frozen=True, eq=False)
class Calendar:
    """Open on every weekday that is not in `closed`."""

    closed: Days
    covered_years: Mapping[str, frozenset[int]]
    """For each calendar joined into this one, the years whose holidays are known."""

    @cached_property
    def _numpy(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=self.closed)

    @cached_property
    def unbounded(self) -> "Calendar":
        """For a day that may lie beyond the known holidays. There, every weekday is open."""
        return Calendar(self.closed, {})

    def require(self, first: Day, last: Day) -> None:
        """Refuse a span that reaches into a year whose holidays are unknown."""
        if not self.covered_years:
            return
        for year in range(as_date(first).year, as_date(last).year + 1):
            for name, years in self.covered_years.items():
                if year not in years:
                    raise CalculationError(
                        f"Calendar {name} does not cover {year}. "
                        f"Load that year's holidays for {name} into the holidays table."
                    )

    def days(self, first: Day, last: Day) -> Days:
        """The open days from `first` to `last`, both included."""
        every = np.arange(as_day(first), as_day(last) + DAY)
        return every[self.is_open(every)]

    def is_open(self, days: Days) -> Flags:
        if len(days):
            self.require(days.min(), days.max())
        return np.is_busday(days, busdaycal=self._numpy)

    def shift(self, days: Days, count: int | np.ndarray[Any, Any]) -> Days:
        """The `count`th open day after each day, or before it if negative. The day itself never counts.

        A count of 0 gives the day if it is open, else the next open day.
        """
        forward = np.busday_offset(days, count, roll="backward", busdaycal=self._numpy)
        backward = np.busday_offset(days, count, roll="forward", busdaycal=self._numpy)
        shifted = np.where(np.asarray(count) > 0, forward, backward)
        if len(days):
            self.require(min(days.min(), shifted.min()), max(days.max(), shifted.max()))
        return shifted

    def shift_day(self, day: Day, count: int) -> date:
        shifted = np.busday_offset(day, count, "backward" if count > 0 else "forward", busdaycal=self._numpy)
        self.require(*sorted([as_date(day), as_date(shifted)]))
        return as_date(shifted)

    def month_ends(self, first: Day, last: Day) -> Days:
        """The last open day of each month from that of `first` to that of `last`."""
        self.require(first, last)
        months = np.arange(np.datetime64(str(first), "M"), np.datetime64(str(last), "M") + MONTH)
        ends = (months + MONTH).astype("datetime64[D]") - DAY
        return np.asarray(np.busday_offset(ends, 0, roll="backward", busdaycal=self._numpy))

    def to_json(self, first: Day, last: Day) -> dict[str, Any]:
        """The part that a step needs, so that a holiday outside `first` to `last` leaves its key alone.

        The step must not ask about days outside that span.
        """
        inside = self.closed[(self.closed >= as_day(first)) & (self.closed <= as_day(last))]
        span = range(as_date(first).year, as_date(last).year + 1)
        return {
            "closed": inside.astype(str).tolist(),
            "years": {name: [y for y in span if y in years] for name, years in self.covered_years.items()},
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        years = {name: frozenset(listed) for name, listed in data["years"].items()}
        return cls(np.array(data["closed"], dtype="datetime64[D]"), years)


@cache
def built_in_holidays() -> dict[str, Any]:
    """By calendar name: `aliases`, `first_year`, `last_year`, and the `closed` weekdays."""
    data: dict[str, Any] = json.loads(files(__package__).joinpath("holidays.json").read_bytes())
    return data


class Calendars:
    """The built-in calendars, amended and extended by rows of the holidays table."""

    def __init__(
        self, rows: Iterable[tuple[date, str, bool]] = (), built_in: Mapping[str, Any] | None = None
    ) -> None:
        """Each row is a date, a calendar's name, and whether that calendar is open on the date."""
        self.built_in = built_in_holidays() if built_in is None else built_in
        self._aliases = {alias: name for name, entry in self.built_in.items() for alias in entry["aliases"]}
        self._rows: dict[str, dict[date, bool]] = {}
        for day, name, is_open in rows:
            listed = self._rows.setdefault(self._canonical(name), {})
            # Two spellings of one name can disagree, and the order of rows must not decide: closed wins.
            listed[day] = is_open and listed.get(day, True)
        self._joined: dict[tuple[str, ...], Calendar] = {}

    def _canonical(self, name: str) -> str:
        upper = name.upper()
        return self._aliases.get(upper, upper)

    def joint(self, names: Sequence[str]) -> Calendar:
        """The calendar that is open when all of `names` are."""
        key = tuple(sorted({self._canonical(name) for name in names}))
        if key not in self._joined:
            parts = [self._single(name) for name in key]
            closed = np.unique(np.concatenate([np.array([], "datetime64[D]"), *(p.closed for p in parts)]))
            years = {name: known for part in parts for name, known in part.covered_years.items()}
            self._joined[key] = Calendar(closed, years)
        return self._joined[key]

    def _single(self, name: str) -> Calendar:
        entry = self.built_in.get(name)
        rows = self._rows.get(name, {})
        if entry is None and not rows and name != WEEKDAYS:
            known = [*self.built_in, *self._rows, WEEKDAYS]
            raise CalculationError(
                f"Calendar {name} is neither built in nor in the holidays table.{suggestion(name, known)}"
            )
        years = {day.year for day in rows}
        closed = {day.isoformat() for day, is_open in rows.items() if not is_open}
        if entry is not None:
            years.update(range(entry["first_year"], entry["last_year"] + 1))
            closed.update(set(entry["closed"]) - {day.isoformat() for day in rows})
        covered = {} if name == WEEKDAYS else {name: frozenset(years)}
        return Calendar(np.array(sorted(closed), dtype="datetime64[D]"), covered)
