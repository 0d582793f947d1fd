"""Checks of one value: against the one before it, and against its peers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, Flags, Floats, as_date
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.definition import Limits

Ids: TypeAlias = Sequence[str] | pa.Array | pa.ChunkedArray

RETURN_ROWS = 5
"""A value that undoes a mistake within this many rows is the right one, and no finding."""

_POWER_TOLERANCE = 1.3
_INVERSE_TOLERANCE = 1.15
_CLEARLY_BETTER = 3
"""A mistake explains a move if undoing it leaves less than a third of that move."""
_LEAST_ADJUSTMENT = 1.15
_SPLITS = {1.5: 0.5, 2: 1.0, 3: 1.5, 4: 1.5}
"""Each ratio, with its multiple of `split_tolerance`. Real prices do fall by a third, but seldom by more."""
_FEWEST_PEERS = 3


class Quoted(Enum):
    """What the values are. The value of each is the least factor that can be taken for an inversion."""

    FX = 1.025
    SERIES = 1.2
    SHARE = 2.0
    BOND = 3.0


@dataclass(frozen=True)
class _Move:
    previous: float
    value: float
    adjustment: float

    @property
    def ratio(self) -> float:
        """Beyond what the day's events explain."""
        return self.value / (self.previous * self.adjustment)

    @property
    def factor(self) -> float:
        return _either_way(self.ratio)


@dataclass(frozen=True)
class _Verdict:
    check: Check
    limit: float
    reason: str

    @property
    def is_jump(self) -> bool:
        return self.check in (Check.PRICE_JUMP, Check.FX_JUMP)


def wrong_values(
    days: Days,
    ids: Ids,
    values: Floats,
    quoted: Quoted,
    table: str,
    limits: Limits,
    *,
    judged: Flags | None = None,
    adjustments: Floats | None = None,
    weights: Floats | None = None,
    jumps: bool = True,
) -> list[Finding]:
    """Each value that cannot follow the one before it. The first day is only compared with.

    values       `[day, id]`, or one series. Carried forward where missing, and NaN before there is any
    judged       False where an id is not held, or an event such as an insolvency excuses any value
    adjustments  what the day's events multiply the value before by: 0.5 for a two-for-one split
    weights      each id's part of the index going into the day, `[day, id]` or `[id]`, for the effect
    jumps        whether to report large moves that look like no mistake
    """
    if len(days) < 2 or not len(ids):
        return []
    shape = (len(days), len(ids))
    values = values.reshape(shape)
    adjusted_by = np.broadcast_to(1.0, shape) if adjustments is None else adjustments.reshape(shape)
    expected = values[:-1] if adjustments is None else values[:-1] * adjusted_by[1:]
    rows, columns = _large_moves(expected, values[1:], _least_factor(quoted, limits, jumps))
    findings = []
    mistakes: dict[int, tuple[int, float]] = {}
    for row, column in zip((rows + 1).tolist(), columns.tolist(), strict=True):
        if judged is not None and not judged.reshape(shape)[row, column]:
            continue
        move = _Move(values.item(row - 1, column), values.item(row, column), adjusted_by.item(row, column))
        if column in mistakes and _undoes(move, row, *mistakes.pop(column)):
            continue
        verdict = _judge(move, quoted, limits)
        if verdict is None or (verdict.is_jump and not jumps):
            continue
        if not verdict.is_jump:
            mistakes[column] = (row, move.previous * move.adjustment)
        weight = None if weights is None else _weight_at(weights, shape, row, column)
        findings.append(_finding(days[row], table, str(ids[column]), move, verdict, weight))
    return findings


def _least_factor(quoted: Quoted, limits: Limits, jumps: bool) -> float:
    """No smaller move, up or down, is a finding."""
    factors = [quoted.value, _factor_limit(quoted, limits)]
    if quoted in (Quoted.SHARE, Quoted.SERIES):
        factors.append(_LEAST_ADJUSTMENT)
    if jumps:
        factors.append(1 + _jump_limit(quoted, limits) / 100)
    return min(factors)


def _large_moves(expected: Floats, values: Floats, factor: float) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = values / expected
    large = (ratios > factor) | (ratios < 1 / factor)
    rows, columns = np.divmod(np.flatnonzero(large), values.shape[1])
    comparable = expected[rows, columns] > 0
    return rows[comparable], columns[comparable]


def _undoes(move: _Move, row: int, mistaken_row: int, value_before: float) -> bool:
    if row - mistaken_row > RETURN_ROWS or move.value <= 0:
        return False
    left = _either_way(move.value / (value_before * move.adjustment))
    return left < _POWER_TOLERANCE and _is_explained(move, left)


def _judge(move: _Move, quoted: Quoted, limits: Limits) -> _Verdict | None:
    if move.value <= 0:
        return _Verdict(Check.ZERO, 0, "it is not above zero, and no event says why")
    return (
        _adjusted_split(move)
        or _inversion(move, quoted)
        or _wrong_scale(move, quoted, limits)
        or _unrecorded_split(move, quoted, limits)
        or _jump(move, quoted, limits)
    )


def _adjusted_split(move: _Move) -> _Verdict | None:
    unadjusted = _either_way(move.value / move.previous)
    if _either_way(move.adjustment) < _LEAST_ADJUSTMENT or not _is_explained(move, unadjusted):
        return None
    expected = move.previous * move.adjustment
    reason = (
        f"the day's event should take it to about {expected:.6g}. "
        "The prices look adjusted for it already, or its date is wrong"
    )
    return _Verdict(Check.ADJUSTED_SPLIT, expected, reason)


