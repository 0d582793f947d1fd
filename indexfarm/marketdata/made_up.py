"""Knows the rows of `indexfarm sample`, wherever their files were kept and whatever they were called."""

from datetime import date
from typing import NamedTuple

import pyarrow.compute as pc

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.steps import Rows


class Mark(NamedTuple):
    """A row that every sample has, with an id that nothing real has."""

    table: str
    day: date
    id: str
    """A regular expression."""


SERIES_MARK = Mark("series", date(1999, 1, 4), "MADE_UP_BY_INDEXFARM")
"""The other series go by real tickers, so this one is there for no other purpose."""
_MARKS = (
    Mark("bonds", date(2022, 7, 1), r"[A-Z]{2}-S0000000\d"),
    Mark("equities", date(2015, 4, 1), r"[A-Z]{2}-R0+1"),
    SERIES_MARK,
)


def holds_sample(snapshot: Snapshot) -> bool:
    return any(_has(snapshot, mark) for mark in _MARKS)


def _has(snapshot: Snapshot, mark: Mark) -> bool:
    ids = snapshot.read(Rows(mark.table, mark.day, mark.day))["id"]
    return bool(pc.any(pc.match_substring_regex(ids, f"^{mark.id}$")).as_py())
