"""What is to be said of a bond that can be valued all the same."""

import numpy as np

from indexfarm.conventions.arrays import Flags
from indexfarm.conventions.columns import Remark, Value


class Doubt(Remark):
    """Of some cells of `[bond, day]`. `columns` has each bond's first."""

    def __init__(self, cells: Flags, sentence: str, *values: Value) -> None:
        super().__init__(np.asarray(cells.any(axis=1)), sentence, *values)
        self.columns = cells.argmax(axis=1)
