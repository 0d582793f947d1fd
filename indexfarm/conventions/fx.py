"""Exchange rates between any two currencies, derived from the quoted pairs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats
from indexfarm.conventions.history import NO_HISTORY, histories
from indexfarm.conventions.memory import Memory

_PREFERRED_PIVOTS = {"USD": 0, "EUR": 1}
_REMEMBERED = 400


@dataclass(frozen=True, eq=False)
class Rates:
    """One rate a day. NaN and NaT where no fixing exists yet."""

    values: Floats
    fixed_on: Days
    """The date of the oldest fixing behind each rate."""
    pairs: frozenset[str]
    """The quoted pairs that were used, as BASE/QUOTE."""
    used: Mapping[str, Flags]
    """For each of them, the days whose rate comes from it."""


class FxTable:
    """The spots or the one-month outrights of the fx table."""

    def __init__(self, rows: pa.Table, column: Literal["spot", "forward_1m"] = "spot") -> None:
        self.column = column
        self.memory = Memory(_REMEMBERED)
        """For the rates and findings that one index after another asks for."""
        rows = rows.combine_chunks()
        pairs = pc.binary_join_element_wise(rows["base"], rows["quote"], "/")
        self.quotes = histories(pairs, rows["date"], rows[column])
        """By stored pair, as BASE/QUOTE."""
        self._neighbours: dict[str, set[str]] = {}
        for pair in self.quotes:
            base, quote = pair.split("/")
            self._neighbours.setdefault(base, set()).add(quote)
            self._neighbours.setdefault(quote, set()).add(base)

    def rates(self, base: str, quote: str, days: Days) -> Rates:
        """Units of `quote` per one `base`.

        Each day takes the route whose oldest fixing is the newest. Ties go to the quoted pair, then to
        the cross through USD, then EUR. The choice for a day never looks at later rows.
        """
        if base == quote:
            return Rates(np.ones(len(days)), days, frozenset(), {})
        values = np.full(len(days), np.nan)
        fixed_on = np.full(len(days), NO_DAY)
        pairs: set[str] = set()
        used: dict[str, Flags] = {}
        for route in self._routes(base, quote):
            if (fixed_on == days).all():
                break
            legs = [self._leg(one, other, days) for one, other in pairwise(route)]
            oldest = np.minimum.reduce([leg.fixed_on for leg in legs])
            better = ~np.isnat(oldest) & ~(oldest <= fixed_on)
            if better.any():
                values[better] = np.multiply.reduce([leg.values for leg in legs])[better]
                fixed_on[better] = oldest[better]
                pairs.update(*(leg.pairs for leg in legs))
                used = _rerouted(used, legs, better)
        return Rates(values, fixed_on, frozenset(pairs), used)

    def _leg(self, base: str, quote: str, days: Days) -> Rates:
        names = f"{base}/{quote}", f"{quote}/{base}"
        direct, direct_on = self.quotes.get(names[0], NO_HISTORY).on(days)
        inverse, inverse_on = self.quotes.get(names[1], NO_HISTORY).on(days)
        inverted = ~np.isnat(inverse_on) & ~(inverse_on <= direct_on)
        used = {
            name: on for name, on in zip(names, (~inverted, inverted), strict=True) if name in self.quotes
        }
        return Rates(
            np.where(inverted, 1 / inverse, direct),
            np.where(inverted, inverse_on, direct_on),
            frozenset(used),
            used,
        )

    def _routes(self, base: str, quote: str) -> Iterator[tuple[str, ...]]:
        near_base = self._neighbours.get(base, set())
        near_quote = self._neighbours.get(quote, set())
        if quote in near_base:
            yield base, quote
        for pivot in sorted(near_base & near_quote, key=lambda c: (_PREFERRED_PIVOTS.get(c, 2), c)):
            yield base, pivot, quote
        for first in sorted(near_base - {quote}):
            for second in sorted(self._neighbours[first] & near_quote - {base}):
                if first in _PREFERRED_PIVOTS or second in _PREFERRED_PIVOTS:
                    yield base, first, second, quote


def _rerouted(used: Mapping[str, Flags], legs: list[Rates], better: Flags) -> dict[str, Flags]:
    """The days on which each pair is used, once the days marked `better` take these legs."""
    rerouted = {pair: days & ~better for pair, days in used.items()}
    for leg in legs:
        for pair, days in leg.used.items():
            rerouted[pair] = rerouted.get(pair, np.False_) | (days & better)
    return rerouted
