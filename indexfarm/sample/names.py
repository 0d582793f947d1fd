"""Invented names for companies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexfarm.conventions.arrays import Integers

_STARTS = (
    *("Ald", "Brev", "Cald", "Dorn", "Elv", "Fenn", "Garv", "Halv", "Ister", "Jor", "Kelv", "Lorn"),
    *("Mirr", "Norv", "Osk", "Pell", "Quil", "Rav", "Selk", "Torv", "Ulv", "Vask", "Wend"),
)
_ENDS = ("amere", "enby", "orra", "iston", "avik", "undel", "essa", "oway", "arth", "inor", "ovane")


def company_names(numbers: Integers, trades: Sequence[str]) -> NDArray[Any]:
    """Neighbouring numbers differ in every part of the name."""
    distinct, positions = np.unique(numbers, return_inverse=True)
    names = [
        f"{_STARTS[n % len(_STARTS)]}{_ENDS[n % len(_ENDS)]} {trades[n % len(trades)]}"
        for n in distinct.tolist()
    ]
    return np.array(names, object)[positions]
