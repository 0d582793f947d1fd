"""A bond's Z-spread, spread duration and key rate durations, day by day.

Times are on ACT/365F from settlement. The spread adds to the zero rate, compounded at the bond's frequency.
"""

import math

from indexfarm.bonds import figures as at
from indexfarm.bonds.flows import AMOUNT, DAY, REPAID, Repayment, list_flows, viewpoint
from indexfarm.bonds.records import FIXED, Records
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, inlined, kernel

WORK = 4
_PERIODS, _GROWTH, _SHRINKAGE, _WORTH = range(WORK)
"""The rows of `work`. For each flow: its time in periods, one period's growth at its zero rate, one period's
discount with the spread, and what it is worth with the spread."""
_MOST_STEPS = 100
_REACH = 0.02
"""How far rate x years may move on a cubic. Within it, the error is under a thousandth of a basis point."""


@kernel
def solve_spreads(
    bonds: Records,
    periods: Records,
    events: Records,
    daily: Floats,
    settlements: Integers,
    prices: Floats,
    accruals: Floats,
    rates: Floats,
    yields: Floats,
    curve_rows: Integers,
    tenors: Floats,
    zeros: Floats,
    keys: Floats,
    flows: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out[bond, figure, day]` where `curve_rows[bond, day]` is a row of `tenors` and `zeros`."""
    for row in range(len(bonds)):
        bond = bonds[row]
        for day in range(prices.shape[1]):
            curve = curve_rows[row, day]
            if curve < 0:
                continue
            solved = yields[row, :, day]
            figures = out[row, :, day]
            dirty = prices[row, day] + accruals[row, at.ACCRUED, day]
            seen = viewpoint(accruals[row], rates[bond.floating_row], day, settlements[bond.window, day])
            # To worst first, where that differs, which leaves the flows to maturity for the durations.
            worst = at.WORST_YIELD if solved[at.WORST_END] != solved[at.END] else 0
            count = 0
            for first in range(worst, -1, -at.WORST_YIELD):
                final = Repayment(int(solved[first + at.END]), 1.0, solved[first + at.END_PRICE])
                count = list_flows(bond, periods, events, daily, seen, final, flows)
                figures[at.CURVE_LIFE] = _lay_on_curve(
                    flows, count, seen.settlement, bond.frequency, tenors[curve], zeros[curve], work
                )
                added = _z_spread(flows, count, dirty, solved[first + at.YIELD] / 100 / bond.frequency, work)
                figures[at.Z_SPREAD] = 10_000 * bond.frequency * added
                if first == worst:
                    figures[at.WORST_SPREAD] = figures[at.Z_SPREAD]
            floats = bond.setting != FIXED and solved[at.END] != bond.switch
            to_reset = solved[at.DURATION] if floats else math.nan
            if not math.isnan(figures[at.Z_SPREAD]):
                _durations(work, count, 1 / bond.frequency, dirty, keys, to_reset, figures)


@formula
def _lay_on_curve(
    flows: Floats, count: int, settlement: int, frequency: int, tenors: Floats, zeros: Floats, work: Floats
) -> float:
    """Returns the average life."""
    point = 0
    life = slope = 0.0
    period = 1 / frequency
    for flow in range(count):
        time = (flows[flow, DAY] - settlement) * (1 / 365)
        while tenors[point] < time:
            point += 1
            slope = (zeros[point] - zeros[point - 1]) / (tenors[point] - tenors[point - 1])
        work[_PERIODS, flow] = time * frequency
        work[_GROWTH, flow] = math.exp((zeros[point] + slope * (time - tenors[point])) * period)
        life += time * flows[flow, REPAID]
    return life


@formula
def _z_spread(flows: Floats, count: int, dirty: float, earned: float, work: Floats) -> float:
    """For one period, from what the yield earns in one less the curve's growth. One pass is mostly enough."""
    lowest = math.inf
    weights = weighted = 0.0
    for flow in range(count):
        lowest = min(lowest, work[_GROWTH, flow])
        weight = abs(flows[flow, AMOUNT]) * work[_PERIODS, flow]
        weights += weight
        weighted += weight * work[_GROWTH, flow]
    added = max(1 + earned - weighted / weights, -0.99 * lowest)
    for _ in range(_MOST_STEPS):
        for flow in range(count):
            work[_WORTH, flow] = math.log(work[_GROWTH, flow] + added) * work[_PERIODS, flow]
        for flow in range(count):
            work[_WORTH, flow] = flows[flow, AMOUNT] * math.exp(-work[_WORTH, flow])
        worth = linear = square = cubic = 0.0
        for flow in range(count):
            work[_SHRINKAGE, flow] = 1 / (work[_GROWTH, flow] + added)
            first, second, third = _series(work[_PERIODS, flow], work[_SHRINKAGE, flow])
            worth += work[_WORTH, flow]
            linear += work[_WORTH, flow] * first
            square += work[_WORTH, flow] * second
            cubic += work[_WORTH, flow] * third
        # ln(price) is convex in the spread, so Newton's method on it converges from anywhere.
        step = math.log(worth / dirty) * worth / linear
        if abs(step) * (work[_PERIODS, count - 1] + 3) < _REACH * (lowest + added):
            for _ in range(2):
                excess = worth - dirty - step * (linear - step * (square - step * cubic))
                step += excess / (linear - step * (2 * square - 3 * step * cubic))
            _move(work, count, step)
            return added + step
        added += max(step, -(lowest + added) / 2)
    return math.nan


@inlined
def _series(periods: float, shrinkage: float) -> tuple[float, float, float]:
    """A step in the spread multiplies a flow's worth by 1 - first step + second step^2 - third step^3."""
    first = periods * shrinkage
    second = first * (first + shrinkage) * 0.5
    return first, second, second * (first + 2 * shrinkage) * (1 / 3)


@inlined
def _move(work: Floats, count: int, step: float) -> None:
    for flow in range(count):
        shrinkage = work[_SHRINKAGE, flow]
        first, second, third = _series(work[_PERIODS, flow], shrinkage)
        work[_WORTH, flow] *= 1 - step * (first - step * (second - step * third))
        work[_SHRINKAGE, flow] = shrinkage / (1 + step * shrinkage)


@formula
def _durations(
    work: Floats, count: int, period: float, dirty: float, keys: Floats, to_reset: float, out: Floats
) -> None:
    """Each key rate moves the curve by a triangle between its neighbours. The outer two stay flat beyond.

    A floater's coupons follow the curve, so all its key rate duration lies at its next reset.
    """
    for key in range(len(keys)):
        out[at.SPREADS + key] = 0.0
    per_price = 1 / dirty
    spread_duration = 0.0
    key = 1
    steepness = 1 / (keys[1] - keys[0])
    for flow in range(count):
        time = work[_PERIODS, flow] * period
        duration = time * work[_WORTH, flow] * work[_SHRINKAGE, flow] * per_price
        spread_duration += duration
        duration *= work[_GROWTH, flow]
        if not math.isnan(to_reset):
            time, duration = to_reset, to_reset * (flow == 0)
        while key + 1 < len(keys) and keys[key] < time:
            key += 1
            steepness = 1 / (keys[key] - keys[key - 1])
        share = min(max((time - keys[key - 1]) * steepness, 0.0), 1.0)
        out[at.SPREADS + key - 1] += duration * (1 - share)
        out[at.SPREADS + key] += duration * share
    out[at.SPREAD_DURATION] = spread_duration
