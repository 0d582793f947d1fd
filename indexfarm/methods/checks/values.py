"""A value against its own past and its market, after allowing for recorded events.

Its surprise is what is left of its move, in multiples of what is usual. A move that looks like a familiar
slip is named after it, and counts as beyond chance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Flags, Floats, Integers, as_date
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, NOTABLE, Check, Finding
from indexfarm.methods.checks.observed import CLEARLY_BETTER, Ids, Observed, Quoted, median, rounded
from indexfarm.methods.definition import Limits

_CORROBORATED = 2.5
"""A surprise counts so many times over where an event or another id accounts for the move."""
_WIDEST_MARKET = 9
"""The common move counts up to so many of the least usual moves, or a wrong file would excuse itself."""
_MOST_TO_PAIR = 6
"""Among more odd values, two would match each other by chance."""
_POWER_TOLERANCE = 1.3
_INVERSE_TOLERANCE = 1.15
_LEAST_ADJUSTMENT = 1.15
_SPLITS = {1.5: 0.5, 2: 1.0, 3: 1.5, 4: 1.5}
"""Each ratio, with its multiple of `split_tolerance`. Real prices do fall by a third, but seldom by more."""
_FEWEST_PEERS = 3
_WILDEST_RATE_MOVE = 20
"""In percentage points. A rate in basis points moves by more, and a real one hardly ever."""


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

    def is_explained(self, factor_left: float) -> bool:
        return CLEARLY_BETTER * math.log(factor_left) < math.log(self.factor)


@dataclass(frozen=True)
class _Verdict:
    check: Check
    limit: float
    reason: str
    surprise: float = BEYOND_CHANCE
    is_heading: bool = False
    """The reason comes before the values."""


def least_notable(quoted: Quoted, limits: Limits) -> float:
    """No smaller logarithmic move of one value is a finding, unless something else accounts for it."""
    return min(NOTABLE * quoted.value.least, _least_by_size(quoted, limits))


def _least_by_size(quoted: Quoted, limits: Limits) -> float:
    """A smaller move is a finding only by its surprise."""
    factors = [quoted.value.least_inversion, _factor_limit(quoted, limits)]
    factors += [1 + _jump_limit(quoted, limits) / 100, 1.3 if quoted.value.can_split else math.inf]
    return math.log(min(factors))


def unusual_moves(seen: Observed, limits: Limits) -> Iterator[Finding]:
    rows, columns, is_of_event = _candidates(seen, limits)
    if not len(rows):
        return
    kind = seen.quoted.value
    sizes = np.abs(seen.moves[rows, columns])
    usual = seen.usual_moves(rows, columns)
    widening = np.sqrt(seen.days_spanned(rows, columns))
    if seen.adjustments is not None:  # An ordinary dividend is lost in a day's noise, and explains nothing.
        is_of_event &= ~(np.abs(np.log(seen.adjustments[rows, columns])) < 2 * usual)
    # The market can only lower a surprise, so most cells need no more than this.
    stands_out = sizes * _CORROBORATED >= NOTABLE * np.fmax(usual, kind.least / 2) * widening
    partners = _partners(seen, rows, columns, stands_out & ~np.isnan(usual))
    is_large = sizes > _least_by_size(seen.quoted, limits)
    is_notable = sizes >= NOTABLE * np.fmax(usual, kind.least) * widening
    places = np.flatnonzero(is_large | is_notable | (stands_out & (is_of_event | (partners >= 0))))
    for place in places[~seen.are_returns(rows[places], columns[places])].tolist() if len(places) else ():
        row, column = int(rows[place]), int(columns[place])
        adjustment = 1.0 if seen.adjustments is None else seen.adjustments.item(row, column)
        move = _Move(seen.values.item(row - 1, column), seen.values.item(row, column), adjustment)
        verdict = _slip(move, seen.quoted, limits)
        if verdict is None:
            spread = usual.item(place), widening.item(place)
            partner = seen.id(partners[place]) if partners[place] >= 0 else None
            verdict = _by_surprise(seen, row, column, *spread, bool(is_of_event[place]), partner, limits)
        if verdict is not None:
            weight = None if seen.weights is None else seen.weights.item(row, column)
            yield _finding(seen.days[row], seen.table, seen.id(column), move, verdict, weight)


def _candidates(seen: Observed, limits: Limits) -> tuple[Integers, Integers, Flags]:
    """Cells by day, and whether an event of the day is large enough to be the cause of each."""
    least = seen.quoted.value.least
    sizes = np.abs(seen.moves)
    cells = np.flatnonzero((sizes > min(least, least_notable(seen.quoted, limits))) & seen.judged)
    sizes = sizes.ravel()[cells]
    is_of_event = np.zeros(len(cells), np.bool_)
    if seen.adjustments is not None:
        is_of_event = CLEARLY_BETTER * np.abs(np.log(seen.adjustments.ravel()[cells])) > sizes
    kept = is_of_event | (sizes > min(NOTABLE * least / 2, least_notable(seen.quoted, limits)))
    rows, columns = np.divmod(cells[kept], seen.values.shape[1])
    return rows, columns, is_of_event[kept]


def _partners(seen: Observed, rows: Integers, columns: Integers, among: Flags) -> Integers:
    """For each cell, the column with which it has changed places, or -1."""
    partners = np.full(len(rows), -1)
    places = np.flatnonzero(among)
    places = places[np.bincount(rows[places])[rows[places]] <= _MOST_TO_PAIR]
    with np.errstate(divide="ignore", invalid="ignore"):
        now, before = (np.log(seen.values[rows[places] - lag, columns[places]]) for lag in (0, 1))
        near = np.abs(now - before) / CLEARLY_BETTER
        for apart in range(1, min(_MOST_TO_PAIR, len(places))):
            one, other = slice(None, -apart), slice(apart, None)
            crossed = np.abs(now[one] - before[other]) < near[one]
            crossed &= np.abs(now[other] - before[one]) < near[other]
            crossed &= rows[places[one]] == rows[places[other]]
            partners[places[one][crossed]] = columns[places[other][crossed]]
            partners[places[other][crossed]] = columns[places[one][crossed]]
    return partners


def _by_surprise(
    seen: Observed,
    row: int,
    column: int,
    own: float,
    widening: float,
    is_of_event: bool,
    partner: str | None,
    limits: Limits,
) -> _Verdict | None:
    kind = seen.quoted.value
    move = seen.moves.item(row, column)
    is_corroborated = is_of_event or partner is not None
    if math.isnan(own):
        of_peers = seen.usual_size(row)
        own = kind.assumed if of_peers is None else min(CLEARLY_BETTER * of_peers, kind.assumed)
    usual = max(own, kind.least / (2 if is_corroborated else 1)) * widening
    common, dispersion = _market(seen, row, column)
    common = math.copysign(min(abs(common), _WIDEST_MARKET * kind.least), common)
    # Some move by more than their market does, and on a wild day all lie further apart.
    usual = max(usual, min(max(abs(common) / 2, dispersion), CLEARLY_BETTER * usual))
    left = min(abs(move), abs(move - common))
    surprise = float(f"{left / usual * (_CORROBORATED if is_corroborated else 1):.3g}")
    change = math.expm1(move)
    limit = _jump_limit(seen.quoted, limits)
    if surprise < NOTABLE and abs(change) <= limit / 100 + 1e-12:
        return None
    figures = f"where {usual:.1%} is usual" + (f" and its market moves {common:+.1%}" if common else "")
    if is_of_event and seen.adjustments is not None:
        expected = seen.values[row - 1, column] * seen.adjustments[row, column]
        reason = f"the day's event should take it to about {expected:.6g}. It is {change:+.1%} off, {figures}"
        if surprise >= NOTABLE and CLEARLY_BETTER * abs(
            move + 2 * math.log(seen.adjustments[row, column])
        ) < abs(move):
            return _Verdict(Check.EVENT_SIZE, rounded(expected), f"{reason}: its ratio looks inverted")
        return _Verdict(Check.EVENT_SIZE, rounded(expected), reason, surprise)
    if partner is not None:
        reason = f"it looks to have changed places with {partner}. It jumps {change:+.1%}, {figures}"
        return _Verdict(Check.SWAPPED, limit, reason, surprise)
    jump = f"jump of {change:+.1%}, {figures}"
    if seen.quoted is Quoted.FX:
        return _Verdict(Check.FX_JUMP, limit, f"a {jump}", surprise)
    return _Verdict(Check.PRICE_JUMP, limit, f"Price {jump}", surprise, is_heading=True)


def _market(seen: Observed, row: int, column: int) -> tuple[float, float]:
    """The median move of the cell's peers, and how far they lie from it. One peer alone counts for half."""
    moves = seen.peer_moves[
        row, (seen.markets[seen.sample] == seen.markets[column]) & (seen.sample != column)
    ]
    moves = moves[~np.isnan(moves)]
    common = median(np.append(moves, 0))
    return common, median(np.abs(moves - common)) if len(moves) > _FEWEST_PEERS else 0.0


