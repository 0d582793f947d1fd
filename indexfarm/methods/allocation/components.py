"""The settings of components, their futures contracts and their funding."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexfarm.methods.definition import Currency, Settings

Trigger = Annotated[float, Field(gt=0, le=1000)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday"]


class Terms(Settings):
    """What can change on a switch date. In a `before` table, a key left out is as after that date."""

    id: str | None = Field(None, min_length=1, description="The series or index. Default: the table's name.")
    return_type: Literal["excess", "total"] | None = Field(
        None, description="A total return component pays the funding rate. Default: excess."
    )
    holding_fee: float | None = Field(None, ge=0, le=100, description="Percent a year. Default: 0.")
    transaction_cost: float | None = Field(
        None, ge=0, le=100, description="Percent of what is traded, and twice for a roll. Default: 0."
    )
    futures: str | None = Field(None, description='The contract that it rolls, or `""` for none.')
    roll_days: int | None = Field(
        None, ge=0, le=40, description="Business days from the roll to the trigger date. Default: 0."
    )


class Component(Terms):
    currency: Currency | None = Field(
        None,
        description="The currency of its closes, which a successor or earlier series must share. Default: "
        "its own if it is an index, else the index's.",
    )
    cap: float = Field(ge=0, le=1000, description="Its weight at a full signal, in percent.")
    asset_class: str | None = Field(None, description="A key of `asset_class_caps`. Default: none.")
    short_trigger: Trigger = Field(97.5, description="The trend ratio, in percent, at which the signal is 0.")
    long_trigger: Trigger = Field(102.5, description="The trend ratio at which the signal is full.")
    overbought_triggers: list[Trigger] = Field(
        [],
        description="Mean-reversion ratios, in percent, above which a cap applies. List trigger 1 first. "
        "If several are passed, the last of them counts.",
    )
    oversold_triggers: list[Trigger] = Field(
        [],
        description="Mean-reversion ratios below which a floor applies, listed as `overbought_triggers` are.",
    )
    before: dict[str, Terms] = Field(
        {},
        description="The component's terms before each of the named switch dates. A key that you leave "
        "out here has the same value as after that date.",
    )

    @model_validator(mode="after")
    def _triggers_differ(self) -> Self:
        if self.short_trigger == self.long_trigger:
            raise ValueError("short_trigger and long_trigger must differ")
        return self


class Futures(Settings):
    """A trigger date is a day of the contract's month, moved to an open day, less `days_before`."""

    calendar: list[str] = Field(description="The exchange's calendars.")
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(
        [3, 6, 9, 12], min_length=1, description="The contract months."
    )
    day: int = Field(
        ge=1,
        le=28,
        description="The day of the month. With `weekday`, it counts those weekdays, so 3 is the third.",
    )
    weekday: Weekday | None = Field(None, description='With day = 3, "friday" is the third Friday.')
    if_closed: Literal["preceding", "following"] = Field(
        "preceding", description="The open day that takes the place of a closed one."
    )
    days_before: int = Field(0, ge=0, le=40, description="Exchange days from the trigger date to that day.")

    @model_validator(mode="after")
    def _every_month_has_the_day(self) -> Self:
        if self.weekday and self.day > 4:
            raise ValueError(f"not every month has {self.day} of a {self.weekday}: day must be 1 to 4")
        return self


class Rate(Settings):
    id: str = Field(min_length=1, description="The series of the rate.")
    spread: float = Field(0, ge=-100, le=100, description="Percent a year on this rate.")


class Funding(Rate):
    days_per_year: float = Field(360, ge=360, le=366, description="The day basis of the rate.")
    before: dict[str, Rate] = Field({}, description="The rate before each of the named switch dates.")
