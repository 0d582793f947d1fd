"""The keys of a basket."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from indexfarm.methods.dated_weights import FollowsWeights
from indexfarm.methods.definition import Currency, IndexDefinition, Settings
from indexfarm.methods.schedule import WeightedSchedule

_ROUNDED = 0.11
"""Three weights of 33.3 miss 100 by less than this."""


class Component(Settings):
    weight: float | None = Field(
        None,
        ge=0,
        le=100,
        description="In percent. The weights must add up to 100, give or take 0.1 for rounding. `ID = 60` "
        "is short for it, and 0 drops an inherited component. Leave it out with dated "
        "weights.",
    )
    currency: Currency | None = Field(
        None,
        description="The currency of a component in `series`. An index of the farm has its own. Default: "
        "the basket's.",
    )

    @model_validator(mode="before")
    @classmethod
    def _a_number_is_the_weight(cls, keys: Any) -> Any:
        return {"weight": keys} if isinstance(keys, int | float) else keys


class BasketDefinition(FollowsWeights, IndexDefinition):
    components: dict[str, Component] = Field(
        {}, description="By id or ISIN of an index of the farm, or else by id in `series`."
    )
    schedule: WeightedSchedule = Field(default_factory=WeightedSchedule, description="When it rebalances.")
    fee: float = Field(0, ge=0, le=25, description="In percent a year, taken from the level every day.")
    fee_days: Literal[360, 365] = Field(365, description="The calendar days in the fee's year.")

    @property
    def fixed_weights(self) -> dict[str, float]:
        """In percent. Empty if all its weights are dated."""
        return {name: component.weight for name, component in self.components.items() if component.weight}

    @model_validator(mode="after")
    def _weights_add_up(self) -> Self:
        lacking = [name for name, component in self.components.items() if component.weight is None]
        if len(lacking) == len(self.components):
            return self
        if lacking:
            raise ValueError(f"components.{lacking[0]} needs a weight, as the others have one")
        total = math.fsum(self.fixed_weights.values())
        if abs(total - 100) > _ROUNDED:
            hint = "They are in percent" if total < 2 else "To drop an inherited one, give it a weight of 0"
            raise ValueError(f"the weights of components add up to {total:g}, not 100. {hint}")
        return self
