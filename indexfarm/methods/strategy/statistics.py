"""Sums in a fixed order, so that a day's result does not depend on how many days there are."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.definition import Settings

Window = Annotated[int, Field(ge=2, le=5000)]
Lag = Annotated[int, Field(ge=0, le=250)]


class Volatility(Settings):
    windows: list[Window] = Field(
        [20], min_length=1, description="Numbers of daily returns. The highest volatility among them counts."
    )
    lag: Lag = Field(1, description="A day's volatility ends with the return of this many days before.")
    days_per_year: float = Field(252, gt=0, le=366, description="Annualises the daily variance.")
    divisor: Literal["n-1", "n"] = Field("n-1", description="What the sum of n squares is divided by.")

    @property
    def history(self) -> int:
        """The calculation days needed before a day for all its windows to be full."""
        return max(self.windows) + self.lag


def row_sums(values: Floats) -> Floats:
    """Each day's sum over the columns, from left to right."""
    return np.add.accumulate(values, axis=1)[:, -1]


def trailing_sums(values: Floats, window: int, lag: int) -> Floats:
    """For each row, the sum of the `window` rows that end `lag` before it, or of as many as there are."""
    sums = np.zeros_like(values)
    for back in range(lag, min(lag + window, len(values))):
        sums[back:] += values[: len(values) - back]
    return sums


def realised_volatility(growth: Floats, rule: Volatility) -> Floats:
    """The root of the annualised mean squared log return (H2O 4.1, tactical allocation 3.4).

    `growth` is each day's level over the previous day's, and its first entry is not used. A window that is
    not full yet takes the returns there are. With fewer than two, the result is NaN.
    """
    # NumPy's logarithm differs in the last bit from one processor to another.
    squares = np.array([0.0, *map(math.log, growth[1:].tolist())]) ** 2
    available = np.arange(len(growth)) - rule.lag
    variances = []
    for window in rule.windows:
        count = np.where(available >= 2, np.minimum(available, window), np.nan)
        divisor = count - 1 if rule.divisor == "n-1" else count
        variances.append(rule.days_per_year / divisor * trailing_sums(squares, window, rule.lag))
    return np.asarray(np.sqrt(np.maximum.reduce(variances)))
