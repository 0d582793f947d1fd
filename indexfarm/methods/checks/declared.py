"""Checks that are declared, and run in steps of their own, so that a new limit revalues nothing.

    @check(on="bond_prices")
    def crossed(prices, limits):
        return Listed(prices.asks < prices.bids, Check.CROSSED_QUOTE, "The ask is below the bid", prices.bid)

A check marks suspects in a `[row, day]` panel of a table's values, whoever holds them. A method's step keeps
those that its index holds (`flagged`), perhaps shard by shard, and a later one tells them (`notes_of`).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Integers
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, some_of
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.notes import carried_row, finding_row

FLAGGED = pa.schema(
    [
        ("period", pa.int64()),
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("check", "heading", "id", "words")),
        *((name, pa.float64()) for name in ("value", "limit", "surprise")),
        ("dated", pa.date32()),
        ("count", pa.int64()),
    ]
)
"""A row stands for `count` values. A Rebalance Day is in two holding periods, and each is told by itself."""

_LINE = ("period", "date", "check", "heading")


@dataclass(frozen=True, eq=False)
class Listed:
    """Values of which something is true. They give one line a day, which names the first few."""

    cells: Flags
    check: Check | None
    """None for values that were carried forward, which is no finding."""
    heading: str
    detail: Callable[[int, int], tuple[float, str]]
    """The value of a row and day, and a few words on it."""
    limit: float | None = None


@dataclass(frozen=True, eq=False)
class Judged:
    """Values that may be wrong. Each is judged by itself, and only if an index holds it."""

    cells: Flags
    judge: Callable[[int, int], Finding | None]


Suspects = Listed | Judged
Declared = TypeVar("Declared", bound=Callable[[Any, Any], Suspects])

_CHECKS: dict[str, list[Callable[[Any, Any], Suspects]]] = {}


def check(on: str) -> Callable[[Declared], Declared]:
    """Declares a check of an input table. It is given the method's panel of it, and the index's limits."""

    def declare(function: Declared) -> Declared:
        _CHECKS.setdefault(on, []).append(function)
        return function

    return declare


def suspects_in(table: str, panel: object, limits: object) -> Iterator[tuple[Suspects, Integers, Integers]]:
    """What each check of the table marks, if anything, with the rows and the days of those cells."""
    for function in _CHECKS.get(table, ()):
        suspects = function(panel, limits)
        rows, columns = np.divmod(np.flatnonzero(suspects.cells), max(1, suspects.cells.shape[1]))
        if len(rows):
            yield replace(suspects, cells=suspects.cells[:0].copy()), rows, columns


def flagged(
    suspects: Suspects, rows: Integers, columns: Integers, ids: pa.Array, periods: Integers, days: Days
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Rows of FLAGGED for some of the suspects, each with its place among them.

    A market that is shut has thousands a day, so of those that are listed only the first few have a row.
    """
    by_id = np.argsort(pc.sort_indices(ids).to_numpy())
    order = np.lexsort((by_id, columns, periods))
    starts = np.flatnonzero(np.diff(periods[order] << 32 | columns[order], prepend=-1))
    for of_day in np.split(order, starts[1:]) if len(order) else ():
        common = {"period": int(periods[of_day[0]]), "date": days[of_day[0]].item(), "count": 1}
        is_cut = isinstance(suspects, Listed)
        for number, place in enumerate(of_day[: NAMED if is_cut else None].tolist()):
            row = common | {"id": ids[place].as_py()}
            if isinstance(suspects, Listed):
                value, words = suspects.detail(rows[place], columns[place])
                row |= {"check": suspects.check or "", "heading": suspects.heading, "limit": suspects.limit}
                row["count"] += max(0, len(of_day) - NAMED) if not number else 0
                yield place, row | {"value": value, "words": words}
            elif found := suspects.judge(rows[place], columns[place]):
                yield place, row | flagged_row(found)


def flagged_row(found: Finding) -> dict[str, Any]:
    """As a row of FLAGGED, but for its period."""
    figures = {
        name: getattr(found, name) for name in ("date", "check", "id", "dated", "value", "limit", "surprise")
    }
    return figures | {"heading": "", "words": found.message, "count": 1}


def notes_of(
    rows: Sequence[Mapping[str, Any]], table: str
) -> Iterator[tuple[dict[str, Any], Sequence[Mapping[str, Any]]]]:
    """From the rows of FLAGGED of all shards: rows of NOTES, each with those that it tells of."""
    for (_, day, name, heading), alike in groupby(
        sorted(rows, key=itemgetter(*_LINE, "id")), itemgetter(*_LINE)
    ):
        listed = list(alike)
        if not heading:
            yield from _one_by_one(listed, table)
            continue
        first = listed[0]
        count = sum(row["count"] for row in listed)
        named = [f"{row['id']} ({row['words']})" for row in listed[:NAMED]]
        message = f"{heading}: {some_of(named, count)}"
        if name:
            found = Finding(
                day, Check(name), message, table, first["id"], None, first["value"], first["limit"]
            )
            yield finding_row(found), listed
        else:
            yield carried_row(day, message, table=table, id=first["id"], count=count), listed


def _one_by_one(
    rows: Sequence[Mapping[str, Any]], table: str
) -> Iterator[tuple[dict[str, Any], Sequence[Mapping[str, Any]]]]:
    """A whole file on the wrong scale gives a few findings, and one for all the rest."""
    rows = sorted(rows, key=lambda row: -(row["surprise"] or 0))
    for told in [*([row] for row in rows[:MOST_FAULTS]), rows[MOST_FAULTS:]]:
        if told:
            row = told[0]
            message = row["words"] + (f". Likewise {len(told) - 1:,} more" if told[1:] else "")
            figures = (row["dated"], row["value"], row["limit"], None, row["surprise"])
            yield (
                finding_row(Finding(row["date"], Check(row["check"]), message, table, row["id"], *figures)),
                told,
            )
