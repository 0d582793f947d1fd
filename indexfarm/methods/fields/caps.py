"""Caps on the weight of groups of securities."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import TextColumn, Values, sums_by

_TOLERANCE = 1e-14
"""Of a weight over its cap. Several caps only approach the weights at which all hold."""
_MOST_ROUNDS = 5_000


def cap_factors(
    amounts: Floats, ids: TextColumn, caps: Sequence[Cap], columns: Mapping[str, TextColumn], day: date
) -> tuple[Floats, list[Finding]]:
    """What to multiply each amount by, so that every cap holds and the total stays. Exactly 1 if none binds.

    Each cap is applied in turn, in the order given, until all hold. `columns` has each cap's field. Give the
    securities in id order, since sums depend on their order.
    """
    factors = np.ones(len(amounts))
    held = np.flatnonzero(amounts > 0)
    if not caps or not len(held):
        return factors, []
    weights = amounts[held] / amounts[held].sum()
    groupings = []
    findings: list[Finding] = []
    for cap in caps:
        codes, _ = Values.of(columns[cap.by].take(held)).groups()
        findings += _without_value(cap, ids.take(held[codes < 0]), weights[codes < 0], day)
        groupings.append(_with_missing_placed(cap, codes))
        _require_room(cap, groupings[-1], day)
    # Securities that share every group move together, so the rounds go over such cells.
    cells = np.zeros(len(held), np.int64)
    for groups in groupings:
        _, first, cells = np.unique(
            cells * (groups.max() + 1) + groups, return_index=True, return_inverse=True
        )
    by_cell = _repeated(sums_by(cells, weights), caps, [groups[first] for groups in groupings], day)
    factors[held] = by_cell[cells]
    return factors, findings


def cap_warnings(caps: Sequence[Cap]) -> list[str]:
    """For a definition: 0.03 is far more often a fraction than a cap that 3,334 groups could meet."""
    return [
        f"weighting.caps are in percent: {cap.describe()} needs {math.ceil(100 / cap.percent):,} groups."
        for cap in caps
        if cap.percent <= 0.5
    ]


def capped(sizes: Floats, limit: float) -> Floats:
    """Weights by size. What exceeds the limit goes pro rata to the rest, until none does."""
    weights = np.full(len(sizes), limit)
    free = np.ones(len(sizes), np.bool_)
    while free.any():
        left = 1 - limit * (len(sizes) - int(free.sum()))
        weights[free] = sizes[free] / math.fsum(sizes[free].tolist()) * left
        over = weights > limit
        if not over.any():
            break
        weights[over] = limit
        free[over] = False
    return weights


def _repeated(weights: Floats, caps: Sequence[Cap], groupings: Sequence[Integers], day: date) -> Floats:
    factors = np.ones(len(weights))
    for _ in range(_MOST_ROUNDS):
        all_held = True
        for cap, groups in zip(caps, groupings, strict=True):
            totals = sums_by(groups, weights * factors)
            if totals.max() > cap.percent / 100 + _TOLERANCE:
                all_held = False
                factors = factors * (capped(totals, cap.percent / 100) / totals)[groups]
        if all_held:
            return factors
        if factors.min() < 1e-100:  # The caps push a group out of the index, and still do not hold.
            break
    raise CalculationError(
        f"The caps of {' and '.join(cap.describe() for cap in caps)} cannot be met together on {day}. "
        "Raise one in weighting.caps, or admit more securities."
    )


def _with_missing_placed(cap: Cap, codes: Integers) -> Integers:
    missing = codes < 0
    first_free = codes.max() + 1
    own_groups = first_free + np.cumsum(missing) - 1
    return np.where(missing, own_groups if cap.missing == "alone" else first_free, codes)


def _require_room(cap: Cap, groups: Integers, day: date) -> None:
    count = int(groups.max()) + 1
    if count * cap.percent < 100 - 1e-12:
        raise CalculationError(
            f"The cap of {cap.describe()} cannot be met on {day}: the members have {count} "
            f"value{'s' * (count != 1)} of {cap.by}, which could weigh only {count * cap.percent:g}% in all. "
            "Raise it in weighting.caps, or admit more securities."
        )


def _without_value(cap: Cap, ids: pa.Array, weights: Floats, day: date) -> Iterator[Finding]:
    if not len(ids) or cap.missing == "alone":
        return
    others = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
    lack = f"No {cap.by} is known on {day} for {ids[0]}{others}, with {weights.sum():.2%} of the weight."
    if cap.missing == "fail":
        raise CalculationError(f"{lack} The cap of {cap.describe()} needs one.")
    message = f"{lack} The cap of {cap.describe()} takes them as one group."
    yield Finding(day, Check.MISSING_TERMS, message, id=str(ids[0]), value=len(ids))
