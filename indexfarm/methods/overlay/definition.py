"""The keys of an overlay."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from indexfarm.methods.definition import Currency, IndexDefinition

LEVEL_MOVE = 25


class OverlayDefinition(IndexDefinition):
    underlying: str | None = Field(
        None,
        min_length=1,
        description="The id or ISIN of an index of the farm, or else an id in `series`. A cash index "
        "needs none.",
    )
    underlying_currency: Currency | None = Field(
        None, description="The currency of an underlying in `series`. Default: `currency`."
    )
    leverage: float = Field(
        1,
        ge=-20,
        le=20,
        description="The multiple of the underlying's return, restored every day. Below 0 it is short, "
        "and 0 gives a cash index.",
    )
    cash_rate: str | None = Field(
        None, min_length=1, description="The series of the rate on cash, in percent. Default: no interest."
    )
    cash_spread: float = Field(
        0, ge=-100, le=100, description="Percent a year, added to the rate on what is borrowed."
    )
    cash_days: Literal[360, 365] = Field(360, description="The calendar days in the rate's year.")
    return_type: Literal["total", "excess"] = Field(
        "total",
        description="With `total`, what is not invested earns the rate. With `excess`, what is invested "
        "pays it.",
    )
    fee: float = Field(0, ge=0, le=100, description="In percent a year, taken from the level every day.")
    fee_points: float = Field(0, ge=0, description="In index points a year, taken from the level every day.")
    fee_days: Literal[360, 365] = Field(365, description="The calendar days in the fees' year.")
    unquoted_days: Literal["carry", "skip"] | None = Field(
        None,
        description="A business day on which the underlying has no level takes the last one, or has no "
        "level. A cash index goes by its rate. Default: `carry` with an underlying and a `calendar`, else "
        "`skip`.",
    )

    @property
    def followed(self) -> str:
        """The id whose values say how far the index goes, and which days are quoted."""
        return self.underlying or self.cash_rate or ""

    @property
    def carries(self) -> bool:
        if self.unquoted_days:
            return self.unquoted_days == "carry"
        return bool(self.underlying) and self.calendar != IndexDefinition.model_fields["calendar"].default

    @property
    def cash_weight(self) -> float:
        """c, the part of the index that earns the rate."""
        return (1 if self.return_type == "total" else 0) - self.leverage

    @property
    def spread(self) -> float:
        return self.cash_spread if self.cash_weight < 0 else 0.0

    @model_validator(mode="before")
    @classmethod
    def _leverage_widens_the_move(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        leverage, checks = keys.get("leverage"), keys.get("checks", {})
        if isinstance(leverage, int | float) and abs(leverage) > 1 and isinstance(checks, dict):
            return keys | {"checks": {"level_move": LEVEL_MOVE * abs(leverage)} | checks}
        return keys

    @model_validator(mode="after")
    def _follows_something(self) -> Self:
        if self.underlying is None and (self.leverage or self.cash_rate is None):
            raise ValueError("an overlay needs an underlying. A cash index has leverage = 0 and a cash_rate")
        return self
