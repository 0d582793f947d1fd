"""What one step marks a bond with for the next, and the names of the inputs and columns that they share."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, takewhile

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.methods.announcements import Announcement
from indexfarm.methods.steps import Work

ENTER = 1
STAY = 2
"""In a screen's `eligible`, by selection: the bond passes the rules for a new bond, or for a member."""

IN_MBS_MARKET = 1
NETTED = 2
"""In a screen's `terms`, by selection: it passes the second screen, or counts without the central bank."""

MEMBER = 1
SELECTED = 2
HELD_BEFORE = 4
CLAIMS = 8
"""In `members`, by track. The MEMBERs are the SELECTED, unless others were announced.

HELD_BEFORE includes a member's successors. A bond with CLAIMS owes the track its detached coupon.
"""


def marked(flags: Mapping[int, Flags]) -> Integers:
    return np.asarray(np.bitwise_or.reduce([applies * np.int8(mark) for mark, applies in flags.items()]))


def has_mark(column: pa.Array | pa.ChunkedArray, mark: int) -> Flags:
    return np.asarray(column.to_numpy() & mark != 0)


def cap_column(label: str, field: str) -> str:
    return f"cap {label} {field}"


def announced_input(track: str) -> str:
    return f"announced {track}"


def announcement_of(work: Work, track: str) -> Announcement | None:
    rows = work.table(announced_input(track)) if work.has(announced_input(track)) else ()
    return Announcement.of(rows) if len(rows) else None


def shards(work: Work, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """An output of a month's screen steps, shard after shard."""
    names = takewhile(work.has, (f"{name} {shard}" for shard in count()))
    return pa.concat_tables(work.table(name, columns) for name in names)


def present(work: Work, names: Sequence[str]) -> Iterator[pa.Table]:
    """Of some optional inputs."""
    return (work.table(name) for name in names if work.has(name))
