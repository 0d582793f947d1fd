"""Sums that are exact, and so the same in any order and any grouping.

Each term is cut into three limbs, which are multiples of 2^24, 2^-9 and 2^-42. What is finer, 1e-13 of a
currency unit at most, is dropped. The limbs of two million terms add up with no rounding. So a sub-index can
be added up from parts of its parent, and a corrected bond taken out of a stored sum and put in again.
"""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from indexfarm.conventions.arrays import Floats

LIMBS = 3
_HIGH_STEP = 2.0**24
_MIDDLE_STEP = 2.0**-9
_LOW_STEP = 2.0**-42
_SHIFT = 1.5 * 2.0**52
"""Adding so many steps to a number, and taking them off again, rounds it to a whole step."""
_LARGEST = 2.0**62
"""Up to here, two floats can hold a sum down to the lowest step."""

Term = TypeVar("Term", float, Floats)


def limbs_of(term: Term) -> tuple[Term, Term, Term]:
    high = (term + _SHIFT * _HIGH_STEP) - _SHIFT * _HIGH_STEP
    rest = term - high
    middle = (rest + _SHIFT * _MIDDLE_STEP) - _SHIFT * _MIDDLE_STEP
    rest = rest - middle
    low = (rest + _SHIFT * _LOW_STEP) - _SHIFT * _LOW_STEP
    return high, middle, low


@dataclass(frozen=True, eq=False)
class Totals:
    """Exact sums, each as a float and what that leaves out."""

    rounded: Floats
    remainders: Floats

    @classmethod
    def of_limbs(cls, limbs: Floats) -> Self:
        """From `[limb, ...]`. Carrying first makes the result depend on the exact sum alone."""
        high, middle, low = limbs
        carry = np.floor(low / _MIDDLE_STEP) * _MIDDLE_STEP
        low = low - carry
        middle = middle + carry
        carry = np.floor(middle / _HIGH_STEP) * _HIGH_STEP
        middle = middle - carry
        high = high + carry
        rounded = (high + middle) + low
        kept_high, kept_middle, kept_low = limbs_of(rounded)
        return cls(rounded, ((high - kept_high) + (middle - kept_middle)) + (low - kept_low))

    def limbs(self) -> Floats:
        return np.asarray(np.add(limbs_of(self.rounded), limbs_of(self.remainders)))

    @property
    def are_exact(self) -> bool:
        """An absurd yield can take a sum out of range. It is then rounded, as any sum of floats is."""
        return bool((np.abs(self.rounded) < _LARGEST).all())
