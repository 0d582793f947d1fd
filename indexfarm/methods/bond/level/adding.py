"""The loop that adds bonds to the sums of `figures`."""

import math

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, kernel
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.exact import limbs_of

formula(limbs_of)


@kernel
def add_up(
    figures: Floats,
    bids: Floats,
    ages: Integers,
    rows: Integers,
    slots: Integers,
    faces: Floats,
    claims: Flags,
    counted: Flags,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Add each lot, a face of the bond in one of the `rows`, to `sums[slot, limb, sum x day]`."""
    days = figures.shape[2]
    first_count = at.COUNT * days
    terms = scratch.reshape(at.SUMS, days)
    for lot in range(len(rows)):
        row = rows[lot]
        if lot == 0 or row != rows[lot - 1]:
            _write_terms(figures[row], bids[row], ages[row], terms)
        total = sums[slots[lot]]
        hundreds = faces[lot] / 100
        _add(total, 0, hundreds, scratch[:first_count])
        if counted[lot]:
            _add(total, first_count, 1.0, scratch[first_count:])
        if claims[lot]:
            _add(total, at.WORTH * days, hundreds, figures[row, at.CLAIM])


@formula
def market_value(face_left: float, bid: float, accrued: float) -> float:
    """Sections 1.4 and 2.2: a bond counts at its bid plus accrued interest."""
    return face_left * (bid + accrued)


@formula
def _write_terms(figures: Floats, bids: Floats, ages: Integers, terms: Floats) -> None:
    """One bond's part of each sum, per 100 of face."""
    for day in range(len(bids)):
        left = figures[at.FACE, day]
        value = market_value(left, bids[day], figures[at.ACCRUED, day])
        terms[at.WORTH, day] = value + figures[at.CASH, day]
        terms[at.CLEAN_WORTH, day] = left * bids[day] + figures[at.PRINCIPAL, day]
        terms[at.MARKET_VALUE, day] = value
        terms[at.NOMINAL, day] = 100 * left
        terms[at.COUPONS, day] = 100 * left * figures[at.COUPON, day]
        solved = math.isfinite(figures[at.YIELD, day])
        terms[at.SOLVED, day] = value if solved else 0.0
        terms[at.YIELDS, day] = value * figures[at.YIELD, day] if solved else 0.0
        terms[at.DURATIONS, day] = value * figures[at.DURATION, day] if solved else 0.0
        terms[at.CONVEXITIES, day] = value * figures[at.CONVEXITY, day] if solved else 0.0
        terms[at.WORST_YIELDS, day] = value * figures[at.WORST_YIELD, day] if solved else 0.0
        terms[at.WORST_DURATIONS, day] = value * figures[at.WORST_DURATION, day] if solved else 0.0
        terms[at.COUNT, day] = left > 0
        priced = left > 0 and ages[day] == 0
        terms[at.PRICED, day] = priced
        terms[at.UNCHANGED, day] = priced and day > 0 and bids[day] == bids[day - 1]


@formula
def _add(total: Floats, start: int, times: float, values: Floats) -> None:
    highs = total[0, start:]
    middles = total[1, start:]
    lows = total[2, start:]
    for position in range(len(values)):
        high, middle, low = limbs_of(times * values[position])
        highs[position] += high
        middles[position] += middle
        lows[position] += low


@kernel
def place_prices(
    first_date: int,
    codes: Integers,
    row_of_code: Integers,
    dates: Integers,
    column_of_date: Integers,
    age_of_date: Integers,
    bids: Floats,
    asks: Floats,
    all_ages: Integers,
    all_bids: Floats,
    crossed: Flags,
    first_asks: Floats,
) -> None:
    """Put each price in its place in `[day, bond]`, unless a newer one is there."""
    for price in range(len(codes)):
        row = row_of_code[codes[price]]
        column = column_of_date[dates[price] - first_date]
        age = age_of_date[dates[price] - first_date]
        if row >= 0 and age <= all_ages[column, row]:
            all_ages[column, row] = age
            all_bids[column, row] = bids[price]
            crossed[column, row] = asks[price] < bids[price]
            if column == 0:
                first_asks[row] = asks[price]
