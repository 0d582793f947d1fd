"""How the work is cut up: into blocks of holding periods, and into shards of bonds.

A step is one block of one or more shards. How it is cut never changes a bit of any result.
"""

import json
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.methods.adopted import HOLDINGS, AdoptedHoldings
from indexfarm.methods.announcements import Announcement
from indexfarm.methods.decisions import Decision
from indexfarm.methods.params import Params
from indexfarm.methods.steps import Work

Made = TypeVar("Made")

_CHUNK_ROWS = 12_000
_MOST_BYTES = 900 << 20
_LATEST: dict[str, tuple[Hashable, object]] = {}


class Period(Params):
    """From one Rebalance Day to the next."""

    day: date
    selection_day: date
    next_business_day: date
    settlement: date
    selection_settlement: date
    adopted_by: str | None = None
    """The index whose adopted holdings take the place of a selection."""


class Timetable(Params):
    """The days of a block. Each period has its own from its Rebalance Day on, and shares the last."""

    days: list[list[date]]
    settlements: list[list[date]]
    calendars: dict[str, Any]
    """Those of ex-dividend days."""
    buys_at_ask: list[bool]

    def padded(self, name: str) -> Days:
        """`[period, day]`. A shorter period repeats its last day."""
        listed = getattr(self, name)
        width = max(map(len, listed))
        return np.array([days + days[-1:] * (width - len(days)) for days in listed], "datetime64[D]")


def periods_of(work: Work) -> list[Period]:
    return [Period.model_validate(period) for period in work.settings["periods"]]


def decisions_of(work: Work, kind: str) -> list[Decision]:
    return [Decision.model_validate(row) for row in work.params.get("decisions", ()) if row["type"] == kind]


def adopted_of(work: Work, period: Period) -> AdoptedHoldings | None:
    return AdoptedHoldings.of(work.table(HOLDINGS), period.adopted_by) if period.adopted_by else None


def named_in(work: Work, period: Period) -> pa.Array:
    """The bonds that are listed whatever the rules say: the adopted ones, or the announced."""
    named = adopted_of(work, period) or announcement_of(work, period)
    return named.ids if named else pa.array([], pa.string())


def announcement_of(work: Work, period: Period, by: str = "") -> Announcement | None:
    """`by` sets those of a sub-index apart from its parents'."""
    name = f"announced {period.day}{by}"
    return Announcement.of(work.table(name)) if work.has(name) else None


def of_shards(work: Work, name: str) -> Iterator[pa.Table]:
    """An input that comes in a table for each of the step's shards. An empty one may be left out."""
    names = (f"{name} {shard}" for shard in work.params["shards"])
    return (work.table(each) for each in names if work.has(each))


def starts_of(tables: Sequence[pa.Table]) -> list[int]:
    """Where each table begins among them all, and where the last ends."""
    return list(np.cumsum([0, *map(len, tables)]).tolist())


def key_of(work: Work, inputs: Iterable[str], *more: object) -> Hashable:
    """Equal for steps that have the same content in these inputs, and agree on `more`."""
    return json.dumps(more), *((name, work.digest(name)) for name in inputs if work.has(name))


def latest(what: str, key: Hashable, make: Callable[[], Made]) -> Made:
    """Work that knows no index, kept for the next step that asks for the same: see `Step.shares`.

    Only one of each kind is kept, and it is let go before the next is made.
    """
    known = _LATEST.pop(what, None)
    if known is None or known[0] != key:
        del known
        known = key, make()
    _LATEST[what] = known
    return cast(Made, known[1])


class RowCache:
    """Figures of the rows of a universe, each worked out when an index first asks for it.

    So a bond is valued once however many indices hold it, and never if none does.
    """

    def __init__(self, count: int, **shapes: tuple[int, ...]) -> None:
        row_bytes = 8 * sum(int(np.prod(shape)) for shape in shapes.values())
        self._room = min(count, max(_MOST_BYTES // row_bytes, _CHUNK_ROWS))
        self.arrays = {name: np.empty((self._room, *shape)) for name, shape in shapes.items()}
        self._places = np.full(count, -1)
        self._used = 0
        self._lock = threading.Lock()

    def chunks(self, rows: Integers, fill: Callable[..., None]) -> Iterator[tuple[slice, Integers]]:
        """Some of these distinct rows at a time, and their places in `arrays` until the next.

        `fill` is given the rows that are new, and their part of each array by name.
        """
        with self._lock:
            new = rows[self._places[rows] < 0]
            if self._used + len(new) <= self._room:
                self._add(new, fill)
                yield slice(None), self._places[rows]
                return
            for start in range(0, len(rows), self._room):
                chunk = slice(start, start + self._room)
                self._places[:] = -1
                self._used = 0
                self._add(rows[chunk], fill)
                yield chunk, self._places[rows[chunk]]

    def _add(self, rows: Integers, fill: Callable[..., None]) -> None:
        for new in np.array_split(rows, math.ceil(len(rows) / _CHUNK_ROWS)) if len(rows) else ():
            places = slice(self._used, self._used + len(new))
            fill(new, **{name: array[places] for name, array in self.arrays.items()})
            self._places[new] = np.arange(places.start, places.stop)
            self._used = places.stop

    def of(self, rows: Integers, make: Callable[[Integers], Floats]) -> Floats:
        """Where there is just the array `values`."""

        def fill(new: Integers, values: Floats) -> None:
            values[:] = make(new)

        return np.concatenate([self.arrays["values"][places] for _, places in self.chunks(rows, fill)])
