"""The keys of `[[rules]]` and `weighting.caps`, which are the same for bonds and shares."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from indexfarm.conventions.field_names import field_name
from indexfarm.methods.definition import Settings
from indexfarm.methods.fields.values import day_number, rating_notch

Scale = Literal["number", "date", "rating"]
Value = bool | int | float | str
"""A date is held as YYYY-MM-DD, so that it comes back from JSON as it was."""

LIMITS = ("at_least", "above", "at_most", "below")


def position_of(limit: Value) -> tuple[Scale, float]:
    """The scale that a limit is on, and its place there. A better rating is a higher one."""
    if isinstance(limit, str):
        day = day_number(limit)
        if day is not None:
            return "date", day
        notch = rating_notch(limit)
        if notch is not None:
            return "rating", -notch
    elif not isinstance(limit, bool):
        return "number", limit
    raise ValueError(
        f"{limit!r} is no number (without quotes), date or rating. For text, use `in` or `not_in`"
    )


def _plain_value(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, bool | int | float | str):
        raise ValueError("a value is a text, a number, a date, true or false")
    return value


def _ordered(limit: Value) -> Value:
    position_of(limit)
    return limit


def _name(text: str) -> str:
    if not field_name(text):
        raise ValueError("a field needs a name")
    return field_name(text)


FieldName = Annotated[str, AfterValidator(_name)]
_Listed = Annotated[list[Annotated[Value, BeforeValidator(_plain_value)]], Field(min_length=1)]
_Limit = Annotated[Value, BeforeValidator(_plain_value), AfterValidator(_ordered)]


class FieldRule(Settings):
    """One of `[[rules]]`. A security must pass each of its tests."""

    field: FieldName = Field(description="A column of the terms, or an attribute.")
    among: _Listed | None = Field(None, alias="in", description="The values that are eligible.")
    not_in: _Listed | None = Field(None, description="The values that are not eligible.")
    at_least: _Limit | None = Field(None, description="The lowest number, earliest date or worst rating.")
    above: _Limit | None = Field(None, description="As `at_least`, without the limit itself.")
    at_most: _Limit | None = Field(None, description="The highest number, latest date or best rating.")
    below: _Limit | None = Field(None, description="As `at_most`, without the limit itself.")
    missing: Literal["in", "out"] = Field("out", description="What becomes of a security with no value.")

    def limits(self) -> dict[str, Value]:
        return {test: getattr(self, test) for test in LIMITS if getattr(self, test) is not None}

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        stated = {key: value for key, value in dump(self).items() if value is not None}
        return {("in" if key == "among" else key): value for key, value in stated.items()}

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> Self:
        positions = {test: position_of(limit) for test, limit in self.limits().items()}
        if not (positions or self.among or self.not_in):
            raise ValueError(f"the rule on {self.field} needs one of: in, not_in, {', '.join(LIMITS)}")
        if len({scale for scale, _ in positions.values()}) > 1:
            raise ValueError(f"the limits of {self.field} must be all numbers, all dates or all ratings")
        for lower in positions.keys() & {"at_least", "above"}:
            for upper in positions.keys() & {"at_most", "below"}:
                room = positions[upper][1] - positions[lower][1]
                if room < 0 or (room == 0 and (lower, upper) != ("at_least", "at_most")):
                    both = " and ".join(f"{test} {getattr(self, test)}" for test in (lower, upper))
                    raise ValueError(f"no {self.field} is {both}")
        return self


class Cap(Settings):
    """One of `weighting.caps`."""

    by: FieldName = Field(description="The field whose values are the groups, such as issuer or country.")
    percent: float = Field(gt=0, le=100, description="The most that one group may weigh.")
    missing: Literal["together", "alone", "fail"] = Field(
        "together", description="Securities with no value: one group, a group each, or an error."
    )

    def describe(self) -> str:
        return f"{self.percent:g}% by {self.by}"
