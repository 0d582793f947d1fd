"""One flat array of all that the kernels look up by the day."""

import numpy as np

from indexfarm.conventions.arrays import Floats, Integers


class Daily:
    def __init__(self) -> None:
        self._parts: list[Floats | Integers] = [np.zeros(1)]

    def add(self, values: Floats | Integers, first_day: int) -> int:
        """Returns the offset at which, plus a day, that day's value lies."""
        offset = sum(map(len, self._parts)) - first_day
        self._parts.append(values)
        return int(offset)

    def joined(self) -> Floats:
        return np.concatenate(self._parts, dtype=np.float64)
