"""Checks of an index's own moves. They read only its levels, so they need no step."""

from collections.abc import Iterator

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, as_date
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.observed import RETURN_ROWS, is_return

_LONGEST_DAY = 7
"""Levels further apart than this, in calendar days, may move more: with the root of the time between them."""
VOLATILITY_RETURNS = 60
_FEWEST_RETURNS = 20
_MEDIAN_TO_MEAN = 1.2
_LEAST_VOLATILITY = 0.0001
"""So that a level that has stood still may move again."""


def daily_moves(levels: Floats) -> Floats:
    return levels[1:] / levels[:-1] - 1


def wild_moves(days: Days, levels: Floats, limit: float) -> Iterator[Finding]:
    """Moves of more than `limit` percent."""
    moves = daily_moves(levels)
    for place in np.flatnonzero(np.abs(moves) > limit / 100).tolist():
        allowed = limit * _widening(days, place)
        if 100 * abs(moves[place]) > allowed and not _is_return(levels, place):
            yield _finding(Check.LEVEL_MOVE, days, levels, place, allowed, f"limit {allowed:.3g}%")


def unusual_moves(days: Days, levels: Floats, multiple: float) -> Iterator[Finding]:
    """Moves of more than `multiple` times the root mean square of the moves before them."""
    moves = daily_moves(levels)
    squares = np.append(0, np.cumsum(moves**2))
    places = np.arange(_FEWEST_RETURNS, len(moves))
    counts = np.minimum(places, VOLATILITY_RETURNS)
    volatility = np.sqrt((squares[places] - squares[places - counts]) / counts)
    limits = multiple * np.maximum(volatility, _LEAST_VOLATILITY)
    beyond = np.abs(moves[places]) > limits
    for place, limit in zip(places[beyond].tolist(), (100 * limits[beyond]).tolist(), strict=True):
        if _is_return(levels, place):
            continue
        reason = f"limit {limit:.3g}%, which is {multiple:g} times its recent daily volatility"
        yield _finding(Check.VOLATILITY, days, levels, place, limit, reason)


def usual_move(levels: Floats, place: int) -> float:
    """The mean size of the moves before one, as a fraction. A mistake among them counts for little."""
    moves = daily_moves(levels[max(place - _FEWEST_RETURNS, 0) : place + 1])
    return float(np.median(np.abs(moves))) * _MEDIAN_TO_MEAN if len(moves) else 0.0


def _is_return(levels: Floats, place: int) -> bool:
    """The day on which a wrong level comes back is no second event."""
    recent = levels[np.maximum(place + 1 - np.arange(2 * RETURN_ROWS + 3), 0)]
    return bool(is_return(np.log(recent[:-1] / recent[1:])[None, :])[0])


def _widening(days: Days, place: int) -> float:
    apart = int((days[place + 1] - days[place]).astype(int))
    return float(np.sqrt(max(apart / _LONGEST_DAY, 1)))


def _finding(check: Check, days: Days, levels: Floats, place: int, limit: float, reason: str) -> Finding:
    before = levels.item(place)
    after = levels.item(place + 1)
    move = after / before - 1
    message = f"The level moves {move:+.2%}, from {before:,.2f} to {after:,.2f} ({reason})"
    day = as_date(days[place + 1])
    return Finding(day, check, message, value=100 * move, limit=limit, effect_bp=10_000 * move)
