"""The loops over bonds and days."""

from indexfarm.bonds.cash import follow_cash
from indexfarm.bonds.records import Records
from indexfarm.bonds.yields import follow_yields
from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import kernel


@kernel
def accrue_bonds(
    bonds: Records,
    events: Records,
    is_open: Flags,
    origin: int,
    days: Integers,
    settlements: Integers,
    out: Floats,
) -> None:
    """Fill `out[bond, figure, day]` up to the yields. No day looks at an event that is not known yet."""
    for row in range(len(bonds)):
        window = bonds[row].window
        follow_cash(bonds[row], events, is_open, origin, days[window], settlements[window], out[row])


@kernel
def solve_bonds(
    bonds: Records, events: Records, settlements: Integers, bids: Floats, flows: Floats, out: Floats
) -> None:
    """Fill in the rest, given `bids[bond, day]`. `flows` is room for the longest bond's cash flows."""
    for row in range(len(bonds)):
        follow_yields(bonds[row], events, settlements[bonds[row].window], bids[row], flows, out[row])