def _slip(move: _Move, quoted: Quoted, limits: Limits) -> _Verdict | None:
    """The familiar slip that a move looks like."""
    if move.value <= 0:
        return _Verdict(Check.ZERO, 0, "it is not above zero, and no event says why")
    is_large_event = _either_way(move.adjustment) >= _LEAST_ADJUSTMENT
    if is_large_event and move.is_explained(_either_way(move.value / move.previous)):
        expected = move.previous * move.adjustment
        reason = (
            f"the day's event should take it to about {expected:.6g}. "
            "The prices look adjusted for it already, or its date is wrong"
        )
        return _Verdict(Check.ADJUSTED_SPLIT, expected, reason)
    least = quoted.value.least_inversion
    left = _either_way(move.value * move.previous)
    if move.factor >= least and left <= _INVERSE_TOLERANCE and move.is_explained(left):
        return _Verdict(Check.INVERTED, least, f"it looks inverted, for {1 / move.value:.6g}")
    limit = _factor_limit(quoted, limits)
    if move.factor > limit:
        check = Check.POWER_OF_TEN if _power_of_ten(move.ratio) else Check.WILD_VALUE
        return _Verdict(check, limit, f"it looks {too_far(move.ratio)} (limit: a factor of {limit:g})")
    # Larger whole ratios are treated as four is.
    splits = {max(round(move.factor), 4): _SPLITS[4]} | _SPLITS if quoted.value.can_split else {}
    for ratio, widening in splits.items():
        tolerance = limits.split_tolerance * widening
        if 100 * (_either_way(move.factor / ratio) - 1) < tolerance:
            more, fewer = ratio.as_integer_ratio()
            split = f"{more}-for-{fewer}" if move.ratio < 1 else f"{fewer}-for-{more}"
            recorded = (
                "none is recorded" if move.adjustment == 1 else "the day's event does not account for it"
            )
            reason = f"it looks like a {split} split (within {tolerance:g}%), and {recorded}"
            return _Verdict(Check.UNRECORDED_SPLIT, tolerance, reason)
    return None


