"""One bond's yield, modified duration and convexity, to maturity and to worst, day by day."""

import math

from indexfarm.bonds import figures as at
from indexfarm.bonds.coupons import period_around
from indexfarm.bonds.flows import (
    YEARS,
    Repayment,
    list_flows,
    periods_of_average_life,
    within_average_life,
)
from indexfarm.bonds.records import NEVER, Bond, Records
from indexfarm.bonds.solver import approach, first_guess, solve, within_reach
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, inlined
from indexfarm.conventions.daycounts import ACT_360

_DAYS_A_YEAR = 365.25
_MEASURES = at.WORST_YIELD - at.YIELD
_SURE_DISCOUNT = 99.0
_HIGHEST_ORDINARY_COUPON = 25.0
"""Between coupon dates, a bond that yields its coupon is priced below par: by under 1, up to this coupon."""


@formula
def follow_yields(
    bond: Bond, events: Records, settlements: Integers, bids: Floats, flows: Floats, out: Floats
) -> None:
    """Fill `out[figure, day]` from the yield on. NaN where no yield gives the price."""
    maturity = Repayment(bond.maturity, 1.0, bond.redemption)
    _yields_to(maturity, bond, events, settlements, bids, flows, out, at.YIELD)
    may_be_worse = _call_may_be_worse(bond, bids)
    if may_be_worse:
        call = Repayment(bond.call, 1.0, bond.call_price)
        _yields_to(call, bond, events, settlements, bids, flows, out, at.WORST_YIELD)
    for day in range(len(settlements)):
        if not (may_be_worse and out[at.WORST_YIELD, day] < out[at.YIELD, day]):
            for measure in range(_MEASURES):
                out[at.WORST_YIELD + measure, day] = out[at.YIELD + measure, day]


@formula
def _call_may_be_worse(bond: Bond, bids: Floats) -> bool:
    """A plain bond at a discount yields more the sooner it is repaid, which saves solving for its call."""
    if bond.call == NEVER:
        return False
    has_events = bond.first_event < bond.end_of_events
    if has_events or bond.call_price < bond.redemption or bond.coupon > _HIGHEST_ORDINARY_COUPON:
        return True
    highest = 0.0
    for bid in bids:
        highest = max(highest, bid)
    return highest >= _SURE_DISCOUNT


@formula
def _yields_to(
    final: Repayment,
    bond: Bond,
    events: Records,
    settlements: Integers,
    bids: Floats,
    flows: Floats,
    out: Floats,
    figure: int,
) -> None:
    """Fill three figures from `figure` on. Days with the same flows and a near price share one expansion."""
    waits = out[at.WAIT]
    logs = out[figure]
    means = out[figure + 1]
    variances = out[figure + 2]
    for day in range(len(settlements)):
        dirty = bids[day] + out[at.ACCRUED, day]
        solvable = dirty > 0 and out[at.FACE, day] > 0 and settlements[day] < final.day
        logs[day] = math.log(dirty) if solvable else math.nan
    start = 0
    while start < len(settlements):
        stop = start
        if not math.isnan(logs[start]):
            settlement = settlements[start]
            period = period_around(bond, settlement)
            periods = periods_of_average_life(bond, waits[start])
            last = within_average_life(period, periods, final)
            today = int(out[at.KNOWN_ON, start])
            ex_dividend = out[at.DETACHED_UNTIL, start] > 0
            count = list_flows(bond, events, today, settlement, period, ex_dividend, last, flows)
            span = _years_spanned(flows, count)
            guess = first_guess(out[at.COUPON, start], bids[start], waits[start] + span)
            near = approach(flows, count, span, guess, waits[start], logs[start])
            while (
                stop < len(settlements)
                and within_reach(near, span, waits[stop], logs[stop])
                and _same_flows(out, start, stop)
                and periods_of_average_life(bond, waits[stop]) == periods
            ):
                stop += 1
            solve(near, waits[start:stop], logs[start:stop], means[start:stop], variances[start:stop])
        if stop == start:
            logs[start] = math.nan
        start = max(stop, start + 1)
    _compound(compounding_years(bond), logs, means, variances)


@formula
def _years_spanned(flows: Floats, count: int) -> float:
    years = 0.0
    for flow in range(1, count):
        years += flows[flow, YEARS]
    return years


@inlined
def _same_flows(out: Floats, one: int, other: int) -> bool:
    return bool(
        out[at.DUE, one] == out[at.DUE, other]
        and out[at.DETACHED_UNTIL, one] == out[at.DETACHED_UNTIL, other]
        and out[at.KNOWN_ON, one] == out[at.KNOWN_ON, other]
        and out[at.FACE, one] == out[at.FACE, other]
    )


@formula
def compounding_years(bond: Bond) -> float:
    """A yield compounds once a coupon period. Under ACT/360 that is more than 1 / frequency years."""
    if bond.day_count != ACT_360 or not bond.pays_coupons:
        return float(1 / bond.frequency)
    mean_days = bond.period_days if bond.period_days else _DAYS_A_YEAR / bond.frequency
    return float(mean_days / 360)


@formula
def _compound(years: float, rates: Floats, means: Floats, variances: Floats) -> None:
    """Turn continuous rates, and the mean and variance of the time to the flows, into the three figures.

    The yield is in percent, and compounds every `years`.
    """
    percent_a_year = 100 / years
    for day in range(len(rates)):
        rates[day] = math.exp(rates[day] * years)
    for day in range(len(rates)):
        mean = means[day]
        discount = 1 / rates[day]
        variances[day] = (mean * mean + variances[day] + mean * years) * discount * discount
        rates[day] = percent_a_year * (rates[day] - 1)
        means[day] = mean * discount
