"""Meets caps on the weight of groups, and a limit on the large groups together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import Fields, sums_by
from indexfarm.methods.weighting.settings import Concentration

_TOLERANCE = 1e-14
"""Of a weight over its cap. Several caps only approach the weights at which all hold."""
_ON_THE_LIMIT = 1e-12
"""Groups that were cut to one limit count as equal, and four of 10% as 40%."""
_MOST_ROUNDS = 5_000


@dataclass(frozen=True, eq=False)
class Groups:
    """The members' groups under one cap."""

    cap: Cap
    codes: Integers
    limits: Floats
    """By group, as fractions."""
    findings: list[Finding]

    @classmethod
    def of(cls, cap: Cap, fields: Fields, held: Integers, weights: Floats, day: date) -> Self:
        """`held` are the rows of `fields` that have the `weights`."""
        codes, _ = fields[cap.by].take(held).groups()
        missing = codes < 0
        findings = list(_without_value(cap, fields.ids.take(held[missing]), weights[missing], day))
        own_groups = np.cumsum(missing) if cap.missing == "alone" else 1
        codes = np.where(missing, codes.max() + own_groups, codes)
        return cls(cap, codes, np.full(codes.max() + 1, cap.percent / 100), findings)


def capped(sizes: Floats, limit: float | Floats) -> Floats:
    """Weights by size. What exceeds its limit goes pro rata to the rest, until none does."""
    limits = np.broadcast_to(limit, sizes.shape)
    weights = limits.astype(np.float64)
    free = np.ones(len(sizes), np.bool_)
    while free.any():
        left = 1 - math.fsum(limits[~free].tolist())
        weights[free] = sizes[free] / math.fsum(sizes[free].tolist()) * left
        over = weights > limits
        if not over.any():
            break
        weights[over] = limits[over]
        free[over] = False
    return weights


def _scales(totals: Floats, limits: Floats) -> Floats:
    """What caps each total. All that stay free get the same bits, as bonds are added up by their factor."""
    weights = capped(totals, limits)
    scales = weights / totals
    free = weights < limits
    if free.any():
        scales[free] = math.fsum(weights[free].tolist()) / math.fsum(totals[free].tolist())
    return scales


def cap_factors(weights: Floats, groupings: Sequence[Groups], day: date) -> Floats:
    """What to multiply each weight by, so that every cap holds and they add up to 1. 1 if none binds.

    Each cap is applied in turn, in the order given, until all hold.
    """
    # Securities that share every group move together, so the rounds go over such cells.
    cells = np.zeros(len(weights), np.int64)
    for groups in groupings:
        _require_room(groups, day)
        _, first, cells = np.unique(
            cells * len(groups.limits) + groups.codes, return_index=True, return_inverse=True
        )
    by_cell = sums_by(cells, weights)
    factors = np.ones(len(by_cell))
    for _ in range(_MOST_ROUNDS):
        broken = []
        for groups in groupings:
            codes = groups.codes[first]
            totals = sums_by(codes, by_cell * factors)
            if (totals > groups.limits + _TOLERANCE).any():
                broken.append(f"a group by {groups.cap.by} still weighs {_worst(totals, groups.limits):.2%}")
                factors = factors * _scales(totals, groups.limits)[codes]
        if not broken:
            return np.asarray(factors[cells])
        if factors.min() < 1e-100:  # The caps push a group out of the index, and still do not hold.
            break
    raise CalculationError(
        f"The caps of {' and '.join(groups.cap.describe() for groups in groupings)} cannot be met together "
        f"on {day}: once the others are met, {broken[0]}. Raise one in weighting, or admit more securities."
    )


def concentration_factors(
    weights: Floats, rule: Concentration, groups: Groups, caps: Sequence[Groups], day: date
) -> Floats:
    """As `cap_factors`. `groups` are those of `rule.cap`, and the other `caps` go on holding.

    From the largest down, the groups over `above` keep their weight while they add up to no more than
    `total`. The others among them are capped at `above`. That is repeated until none is left to cap.
    """
    _require_room_for_large(rule, len(groups.limits), day)
    before = sums_by(groups.codes, weights)
    limits = groups.limits.copy()
    factors = np.ones(len(weights))
    while True:
        limited = Groups(groups.cap, groups.codes, limits, [])
        factors = factors * cap_factors(weights * factors, [limited, *caps], day)
        totals = sums_by(groups.codes, weights * factors)
        order = np.lexsort((-before, -np.round(totals / _ON_THE_LIMIT)))
        large = order[totals[order] > rule.above / 100 + _ON_THE_LIMIT]
        beyond = large[np.cumsum(totals[large]) > rule.total / 100 + _ON_THE_LIMIT]
        if not len(beyond):
            return factors
        limits[beyond] = rule.above / 100
        if math.fsum(limits.tolist()) < 1 - _ON_THE_LIMIT:
            small = int((limits < groups.limits).sum())
            raise _too_concentrated(rule, len(limits), day, len(limits) - small, 100 * float(limits.sum()))


def _worst(totals: Floats, limits: Floats) -> float:
    return float(totals[np.argmax(totals - limits)])


def _require_room(groups: Groups, day: date) -> None:
    count = len(groups.limits)
    cap = groups.cap
    if count * cap.percent < 100 - 1e-12:
        raise CalculationError(
            f"The cap of {cap.describe()} cannot be met on {day}: the members have {count} "
            f"value{'s' * (count != 1)} of {cap.by}, which could weigh only {count * cap.percent:g}% in all. "
            "Raise it in weighting.caps, or admit more securities."
        )


def _require_room_for_large(rule: Concentration, count: int, day: date) -> None:
    large = np.arange(count + 1)
    room = np.minimum(large * rule.max, rule.total) + (count - large) * rule.above
    if room.max() < 100 - 1e-12:
        raise _too_concentrated(rule, count, day, int(room.argmax()), float(room.max()))


def _too_concentrated(
    rule: Concentration, count: int, day: date, large: int, room: float
) -> CalculationError:
    return CalculationError(
        f"The limit of {rule.describe()} cannot be met on {day}: the members have {count} "
        f"value{'s' * (count != 1)} of {rule.by}. With {large} above {rule.above:g}% and {count - large} at "
        f"{rule.above:g}%, they could weigh only {room:g}% in all. "
        "Raise it in weighting.concentration, or admit more securities."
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
