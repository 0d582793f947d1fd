"""A bond's yield, modified duration and convexity, to maturity and to worst, day by day."""

import math
from typing import NamedTuple

from indexfarm.bonds import figures as at
from indexfarm.bonds.flows import (
    AMOUNT,
    REPAID,
    YEARS,
    Repayment,
    Viewpoint,
    list_flows,
    periods_of_average_life,
    viewpoint,
    within_average_life,
)
from indexfarm.bonds.indexation import ASSUMED_INFLATION
from indexfarm.bonds.periods import period_of
from indexfarm.bonds.records import ADVANCE, FIXED, LAGGED_INDEX, Bond, Call, Records
from indexfarm.bonds.solver import (
    approach,
    cumulants,
    exact_fall,
    first_guess,
    mean_time,
    mixed,
    moments,
    solve,
    within_reach,
)
from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.conventions.compiled import formula, inlined, kernel
from indexfarm.conventions.daycounts import ACT_360, BUS_252

_DAYS_A_YEAR = 365.25
_TO_WORST = at.YIELDS - at.WORST_YIELD
_SURE_DISCOUNT = 99.0
_HIGHEST_ORDINARY_COUPON = 25.0
"""Between coupon dates, a bond that yields its coupon is priced below par: by under 1, up to this coupon."""
_MOST_STEPS = 50
_MARGIN_ERROR = 2e-8


class Priced(NamedTuple):
    """One bond on its days. `prices` are clean, and as quoted."""

    periods: Records
    events: Records
    daily: Floats
    settlements: Integers
    prices: Floats
    accruals: Floats
    rates: Floats


@kernel
def solve_yields(
    bonds: Records,
    periods: Records,
    events: Records,
    calls: Records,
    daily: Floats,
    all_settlements: Integers,
    prices: Floats,
    accruals: Floats,
    rates: Floats,
    flows: Floats,
    trial: Floats,
    out: Floats,
) -> None:
    """Fill `out[bond, figure, day]`, with NaN where no yield gives the price.

    `flows` is room for three lists of the longest bond's cash flows, and `trial` for one bond's figures.
    Until its switch to a floating rate, a bond counts as repaid on that day.
    """
    for row in range(len(bonds)):
        bond = bonds[row]
        settlements = all_settlements[bond.window]
        priced = Priced(
            periods, events, daily, settlements, prices[row], accruals[row], rates[bond.floating_row]
        )
        own = out[row]
        start = 0
        while start < len(settlements):
            final = Repayment(bond.maturity, 1.0, bond.redemption)
            stop = len(settlements)
            if settlements[start] < bond.switch < bond.maturity:
                final = Repayment(bond.switch, 1.0, 100.0)
                stop = _first_from(settlements, start, stop, final.day)
            _yields_to(final, bond, priced, start, stop, flows, own)
            for figure in range(_TO_WORST):
                for day in range(start, stop):
                    own[at.WORST_YIELD + figure, day] = own[figure, day]
            for call in range(bond.first_call, bond.end_of_calls):
                if _may_be_worse(bond, calls[call].price, prices[row]):
                    _try_call(calls[call], final.day, bond, priced, start, stop, flows, trial, own)
            start = stop


@formula
def _first_from(settlements: Integers, start: int, stop: int, day: int) -> int:
    while start < stop and settlements[start] < day:
        start += 1
    return start


@formula
def _may_be_worse(bond: Bond, call_price: float, prices: Floats) -> bool:
    """A plain bond at a discount yields more the sooner it is repaid, which saves solving for its call."""
    is_plain = bond.first_event == bond.end_of_events and bond.setting == FIXED
    if not is_plain or call_price < max(bond.redemption, 100.0) or bond.coupon > _HIGHEST_ORDINARY_COUPON:
        return True
    highest = 0.0
    for price in prices:
        highest = max(highest, price)
    return highest >= _SURE_DISCOUNT


@formula
def _try_call(
    call: Call,
    end: int,
    bond: Bond,
    priced: Priced,
    start: int,
    stop: int,
    flows: Floats,
    trial: Floats,
    out: Floats,
) -> None:
    """On its date while that is the notice away, and then at the notice while it can be exercised."""
    while start < stop:
        day = max(call.day, priced.settlements[start] + bond.notice)
        if day >= min(call.until, end):
            return
        alike = _first_from(priced.settlements, start, stop, day - bond.notice + 1)
        _yields_to(Repayment(day, 1.0, call.price), bond, priced, start, alike, flows, trial)
        for column in range(start, alike):
            if trial[at.YIELD, column] < out[at.WORST_YIELD, column]:
                for figure in range(_TO_WORST):
                    out[at.WORST_YIELD + figure, column] = trial[figure, column]
        start = alike


