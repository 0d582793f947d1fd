"""What a method hands to the general checks, and the statistics that they share.

A figure of one day rests on the `LOOK_BACK` days before it and on no others. So a close that carries on from
a checkpoint finds what a calculation from the start does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers

Ids: TypeAlias = Sequence[str] | pa.Array | pa.ChunkedArray

LOOK_BACK = 43
USUAL_DAYS = 30
RETURN_ROWS = 5
"""A value that undoes a mistake within this many days is the right one, and no finding."""
CLEARLY_BETTER = 3
"""Something explains a move if it leaves less than a third of that move."""
FEWEST_MOVES = 6
"""Fewer say nothing of what is usual."""

_RECENT_DAYS = 10
_MEAN_TO_DEVIATION = 1.45
"""For a normal distribution, from the mean size of 30 moves less the largest two."""


class Kind(NamedTuple):
    least: float
    """The usual daily move counts as at least this: the quietest price does jump now and then."""
    assumed: float
    """The usual daily move of a value with no past."""
    least_inversion: float
    """The smallest factor that can be taken for an inversion."""
    can_split: bool


class Quoted(Enum):
    """What the values are."""

    FX = Kind(0.004, 0.015, 1.025, False)
    SERIES = Kind(0.0065, 0.02, 1.2, True)
    SHARE = Kind(0.015, 0.035, 2.0, True)
    BOND = Kind(0.006, 0.015, 3.0, False)


@dataclass(frozen=True, eq=False)
class Observed:
    """Arrays are `[day, id]`, with the days in order and none left out."""

    table: str
    quoted: Quoted
    days: Days
    ids: Ids
    values: Floats
    """Carried forward where missing, and NaN where unknown."""
    fresh: Flags
    """The values that are new on their day."""
    judged: Flags
    """Those that the index uses, unless an event or a decision excuses any value."""
    peers: Flags
    """Those that stand for their market. Of a large one, a sample will do."""
    markets: Integers
    """By id. The members of one tend to move together."""
    adjustments: Floats | None = None
    """What the day's events multiply the value before by: 0.5 for a two-for-one split. NaN: unknown."""
    weights: Floats | None = None
    """Each value's part of the index going into the day."""
    accrued: Floats | None = None
    """The interest that a clean price leaves out."""

    @cached_property
    def moves(self) -> Floats:
        """Logarithmic, and beyond what events explain. NaN where a value is not new, or has none before."""
        moves = np.full(self.values.shape, np.nan)
        expected = self.values[:-1] if self.adjustments is None else self.values[:-1] * self.adjustments[1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(self.values[1:], expected, out=moves[1:], where=self.fresh[1:] & (expected > 0))
            np.log(np.maximum(moves, 0, out=moves), out=moves)
        return moves

    def before(self, values: np.ndarray, rows: Integers, columns: Integers, days: int) -> np.ndarray:
        """`[cell, day]`: so many days before each cell, the latest first. The first day pads them."""
        return np.asarray(values[np.maximum(rows[:, None] - np.arange(1, days + 1), 0), columns[:, None]])

    def usual_moves(self, rows: Integers, columns: Integers) -> Floats:
        """The deviation of the moves before each cell, or NaN. One mistake and its return do not count."""
        sizes = np.nan_to_num(np.abs(self.before(self.moves, rows, columns, USUAL_DAYS)), posinf=0)
        counts = np.count_nonzero(sizes, axis=1)
        calm = _MEAN_TO_DEVIATION * np.sort(sizes)[:, :-2].sum(axis=1) / np.maximum(counts - 2, 1)
        lately = np.sort(sizes[:, :_RECENT_DAYS])[:, -3]
        return np.where(counts >= FEWEST_MOVES, np.maximum(calm, lately), np.nan)

    def days_spanned(self, rows: Integers, columns: Integers) -> Integers:
        """By each cell's move: more than 1 after a suspension."""
        fresh = self.before(self.fresh, rows, columns, USUAL_DAYS)
        return np.where(fresh.any(axis=1), 1 + fresh.argmax(axis=1), np.minimum(rows, USUAL_DAYS))

    def are_returns(self, rows: Integers, columns: Integers) -> Flags:
        """Whether each cell goes back to a recent value, from one that stood apart from those before it."""
        moves = self.before(self.moves, rows + 1, columns, 2 * RETURN_ROWS + 2)
        return is_return(np.nan_to_num(moves, posinf=0, neginf=0))

    def id(self, column: int) -> str:
        return str(self.ids[column])

    @cached_property
    def sample(self) -> Integers:
        """The columns that are ever peers."""
        return np.flatnonzero(self.peers.any(axis=0))

    @cached_property
    def peer_moves(self) -> Floats:
        """Of the `sample`. NaN where it is no peer, or not above zero."""
        moves = self.moves[:, self.sample]
        return np.where(self.peers[:, self.sample] & np.isfinite(moves), moves, np.nan)

    @cached_property
    def mean_sizes(self) -> Floats:
        """Of each day's moves among the peers. NaN where none has moved."""
        sizes = np.minimum(np.abs(self.peer_moves), 1)
        counts = np.count_nonzero(~np.isnan(sizes), axis=1)
        totals = np.nansum(sizes, axis=1)
        return np.where(totals > 0, totals / np.maximum(counts, 1), np.nan)

    def usual_size(self, row: int) -> float | None:
        """Of a peer's daily move before that day, or lately if that is more."""
        sizes = self.mean_sizes[max(row - USUAL_DAYS, 0) : row]
        sizes = sizes[~np.isnan(sizes)]
        if len(sizes) < FEWEST_MOVES:
            return None
        return max(median(sizes), median(sizes[-RETURN_ROWS:]))

    def effect_of_day(self, row: int, moves: Floats) -> float | None:
        """In basis points, if the whole index moves as its peers do. `moves` are the `sample`'s."""
        if self.weights is None:
            return None
        weights = self.weights[row, self.sample] * self.peers[row, self.sample]
        total = np.abs(weights).sum()
        return rounded(10_000 * np.nansum(weights * np.expm1(moves)) / total) if total else None


def is_return(moves: Floats) -> Flags:
    """`[cell, day]`, with each cell's own move first and then those before it."""
    earlier = -np.cumsum(moves, axis=1)  # Where the value stood before each move, against today's.
    from_middle = np.abs(earlier - np.median(earlier, axis=1)[:, None])
    recent = slice(1, RETURN_ROWS + 1)
    is_back = CLEARLY_BETTER * np.abs(earlier[:, recent]) < np.abs(moves[:, :1])
    return np.asarray((is_back & (from_middle[:, recent] < from_middle[:, :1])).any(axis=1))


def median(values: Floats) -> float:
    """NumPy's takes ten times as long over a few values."""
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def rounded(figure: float) -> float:
    """Without the last bits, which depend on the order of a sum."""
    return float(f"{figure:.7g}")
