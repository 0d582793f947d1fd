"""The members' weights at a rebalance (1.5)."""

import math
from collections.abc import Callable
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Floats
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.equity.definition import WeightingRules, cap_can_hold
from indexfarm.methods.fields.caps import cap_factors, capped
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import Fields


def sizes_by_scheme(capitalisation: Floats, rules: WeightingRules) -> Floats:
    """What the weights are in proportion to, for members in rank order."""
    count = len(capitalisation)
    if rules.scheme == "equal":
        return np.ones(count)
    if rules.scheme == "rank":
        return np.array(rules.rank_weights[:count] or range(count, 0, -1), dtype=np.float64)
    return capitalisation


def target_weights(
    sizes: Floats, rules: WeightingRules, day: date, fields: Callable[[], Fields]
) -> tuple[Floats, list[Finding]]:
    """In proportion to the sizes, under every cap. `fields` gives the members', where a cap needs them."""
    if not cap_can_hold(len(sizes), rules.cap):
        raise CalculationError(
            f"The {len(sizes)} members of {day} cannot add up to 100% "
            f"under a weighting.cap of {rules.cap:g}%."
        )
    if not rules.caps:
        return capped(sizes, rules.cap / 100), []
    caps = [Cap(by="id", percent=rules.cap), *rules.caps] if rules.cap < 100 else rules.caps
    members = fields()
    factors, findings = cap_factors(sizes, members.ids, caps, members.as_text(cap.by for cap in caps), day)
    return sizes * factors / math.fsum(sizes.tolist()), findings
