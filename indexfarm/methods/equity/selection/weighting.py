"""The members' weights at a rebalance (1.5)."""

from collections.abc import Callable
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.equity.definition import WeightingRules
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.weighting.stages import Weighted, weigh


def weigh_members(
    capitalisation: Floats,
    stated: Floats | None,
    rules: WeightingRules,
    fields: Callable[[], Fields],
    day: date,
) -> Weighted:
    """The members are in rank order. `stated` are a client's own weights, which overrule the scheme."""
    count = len(capitalisation)
    if stated is not None:
        sizes = stated
    elif rules.scheme == "equal":
        sizes = np.ones(count)
    elif rules.scheme == "rank":
        sizes = np.array(rules.rank_weights[:count] or range(count, 0, -1), dtype=np.float64)
    else:
        sizes = capitalisation
    return weigh(sizes, rules, fields, day, rules.cap)