def _power_of_ten(ratio: float) -> int | None:
    """The one that a ratio, or its inverse, is near."""
    factor = _either_way(ratio)
    power: int = 10 ** round(math.log10(min(factor, 1e18)))
    return power if power > 1 and _either_way(factor / power) < _POWER_TOLERANCE else None


def too_far(ratio: float) -> str:
    direction = "high" if ratio > 1 else "low"
    if power := _power_of_ten(ratio):
        return f"{power:,} times too {direction}"
    return f"too {direction} by a factor of {_either_way(ratio):.3g}"


def _factor_limit(quoted: Quoted, limits: Limits) -> float:
    return limits.fx_factor if quoted is Quoted.FX else limits.price_factor


def _jump_limit(quoted: Quoted, limits: Limits) -> float:
    return limits.fx_jump if quoted is Quoted.FX else limits.price_jump


def _either_way(ratio: float) -> float:
    return max(ratio, 1 / ratio) if ratio > 0 else math.inf


def _finding(day: Day, table: str, id: str, move: _Move, verdict: _Verdict, weight: float | None) -> Finding:
    values = f"{id} in {table} is {move.value:.8g} after {move.previous:.8g}"
    return Finding(
        as_date(day),
        verdict.check,
        f"{verdict.reason}: {values}" if verdict.is_heading else f"{values}: {verdict.reason}",
        table,
        id,
        value=move.value,
        limit=verdict.limit,
        effect_bp=None if weight is None else rounded(10_000 * weight * (move.ratio - 1)),
        surprise=verdict.surprise,
    )


def slips(
    day: Day, ids: Ids, before: Floats, values: Floats, quoted: Quoted, table: str, limits: Limits
) -> Iterator[Finding]:
    """Where nothing is known but another value that each should be near."""
    with np.errstate(divide="ignore", invalid="ignore"):
        is_large = (np.abs(np.log(np.maximum(values, 0) / before)) > _least_by_size(quoted, limits)) & (
            before > 0
        )
    for place in np.flatnonzero(is_large).tolist():
        move = _Move(before.item(place), values.item(place), 1)
        if verdict := _slip(move, quoted, limits):
            yield _finding(day, table, str(ids[place]), move, verdict, None)


def wild_rates(id: str, used_on: Days, dated: Days, rates: Floats) -> Iterator[Finding]:
    """An interest rate can halve or reach zero, so it is judged in points."""
    for place in (1 + np.flatnonzero(np.abs(np.diff(rates)) > _WILDEST_RATE_MOVE)).tolist():
        rate, before = rates.item(place), rates.item(place - 1)
        if place < 2 or abs(rate - rates[place - 2]) > _WILDEST_RATE_MOVE:  # Otherwise it undoes a mistake.
            message = f"{id} in series is {rate:g} after {before:g}: a rate must be in percent"
            day, origin = as_date(used_on[place]), as_date(dated[place])
            yield Finding(day, Check.WILD_VALUE, message, "series", id, origin, rate, _WILDEST_RATE_MOVE)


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