def _inversion(move: _Move, quoted: Quoted) -> _Verdict | None:
    left = _either_way(move.value * move.previous)
    if move.factor < quoted.value or left > _INVERSE_TOLERANCE or not _is_explained(move, left):
        return None
    return _Verdict(Check.INVERTED, quoted.value, f"it looks inverted, for {1 / move.value:.6g}")


def _wrong_scale(move: _Move, quoted: Quoted, limits: Limits) -> _Verdict | None:
    limit = _factor_limit(quoted, limits)
    if move.factor <= limit:
        return None
    direction = "high" if move.ratio > 1 else "low"
    power = 10 ** round(math.log10(min(move.factor, 1e18)))
    if power > 1 and _either_way(move.factor / power) < _POWER_TOLERANCE:
        reason = f"it looks {power:,} times too {direction} (limit: a factor of {limit:g})"
        return _Verdict(Check.POWER_OF_TEN, limit, reason)
    reason = f"it looks too {direction} by a factor of {move.factor:.3g} (limit {limit:g})"
    return _Verdict(Check.WILD_VALUE, limit, reason)


def _unrecorded_split(move: _Move, quoted: Quoted, limits: Limits) -> _Verdict | None:
    if quoted not in (Quoted.SHARE, Quoted.SERIES):
        return None
    # Up to the limit of `_wrong_scale`, larger whole ratios are treated as four is.
    splits = {max(round(move.factor), 4): _SPLITS[4]} | _SPLITS
    for ratio, widening in splits.items():
        tolerance = limits.split_tolerance * widening
        if 100 * (_either_way(move.factor / ratio) - 1) < tolerance:
            more, fewer = ratio.as_integer_ratio()
            split = f"{more}-for-{fewer}" if move.ratio < 1 else f"{fewer}-for-{more}"
            reason = f"it looks like a {split} split (within {tolerance:g}%), and none is recorded"
            return _Verdict(Check.UNRECORDED_SPLIT, tolerance, reason)
    return None


def _jump(move: _Move, quoted: Quoted, limits: Limits) -> _Verdict | None:
    limit = _jump_limit(quoted, limits)
    change = move.ratio - 1
    if abs(change) <= limit / 100 + 1e-12:
        return None
    check = Check.FX_JUMP if quoted is Quoted.FX else Check.PRICE_JUMP
    return _Verdict(check, limit, f"a jump of {change:+.1%} (limit {limit:g}%)")


def _factor_limit(quoted: Quoted, limits: Limits) -> float:
    return limits.fx_factor if quoted is Quoted.FX else limits.price_factor


def _jump_limit(quoted: Quoted, limits: Limits) -> float:
    return limits.fx_jump if quoted is Quoted.FX else limits.price_jump


def _either_way(ratio: float) -> float:
    return max(ratio, 1 / ratio) if ratio > 0 else math.inf


def _is_explained(move: _Move, factor_left: float) -> bool:
    return _CLEARLY_BETTER * math.log(factor_left) < math.log(move.factor)


def _weight_at(weights: Floats, shape: tuple[int, int], row: int, column: int) -> float:
    by_day = weights.size == shape[0] * shape[1]
    return float(weights.reshape(shape)[row, column] if by_day else weights[column])


def _finding(day: Day, table: str, id: str, move: _Move, verdict: _Verdict, weight: float | None) -> Finding:
    return Finding(
        as_date(day),
        verdict.check,
        f"{id} in {table} is {move.value:.8g} after {move.previous:.8g}: {verdict.reason}",
        table,
        id,
        value=move.value,
        limit=verdict.limit,
        effect_bp=None if weight is None else 10_000 * weight * (move.ratio - 1),
    )


def zeros(days: Days, id: str, values: Floats, dated: Days, table: str) -> Iterator[Finding]:
    """Each row of a series that is not above zero, on the first day that would use it."""
    unusable = np.flatnonzero(values <= 0)
    _, firsts = np.unique(dated[unusable], return_index=True)
    for place in unusable[firsts].tolist():
        value = values.item(place)
        origin = as_date(dated[place])
        message = f"{id} is {value} on {origin} in {table}, but must be above 0"
        yield Finding(as_date(days[place]), Check.ZERO, message, table, id, origin, value=value, limit=0)


def off_scale(
    day: Day, ids: Ids, values: Floats, table: str, limits: Limits, *, typical: float | None = None
) -> Iterator[Finding]:
    """One day's prices that are on another scale than the others', where all should share one.

    `typical` takes the place of their median where the scale is known, as a bond's par is.
    """
    priced = values > 0
    if typical is None:
        if priced.sum() < _FEWEST_PEERS:
            return
        typical = float(np.median(values[priced]))
    limit = limits.price_factor
    apart = priced & ((values > typical * limit) | (values < typical / limit))
    for place in np.flatnonzero(apart).tolist():
        id = str(ids[place])
        value = values.item(place)
        message = (
            f"{id} in {table} is {value:.8g}, where its peers are near {typical:.4g}: "
            f"it looks to be on another scale (limit: a factor of {limit:g})"
        )
        yield Finding(as_date(day), Check.PEER_SCALE, message, table, id, value=value, limit=limit)