@formula
def _yields_to(
    final: Repayment, bond: Bond, priced: Priced, first: int, end: int, flows: Floats, out: Floats
) -> None:
    """For the days from `first` to `end`. Days with the same flows and a near price share one expansion."""
    accruals = priced.accruals
    logs = out[at.YIELD]
    for day in range(first, end):
        dirty = priced.prices[day] + accruals[at.ACCRUED, day]
        solvable = dirty > 0 and accruals[at.FACTOR, day] > 0 and priced.settlements[day] < final.day
        logs[day] = math.log(dirty) if solvable else math.nan
        out[at.MARGIN, day] = math.nan
    start = first
    while start < end:
        stop = start if math.isnan(logs[start]) else _solve_from(final, bond, priced, start, end, flows, out)
        if stop == start:
            for figure in range(at.WORST_YIELD):
                out[figure, start] = math.nan
        start = max(stop, start + 1)
    # The real rate of a linker that is quoted in money is the rate less the inflation that its flows assume.
    inflation = math.log1p(ASSUMED_INFLATION) if bond.indexation == LAGGED_INDEX else 0.0
    means, variances = out[at.DURATION], out[at.CONVEXITY]
    _compound(compounding_years(bond), inflation, logs[first:end], means[first:end], variances[first:end])


@formula
def _solve_from(
    final: Repayment, bond: Bond, priced: Priced, start: int, end: int, flows: Floats, out: Floats
) -> int:
    """Solve as many days as one expansion serves, for their continuous rates. Returns the day after them."""
    accruals = priced.accruals
    waits = accruals[at.TO_COUPON]
    logs, means, variances = out[at.YIELD], out[at.DURATION], out[at.CONVEXITY]
    seen = viewpoint(accruals, priced.rates, start, priced.settlements[start])
    period = priced.periods[period_of(bond, priced.periods, seen.settlement)]
    periods = periods_of_average_life(bond, waits[start])
    last = within_average_life(bond, period, periods, final)
    count = list_flows(bond, priced.periods, priced.events, priced.daily, seen, last, flows[0])
    span, life = _span_and_life(flows[0], count)
    guess = first_guess(accruals[at.COUPON, start], priced.prices[start], waits[start] + span)
    near = approach(flows[0], count, span, guess, waits[start], logs[start])
    stop = start
    while (
        stop < end
        and (period.setting != FIXED or within_reach(near, span, waits[stop], logs[stop]))
        and _same_flows(accruals, start, stop)
        and periods_of_average_life(bond, waits[stop]) == periods
    ):
        stop += 1
    if period.setting == FIXED:
        solve(near, waits[start:stop], logs[start:stop], means[start:stop], variances[start:stop])
    else:
        stop = _solve_floating(bond, priced, seen, last, near.rate, span, start, stop, flows, out)
    stretch = 360 / _DAYS_A_YEAR if bond.day_count == ACT_360 else 1.0
    for day in range(start, stop):
        out[at.END, day] = last.day
        out[at.END_PRICE, day] = last.price
        out[at.LIFE, day] = (waits[day] + life) * stretch
    return stop


@formula
def _solve_floating(
    bond: Bond,
    priced: Priced,
    seen: Viewpoint,
    last: Repayment,
    rate: float,
    span: float,
    start: int,
    stop: int,
    flows: Floats,
    out: Floats,
) -> int:
    """The flows change each day, but are linear in the current and the later rate, and so are their moments.

    The price moves with rates only until the next reset, so the duration runs to that.
    """
    today, settlement, ex_dividend, current, later = seen
    count = in_period = 0
    for moved in range(1, 3):
        other = Viewpoint(today, settlement, ex_dividend, current + (moved == 1), later + (moved == 2))
        count = list_flows(bond, priced.periods, priced.events, priced.daily, other, last, flows[moved])
        for flow in range(count):
            flows[moved, flow, AMOUNT] -= flows[0, flow, AMOUNT]
            if moved == 1 and flows[1, flow, AMOUNT] != 0:
                in_period = flow + 1
    base = moments(flows[0], count, rate)
    of_current = moments(flows[1], in_period, rate)
    of_later = moments(flows[2], count, rate)
    waits = priced.accruals[at.TO_COUPON]
    logs, means, variances = out[at.YIELD], out[at.DURATION], out[at.CONVEXITY]
    years = compounding_years(bond)
    for day in range(start, stop):
        rise = priced.rates[at.EXPECTED, day] - current
        later_rise = priced.rates[at.PROJECTED, day] - later
        near = cumulants(rate, mixed(mixed(base, of_current, rise), of_later, later_rise))
        if not within_reach(near, span, waits[day], logs[day]):
            stop = day
            break
        fall = exact_fall(near, waits[day], logs[day])
        logs[day] = rate - fall
        to_reset = waits[day] if bond.setting == ADVANCE else 1 / _DAYS_A_YEAR
        means[day] = min(waits[day] + mean_time(near, fall), to_reset)
        variances[day] = 0.0
    for day in range(start, stop):
        out[at.MARGIN, day] = logs[day] * (1 + logs[day] * years / 2 * (1 + logs[day] * years / 3))
    _solve_margins(priced, seen, flows, count, span, start, stop, out)
    return stop


