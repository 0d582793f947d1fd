"""The loops over bonds and days."""

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import kernel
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
