"""Section 3.2: the rounding of prices and share counts, each by the rules of its own day."""

from typing import Literal

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, as_day
from indexfarm.conventions.rounding import round_half_up
from indexfarm.methods.equity.definition import EquityDefinition


class Rounding:
    def __init__(self, index: EquityDefinition, what: Literal["prices", "shares"]) -> None:
        versions = index.rule_versions()
        self._decimals = [(as_day(one.effective), getattr(one.rules.rounding, what)) for one in versions]
        self.ever_applies = any(decimals is not None for _, decimals in self._decimals)

    def __call__(self, values: Floats, days: Days | np.datetime64) -> Floats:
        """`days` must broadcast to the shape of `values`."""
        (_, first), *later = self._decimals
        result = _rounded(values, first)
        for effective, decimals in later:
            result = np.where(days >= effective, _rounded(values, decimals), result)
        return result


def _rounded(values: Floats, decimals: int | None) -> Floats:
    return values if decimals is None else round_half_up(values, decimals)
