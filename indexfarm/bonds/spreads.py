"""A bond's Z-spread, spread duration and key rate durations, day by day.

Times are on ACT/365F from settlement. The spread adds to the zero rate, compounded at the bond's frequency.
"""

import math

from indexfarm.bonds import figures as at
from indexfarm.bonds.flows import AMOUNT, DAY, REPAID, Repayment, list_flows, viewpoint
from indexfarm.bonds.records import FIXED, Records
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, kernel

_TIME, _GROWTH, _WORTH = range(3)
"""The columns of `work`, which has a row for each flow."""
_MOST_STEPS = 100
_SMALL_STEP = 1e-4
"""In rate x years. What is left after such a step is under a ten-thousandth of a basis point."""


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
            own = yields[row, :, day]
            figures = out[row, :, day]
            dirty = prices[row, day] + accruals[row, at.ACCRUED, day]
            seen = viewpoint(accruals[row], rates[bond.floating_row], day, settlements[bond.window, day])
            count = 0
            for end in range(
                at.WORST_END if own[at.WORST_END] != own[at.END] else at.END, 0, at.END - at.WORST_END
            ):
                count = list_flows(
                    bond, periods, events, daily, seen, Repayment(int(own[end]), 1.0, own[end + 1]), flows
                )
                life = _lay_on_curve(
                    flows, count, seen.settlement, bond.frequency, tenors[curve], zeros[curve], work
                )
                percent = own[end - at.END + at.YIELD]
                spread = _z_spread(flows, count, bond.frequency, dirty, percent / 100, work)
                figures[at.Z_SPREAD] = 10_000 * spread
                figures[at.CURVE_LIFE] = life
                if end == at.WORST_END or own[at.WORST_END] == own[at.END]:
                    figures[at.WORST_SPREAD] = 10_000 * spread
            floats = bond.setting != FIXED and own[at.END] != bond.switch
            _durations(
                work, count, bond.frequency, dirty, keys, own[at.DURATION] if floats else math.nan, figures
            )


@formula
def _lay_on_curve(
    flows: Floats, count: int, settlement: int, frequency: int, tenors: Floats, zeros: Floats, work: Floats
) -> float:
    """Give each flow its time, and the growth over one period at its zero rate. Returns the average life."""
    point = 1
    life = 0.0
    for flow in range(count):
        time = (flows[flow, DAY] - settlement) / 365
        while tenors[point] < time:
            point += 1
        share = (time - tenors[point - 1]) / (tenors[point] - tenors[point - 1])
        work[flow, _TIME] = time
        work[flow, _GROWTH] = math.exp(
            (zeros[point - 1] + share * (zeros[point] - zeros[point - 1])) / frequency
        )
        life += time * flows[flow, REPAID]
    return life


@formula
def _z_spread(flows: Floats, count: int, frequency: int, dirty: float, guess: float, work: Floats) -> float:
    """Newton's method on ln(price), from the yield less the zero rates. Leaves the flows' worth in `work`."""
    lowest = math.inf
    weights = weighted = 0.0
    for flow in range(count):
        lowest = min(lowest, work[flow, _GROWTH])
        weight = abs(flows[flow, AMOUNT]) * work[flow, _TIME]
        weights += weight
        weighted += weight * work[flow, _GROWTH]
    added = max(1 + guess / frequency - weighted / weights, -0.99 * lowest)
    for _ in range(_MOST_STEPS):
        worth = slope = 0.0
        for flow in range(count):
            growth = work[flow, _GROWTH] + added
            periods = frequency * work[flow, _TIME]
            work[flow, _WORTH] = flows[flow, AMOUNT] * math.exp(-periods * math.log(growth))
            worth += work[flow, _WORTH]
            slope += work[flow, _WORTH] * periods / growth
        step = max(math.log(worth / dirty) * worth / slope, -(lowest + added) / 2)
        if abs(step) * frequency * max(work[count - 1, _TIME], 1.0) < _SMALL_STEP * (lowest + added):
            for flow in range(count):
                work[flow, _WORTH] *= 1 - step * frequency * work[flow, _TIME] / (work[flow, _GROWTH] + added)
            return (added + step) * frequency
        added += step
    return math.nan


@formula
def _durations(
    work: Floats, count: int, frequency: int, dirty: float, keys: Floats, to_reset: float, out: Floats
) -> None:
    """A floater's coupons follow the curve, so all its key rate duration lies at its next reset."""
    added = out[at.Z_SPREAD] / 10_000 / frequency
    for key in range(len(keys)):
        out[at.SPREADS + key] = 0.0
    duration = 0.0
    for flow in range(count):
        time = work[flow, _TIME]
        part = time * work[flow, _WORTH] / (dirty * (work[flow, _GROWTH] + added))
        duration += part
        if math.isnan(to_reset):
            _add_to_keys(keys, time, part * work[flow, _GROWTH], out)
    if not math.isnan(to_reset):
        _add_to_keys(keys, to_reset, to_reset, out)
    out[at.SPREAD_DURATION] = duration


@formula
def _add_to_keys(keys: Floats, time: float, duration: float, out: Floats) -> None:
    """Each key rate moves the curve by a triangle between its neighbours. The outer two stay flat beyond."""
    key = 1
    while key + 1 < len(keys) and keys[key] < time:
        key += 1
    share = min(max((time - keys[key - 1]) / (keys[key] - keys[key - 1]), 0.0), 1.0)
    out[at.SPREADS + key - 1] += duration * (1 - share)
    out[at.SPREADS + key] += duration * share
