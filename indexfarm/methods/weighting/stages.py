"""From a scheme's sizes to the weights of a rebalance: the tilt, then the caps, then the concentration."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache

import numpy as np

from indexfarm.conventions.arrays import Floats
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.explanation import Term
from indexfarm.methods.fields.rules import matches
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.weighting.limits import Groups, cap_factors, capped, concentration_factors
from indexfarm.methods.weighting.settings import Tilt, Weighting

STAGES = {
    "scheme_weight": "by the scheme",
    "tilted_weight": "after the tilt",
    "capped_weight": "after the caps",
    "limited_weight": "after the concentration limit",
}
"""In order, by the name of the column that `screen` shows."""


@dataclass(eq=False)
class Weighted:
    stages: dict[str, Floats]
    """The weights after each of the STAGES that the rules have. The last are the result."""
    factors: Floats
    """What all the stages multiply a size by, so that the total stays. Exactly 1 if none had an effect."""
    findings: list[Finding] = field(default_factory=list)

    @property
    def weights(self) -> Floats:
        return next(reversed(self.stages.values()))

    @property
    def shown(self) -> dict[str, Floats]:
        """A scheme alone has nothing to show but its result."""
        return self.stages if len(self.stages) > 1 else {}


def weigh(
    sizes: Floats, rules: Weighting, fields: Callable[[], Fields], day: date, member_cap: float = 100
) -> Weighted:
    """`sizes` are what the scheme weights by, in a fixed order, since sums depend on it.

    `fields` gives those of the same securities, where a stage needs them. `member_cap` is in percent.
    """
    fields = cache(fields)
    total = math.fsum(sizes.tolist())
    result = Weighted({"scheme_weight": sizes / total}, np.ones(len(sizes)))

    def add(stage: str, factors: Floats) -> None:
        result.factors[held] *= factors
        result.stages[stage] = sizes * result.factors / total

    def current() -> Floats:
        amounts = (sizes * result.factors)[held]
        return np.asarray(amounts / amounts.sum())

    held = np.flatnonzero(sizes > 0)
    if rules.tilt:
        add(
            "tilted_weight",
            _scaled_back(tilt_factors(rules.tilt, fields())[held], sizes[held], rules.tilt, day),
        )
        held = held[result.factors[held] > 0]
    _require_members(len(held), member_cap, day)
    caps = [Cap(by="id", percent=member_cap), *rules.caps] if member_cap < 100 else rules.caps
    if member_cap < 100 and not rules.all_caps():
        # One cap on single members is met in one pass, and exactly.
        weights = np.zeros(len(sizes))
        weights[held] = capped((sizes * result.factors)[held], member_cap / 100)
        add("capped_weight", weights[held] / current())
        result.stages["capped_weight"] = weights
        return result
    groupings = [Groups.of(cap, fields(), held, current(), day) for cap in caps]
    result.findings += [finding for groups in groupings for finding in groups.findings]
    if groupings:
        add("capped_weight", cap_factors(current(), groupings, day))
    if rules.concentration:
        groups = Groups.of(rules.concentration.cap, fields(), held, current(), day)
        result.findings += groups.findings
        add("limited_weight", concentration_factors(current(), rules.concentration, groups, groupings, day))
    return result


def tilt_factors(tilt: Tilt, fields: Fields) -> Floats:
    """Each security's, as the definition states it."""
    values = fields[tilt.field]
    if tilt.factors:
        by_value = np.full(len(values.distinct), tilt.default, np.float64)
        for listed, factor in tilt.listed():
            by_value[matches(tilt.field, values, [listed])] = factor
    else:
        by_value = np.where(values.not_stated, tilt.default, values.numbers)
    factors: Floats = values.spread(by_value, tilt.default)
    unusable = np.flatnonzero(~(factors >= 0))[:1]
    if len(unusable):
        raise CalculationError(
            f"The tilt needs the {tilt.field} as a number of 0 or more, but that of "
            f"{fields.ids.take(unusable)[0]} is '{values.written(unusable)[0]}'. Correct the value, or give "
            "each value its factor in weighting.tilt.factors."
        )
    return factors


def stage_terms(ids: Sequence[str], stages: Mapping[str, Floats], day: date) -> Iterator[Term]:
    """For `explain`: what each stage made of each weight."""
    for place, id in enumerate(ids):
        for stage, weights in stages.items():
            meaning = f"Its weight for the rebalance of {day}, {STAGES[stage]}"
            yield Term(f"{stage} {id}", float(weights[place]), meaning)


def _scaled_back(factors: Floats, sizes: Floats, tilt: Tilt, day: date) -> Floats:
    tilted = math.fsum((sizes * factors).tolist())
    if not tilted:
        raise CalculationError(
            f"The tilt by {tilt.field} gives each of the {len(sizes):,} members of {day} a factor of 0."
        )
    return factors * (math.fsum(sizes.tolist()) / tilted)


def _require_members(count: int, cap_percent: float, day: date) -> None:
    if not cap_can_hold(count, cap_percent):
        raise CalculationError(
            f"The {count} members of {day} cannot add up to 100% under a weighting.cap of {cap_percent:g}%."
        )


def cap_can_hold(members: int, cap_percent: float) -> bool:
    return members * cap_percent >= 100 - 1e-9
