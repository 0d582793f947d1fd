"""The keys of `weighting` that are the same for bonds and shares."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexfarm.methods.definition import Settings
from indexfarm.methods.fields.settings import Cap, FieldName, FieldRule, Value

Factor = Annotated[float, Field(ge=0, le=1e6)]


class Tilt(Settings):
    field: FieldName = Field(description="A column of the terms, or an attribute.")
    factors: dict[str, Factor] = Field(
        {},
        description="What the weight of each value is multiplied by. 0 leaves a security out. "
        "Default: the value itself, which must be a number.",
    )
    default: Factor = Field(1, description="The factor of a value that is not listed, or is missing.")

    def listed(self) -> Iterator[tuple[Value, float]]:
        """Each value with its factor. A key in TOML is text, also where it stands for a number or a flag."""
        for key, factor in self.factors.items():
            if re.fullmatch(r"-?\d+(\.\d+)?", key):
                yield float(key), factor
            else:
                yield {"true": True, "false": False}.get(key.lower(), key), factor


class Concentration(Settings):
    by: FieldName = Field("issuer", description="The field whose values are the groups.")
    max: float = Field(gt=0, le=100, description="The most that one group may weigh, in percent.")
    above: float = Field(gt=0, le=100, description="A group that weighs more than this is a large one.")
    total: float = Field(gt=0, le=100, description="The most that the large groups may weigh together.")
    missing: Literal["together", "alone", "fail"] = Field(
        "together", description="Securities with no value: one group, a group each, or an error."
    )

    @property
    def cap(self) -> Cap:
        return Cap(by=self.by, percent=self.max, missing=self.missing)

    def describe(self) -> str:
        return f"{self.above:g}/{self.max:g}/{self.total:g} by {self.by}"

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if not self.above <= self.max <= self.total:
            raise ValueError(
                f"above ({self.above:g}), max ({self.max:g}) and total ({self.total:g}) must rise, "
                "as in 5, 10 and 40"
            )
        return self


class Weighting(Settings):
    """A method adds its `scheme`."""

    tilt: Tilt | None = Field(None, description="Multiplies each weight by a factor. Default: none.")
    caps: list[Cap] = Field([], description="The most that an issuer, a country or another group may weigh.")
    concentration: Concentration | None = Field(
        None, description="A limit on the large groups together, such as 5/10/40. Default: none."
    )

    def field_names(self) -> list[str]:
        tilted = [self.tilt.field] if self.tilt else []
        return sorted({*tilted, *(cap.by for cap in self.all_caps())})

    def listed_values(self) -> list[FieldRule]:
        """The tilt's, as a rule, for the search for values that nothing has."""
        if not (self.tilt and self.tilt.factors):
            return []
        listed = [value for value, _ in self.tilt.listed()]
        return [FieldRule.model_validate({"field": self.tilt.field, "in": listed})]

    def all_caps(self) -> list[Cap]:
        """With the concentration limit's `max`."""
        return [*self.caps, *([self.concentration.cap] if self.concentration else [])]

    def warnings(self) -> Iterator[str]:
        """0.03 is far more often a fraction than a cap that 3,334 groups could meet."""
        for cap in self.all_caps():
            if cap.percent <= 0.5:
                key = "weighting.caps are" if cap in self.caps else "weighting.concentration is"
                yield f"{key} in percent: {cap.describe()} needs {math.ceil(100 / cap.percent):,} groups."
