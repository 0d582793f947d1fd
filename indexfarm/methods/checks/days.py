"""A day against the days before it, and its values against each other. Only the peers are read."""

from collections.abc import Iterator

import numpy as np

from indexfarm.conventions.arrays import as_date
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, NOTABLE, Check, Finding
from indexfarm.methods.checks.files import RESENT_CHANCE
from indexfarm.methods.checks.observed import CLEARLY_BETTER, LOOK_BACK, Observed
from indexfarm.methods.definition import Limits

_NEARLY_ALL = 0.75
_FEWEST_ODD = 4
_ODD = 5
"""In multiples of the peers' usual move."""
_SHUFFLED = 10
"""No market rises and falls at once by so many times its usual move."""
_SURE_SLOPE = 5
"""In standard errors."""


def earlier_day(seen: Observed, limits: Limits) -> Iterator[Finding]:
    """Nearly all the values that have changed since the day before equal those of one earlier day."""
    values = seen.values[:, seen.sample]
    changed = np.abs(seen.peer_moves) > 0
    counts = np.count_nonzero(changed, axis=1)
    rows = np.flatnonzero((counts > 1) & seen.judged.any(axis=1))
    if not len(rows):
        return
    # The first and the last value of each day rule out nearly all earlier days.
    possible = np.zeros((len(rows), LOOK_BACK), np.bool_)
    for columns in (changed[rows].argmax(axis=1), -1 - changed[rows, ::-1].argmax(axis=1)):
        possible |= seen.before(values, rows, columns, LOOK_BACK) == values[rows, columns, None]
    places, lags = np.nonzero(possible)
    rows, earlier = rows[places], np.maximum(rows[places] - 1 - lags, 0)
    equal = (values[rows] == values[earlier]) & changed[rows]
    comparable = np.count_nonzero(changed[rows] & ~np.isnan(values[earlier]), axis=1)
    told = -1
    for place in np.flatnonzero(equal.sum(axis=1) >= np.maximum(_NEARLY_ALL * comparable, 2)).tolist():
        row, source = int(rows[place]), int(earlier[place])
        if row != told and _is_beyond_chance(values[max(row - LOOK_BACK, 0) : row + 1, equal[place]]):
            told = row
            count = int(equal[place].sum())
            yield _of_day(
                seen,
                row,
                Check.OLD_FILE,
                f"{count:,} of {comparable[place]:,} values compared in {seen.table} equal those of "
                f"{seen.days[source]}: it looks like that day's file under a new date",
                seen.effect_of_day(row, seen.peer_moves[row]),
                count,
            )


def _is_beyond_chance(values: np.ndarray) -> bool:
    """That each column's last value is that of one earlier day, given how often it has repeated itself."""
    _, distinct = np.unique(values[-1], return_index=True)
    past = values[:-1, distinct]
    known = np.count_nonzero(~np.isnan(past), axis=0)
    pairs = np.count_nonzero(past[:, None] == past, axis=(0, 1)) - known
    chances = (pairs + 1) / (known * (known - 1) + 2)
    return bool(len(past) * chances.prod() < RESENT_CHANCE)


def many_odd(seen: Observed, limits: Limits) -> Iterator[Finding]:
    """A market moves together. Values that have changed places rise by as much as they fall."""
    least = seen.quoted.value.least / 4
    for row in np.flatnonzero((seen.mean_sizes > NOTABLE * least) & seen.judged.any(axis=1)).tolist():
        usual = max(seen.usual_size(row) or seen.quoted.value.assumed, least)
        is_known = ~np.isnan(seen.peer_moves[row])
        moves = np.clip(seen.peer_moves[row, is_known], -1, 1)
        both_ways = 2 * min(moves[moves > 0].sum(), -moves[moves < 0].sum()) / len(moves) / usual
        one_way = seen.mean_sizes.item(row) / usual / 2
        odd = seen.sample[is_known][np.abs(moves) > _ODD * usual]
        if max(both_ways, one_way) < NOTABLE or len(odd) < max(_FEWEST_ODD, len(moves) / 4):
            continue
        if seen.are_returns(np.full(len(odd), row), odd).mean() > 0.5:
            continue
        cause = "they look to have changed places" if both_ways > one_way else "it looks like a wrong file"
        yield _of_day(
            seen,
            row,
            Check.MANY_ODD,
            f"{len(odd):,} of {len(moves):,} values compared in {seen.table} move by over "
            f"{_ODD * usual:.1%}, where {usual:.2%} is usual: {cause}",
            seen.effect_of_day(row, seen.peer_moves[row]),
            len(odd),
            BEYOND_CHANCE if both_ways >= _SHUFFLED else float(f"{max(both_ways, one_way):.3g}"),
        )


def with_accrued(seen: Observed, limits: Limits) -> Iterator[Finding]:
    """The day's moves are the accrued interest: in their size, or in how they differ from bond to bond."""
    if seen.accrued is None:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        offsets = np.log1p(seen.accrued[1:, seen.sample] / seen.values[:-1, seen.sample])
    left = np.abs(seen.peer_moves[1:] - offsets)
    is_closer = 2 * np.nansum(left, axis=1) < np.nansum(np.abs(seen.peer_moves[1:]) + 0 * left, axis=1)
    for row in (1 + np.flatnonzero(is_closer & seen.judged[1:].any(axis=1))).tolist():
        is_known = ~np.isnan(left[row - 1])
        moves, offset = seen.peer_moves[row, is_known], offsets[row - 1, is_known]
        usual = seen.usual_size(row)
        if usual is None or np.count_nonzero(offset) < _FEWEST_ODD:
            continue
        size = np.abs(offset[offset != 0]).mean() / max(usual, seen.quoted.value.least / 20)
        is_alike = (
            size > 2 * CLEARLY_BETTER and CLEARLY_BETTER * np.abs(moves - offset).sum() < np.abs(moves).sum()
        )
        if is_alike or (size > 2 and _rises_with(moves, offset)):
            message = (
                f"Each bid in {seen.table} rises by about its accrued interest, {offset.mean():.2%} on "
                "average: they look like dirty prices"
            )
            effect = seen.effect_of_day(row, offsets[row - 1])
            yield _of_day(seen, row, Check.DIRTY_PRICES, message, effect, len(moves))


def _rises_with(moves: np.ndarray, offsets: np.ndarray) -> bool:
    """One for one, and surely so."""
    apart = offsets - offsets.mean()
    spread = float(apart @ apart)
    if not spread:
        return False
    slope = float(apart @ moves) / spread
    error = np.sqrt(np.var(moves - slope * offsets) * len(moves) / (len(moves) - 2) / spread)
    return bool(abs(slope - 1) < 1 / CLEARLY_BETTER and slope > _SURE_SLOPE * error)


def _of_day(
    seen: Observed,
    row: int,
    check: Check,
    message: str,
    effect_bp: float | None,
    count: int,
    surprise: float = BEYOND_CHANCE,
) -> Finding:
    """It names one of the values, by which their file is found."""
    example = min(seen.id(column) for column in seen.sample[~np.isnan(seen.peer_moves[row])].tolist())
    day = as_date(seen.days[row])
    return Finding(
        day, check, message, seen.table, example, value=count, effect_bp=effect_bp, surprise=surprise
    )
