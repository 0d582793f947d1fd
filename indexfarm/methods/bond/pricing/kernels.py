"""The loops over bonds and days."""

import math

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, kernel
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.cash import Records, follow_cash
from indexfarm.methods.bond.pricing.yields import follow_yields


@kernel
def accrue_bonds(bonds: Records, events: Records, is_open: Flags, days: Integers, out: Floats) -> None:
    """Fill `out[bond, figure, day]` up to the yields. No day looks at a later event."""
    for row in range(len(bonds)):
        follow_cash(bonds[row], events, is_open, days, out[row])


@kernel
def solve_bonds(bonds: Records, days: Integers, bids: Floats, flows: Floats, out: Floats) -> None:
    """Fill in the rest, given `bids[bond, day]`. `flows` is room for the longest bond's cash flows."""
    for row in range(len(bonds)):
        follow_yields(bonds[row], days, bids[row], flows, out[row])


@kernel
def add_up(
    figures: Floats,
    bids: Floats,
    ages: Integers,
    currencies: Integers,
    faces: Floats,
    claims: Flags,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Add each bond in turn to `sums[selection, currency, sum x day]`, given `faces[bond, selection]`."""
    days = figures.shape[2]
    terms = scratch.reshape(at.SUMS, days)
    for row in range(len(figures)):
        mine = figures[row]
        for day in range(days):
            left = mine[at.FACE, day]
            value = left * (bids[row, day] + mine[at.ACCRUED, day])
            terms[at.WORTH, day] = value + mine[at.CASH, day]
            terms[at.MARKET_VALUE, day] = value
            terms[at.NOMINAL, day] = 100 * left
            terms[at.COUPONS, day] = 100 * left * mine[at.COUPON, day]
            solved = math.isfinite(mine[at.YIELD, day])
            terms[at.SOLVED, day] = value if solved else 0.0
            terms[at.YIELDS, day] = value * mine[at.YIELD, day] if solved else 0.0
            terms[at.DURATIONS, day] = value * mine[at.DURATION, day] if solved else 0.0
            terms[at.CONVEXITIES, day] = value * mine[at.CONVEXITY, day] if solved else 0.0
            terms[at.COUNT, day] = left > 0
            terms[at.PRICED, day] = left > 0 and ages[row, day] == 0
        for selection in range(faces.shape[1]):
            hundreds = faces[row, selection] / 100
            total = sums[selection, currencies[row]]
            if hundreds > 0:
                _add(total, hundreds, scratch[: at.COUNT * days])
                _add(total[at.COUNT * days :], 1.0, scratch[at.COUNT * days :])
                if claims[row, selection]:
                    _add(total[at.WORTH * days :], hundreds, mine[at.CLAIM])


@formula
def _add(total: Floats, times: float, values: Floats) -> None:
    for position in range(len(values)):
        total[position] += times * values[position]


@kernel
def place_prices(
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
        column = column_of_date[dates[price]]
        age = age_of_date[dates[price]]
        if row >= 0 and age <= all_ages[column, row]:
            all_ages[column, row] = age
            all_bids[column, row] = bids[price]
            crossed[column, row] = asks[price] < bids[price]
            if column == 0:
                first_asks[row] = asks[price]