@formula
def _solve_margins(
    priced: Priced,
    seen: Viewpoint,
    flows: Floats,
    count: int,
    span: float,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """The reference rate plus the discount margin is simple in each period, and discounts to the price.

    Newton's method starts from the guesses in MARGIN, and takes the days side by side, which is quicker.
    Three figures that are written later serve as room.
    """
    rates = out[at.MARGIN, start:stop]
    balances, slopes, errors = (
        out[at.END, start:stop],
        out[at.END_PRICE, start:stop],
        out[at.LIFE, start:stop],
    )
    waits = priced.accruals[at.TO_COUPON, start:stop]
    expected, projected = priced.rates[at.EXPECTED, start:stop], priced.rates[at.PROJECTED, start:stop]
    for day in range(len(rates)):
        errors[day] = math.inf
    for _ in range(_MOST_STEPS):
        for day in range(len(rates)):
            balances[day] = priced.prices[start + day] + priced.accruals[at.ACCRUED, start + day]
            slopes[day] = 0.0
        for flow in range(count):
            between, fixed = flows[0, flow, YEARS], flows[0, flow, AMOUNT]
            of_current, of_later = flows[1, flow, AMOUNT], flows[2, flow, AMOUNT]
            for day in range(len(rates)):
                years = between + (waits[day] if flow == 0 else 0.0)
                paid = fixed + (expected[day] - seen.current_rate) * of_current
                paid += (projected[day] - seen.later_rate) * of_later
                growth = 1 + rates[day] * years
                slopes[day] = slopes[day] * growth + balances[day] * years
                balances[day] = balances[day] * growth - paid
        unsolved = 0
        for day in range(len(rates)):
            if not errors[day] < _MARGIN_ERROR:  # So that no day's result depends on the others.
                step = balances[day] / slopes[day]
                rates[day] -= step
                errors[day] = step * step * span
                unsolved += not errors[day] < _MARGIN_ERROR
        if not unsolved:
            break
    for day in range(len(rates)):
        margin = 10_000 * rates[day] - 100 * priced.rates[at.REFERENCE, start + day]
        rates[day] = margin if errors[day] < _MARGIN_ERROR else math.nan


@formula
def _span_and_life(flows: Floats, count: int) -> tuple[float, float]:
    """The years from the first flow to the last, and from the next coupon date to the mean repayment."""
    span = life = 0.0
    for flow in range(1, count):
        span += flows[flow, YEARS]
        life += span * flows[flow, REPAID]
    return span, life + flows[0, YEARS]


@inlined
def _same_flows(accruals: Floats, one: int, other: int) -> bool:
    return bool(
        accruals[at.DUE, one] == accruals[at.DUE, other]
        and accruals[at.EX_DIVIDEND_UNTIL, one] == accruals[at.EX_DIVIDEND_UNTIL, other]
        and accruals[at.KNOWN_ON, one] == accruals[at.KNOWN_ON, other]
        and accruals[at.FACTOR, one] == accruals[at.FACTOR, other]
    )


@formula
def compounding_years(bond: Bond) -> float:
    """A yield compounds once a coupon period, which under ACT/360 is more than 1 / frequency years.

    That of a pool with a speed compounds twice a year, and one on business days once.
    """
    if bond.loans_end:
        return 0.5
    if bond.day_count == BUS_252:
        return 1.0
    if bond.day_count != ACT_360 or not bond.pays_coupons:
        return float(1 / bond.frequency)
    mean_days = bond.period_days if bond.period_days else _DAYS_A_YEAR / bond.frequency
    return float(mean_days / 360)


@formula
def _compound(years: float, inflation: float, rates: Floats, means: Floats, variances: Floats) -> None:
    """Turn continuous rates, and the mean and variance of the time to the flows, into the three figures.

    The yield is in percent, and compounds every `years`.
    """
    percent_a_year = 100 / years
    for day in range(len(rates)):
        rates[day] = math.exp((rates[day] - inflation) * years)
    for day in range(len(rates)):
        mean = means[day]
        discount = 1 / rates[day]
        variances[day] = (mean * mean + variances[day] + mean * years) * discount * discount
        rates[day] = percent_a_year * (rates[day] - 1)
        means[day] = mean * discount
