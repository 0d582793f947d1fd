"""The loops over bonds and days."""

import math

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import formula, kernel
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.cash import follow_cash
from indexfarm.methods.bond.pricing.records import Records
from indexfarm.methods.bond.pricing.yields import follow_yields


@kernel
def accrue_bonds(
    bonds: Records, events: Records, is_open: Flags, days: Integers, settlements: Integers, out: Floats
) -> None:
    """Fill `out[bond, figure, day]` up to the yields. No day looks at an event that is not known yet."""
    for row in range(len(bonds)):
        follow_cash(bonds[row], events, is_open, days, settlements, out[row])


@kernel
def solve_bonds(
    bonds: Records, events: Records, settlements: Integers, bids: Floats, flows: Floats, out: Floats
) -> None:
    """Fill in the rest, given `bids[bond, day]`. `flows` is room for the longest bond's cash flows."""
    for row in range(len(bonds)):
        follow_yields(bonds[row], events, settlements, bids[row], flows, out[row])


@kernel
def add_up(
    figures: Floats,
    bids: Floats,
    ages: Integers,
    currencies: Integers,
    faces: Floats,
    claims: Flags,
    counted: Flags,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Add each bond in turn to `sums[selection, currency, sum x day]`, given `faces[bond, selection]`."""
    days = figures.shape[2]
    first_count = at.COUNT * days
    terms = scratch.reshape(at.SUMS, days)
    for row in range(len(figures)):
        _write_terms(figures[row], bids[row], ages[row], terms)
        for selection in range(faces.shape[1]):
            hundreds = faces[row, selection] / 100
            total = sums[selection, currencies[row]]
            if hundreds > 0:
                _add(total, hundreds, scratch[:first_count])
                if counted[row, selection]:
                    _add(total[first_count:], 1.0, scratch[first_count:])
                if claims[row, selection]:
                    _add(total[at.WORTH * days :], hundreds, figures[row, at.CLAIM])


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
