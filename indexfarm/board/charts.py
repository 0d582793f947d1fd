"""The geometry of the board's charts. The templates draw them as SVG."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

_SPARK_WIDTH = 100
_SPARK_HEIGHT = 24
_KEPT_SPARKLINES = 10_000
_LEVEL_TICKS = 4
_DAY_TICKS = 4
_DAYS_NAMED_UP_TO = 250
"""A longer chart names only months."""


@lru_cache(_KEPT_SPARKLINES)
def sparkline(levels: tuple[float, ...]) -> str:
    """The points of a line in a box of 100 by 24."""
    low = min(levels)
    spread = max(levels) - low
    step = _SPARK_WIDTH / max(1, len(levels) - 1)
    points = []
    for place, level in enumerate(levels):
        height = (level - low) / spread if spread else 0.5
        points.append(f"{place * step:.0f},{_SPARK_HEIGHT * (1 - height):.0f}")
    return " ".join(points)


@dataclass(frozen=True)
class Tick:
    place: float
    label: str


@dataclass(frozen=True)
class Stretch:
    """Restated days in a row."""

    first: date
    last: date
    left: float
    right: float
    old_line: str


class LevelChart:
    """Places are percentages of the plot, from its top left corner."""

    def __init__(self, levels: Mapping[date, float], first_published: Mapping[date, float]) -> None:
        self.levels = levels
        self.first_published = first_published
        self.days = sorted({*levels, *first_published})
        values = [*levels.values(), *first_published.values()]
        self._step = _round_step((max(values) - min(values)) or abs(max(values)) / 100 or 1)
        self._low = math.floor(min(values) / self._step) * self._step
        self._high = max(math.ceil(max(values) / self._step) * self._step, self._low + self._step)

    def x(self, day: date) -> float:
        span = (self.days[-1] - self.days[0]).days
        return round(100 * (day - self.days[0]).days / span, 2) if span else 50

    def y(self, level: float) -> float:
        return round(100 * (self._high - level) / (self._high - self._low), 2)

    @property
    def line(self) -> str:
        return self._line(self.levels)

    def _line(self, levels: Mapping[date, float]) -> str:
        return " ".join(f"{self.x(day)},{self.y(level)}" for day, level in levels.items())

    @property
    def level_ticks(self) -> list[Tick]:
        decimals = max(0, -math.floor(math.log10(self._step)))
        count = round((self._high - self._low) / self._step)
        values = (self._low + place * self._step for place in range(count + 1))
        return [Tick(self.y(value), f"{value:,.{decimals}f}") for value in values]

    @property
    def day_ticks(self) -> list[Tick]:
        first = self.days[0]
        span = self.days[-1] - first
        days = sorted({first + span * (2 * place + 1) // (2 * _DAY_TICKS) for place in range(_DAY_TICKS)})
        if span.days > _DAYS_NAMED_UP_TO:
            return [Tick(self.x(day.replace(day=1)), f"{day:%b %Y}") for day in days]
        return [Tick(self.x(day), f"{day.day} {day:%b}") for day in days]

    @property
    def restated(self) -> Iterator[Stretch]:
        """The line of the old levels starts and ends on the days either side, which stand."""
        start = None
        for place, day in enumerate(self.days):
            if day not in self.first_published:
                continue
            start = place if start is None else start
            if place + 1 == len(self.days) or self.days[place + 1] not in self.first_published:
                around = self.days[max(0, start - 1) : place + 2]
                old = {one: self.first_published.get(one, self.levels.get(one, 0)) for one in around}
                yield Stretch(self.days[start], day, self.x(self.days[start]), self.x(day), self._line(old))
                start = None

    @property
    def readings(self) -> list[tuple[float, float, str, float, float | None]]:
        """For the pointer: each day's place, date, level, and first level if that was another."""
        return [
            (self.x(day), self.y(level), day.isoformat(), level, self.first_published.get(day))
            for day, level in self.levels.items()
        ]


def _round_step(spread: float) -> float:
    """1, 2 or 5 times a power of ten."""
    rough = spread / _LEVEL_TICKS
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
