"""Commercial rounding."""

from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np

from indexfarm.conventions.arrays import Floats

_WIDE = Context(prec=400)


def round_half_up(values: Floats, decimals: int) -> Floats:
    """Round as a reader of the printed number would: 1.005 gives 1.01, though its double is below 1.005."""
    values = np.asarray(values, dtype=np.float64)
    scale = 10.0**decimals
    scaled = np.abs(values) * scale
    rounded = np.array(np.copysign(np.floor(scaled + 0.5), values) / scale)
    with np.errstate(invalid="ignore"):
        near_tie = np.abs(scaled - np.floor(scaled) - 0.5) <= 4 * np.spacing(scaled)
    unit = Decimal(1).scaleb(-decimals)
    for position in np.flatnonzero(near_tie):
        printed = Decimal(repr(float(values.flat[position])))
        rounded.flat[position] = float(printed.quantize(unit, ROUND_HALF_UP, _WIDE))
    rounded += 0.0  # A negative zero would print as -0.00.
    return rounded
