"""The keys of a currency-hedged index."""

from typing import Annotated, Literal

from pydantic import Field

from indexfarm.methods.definition import Currency, IndexDefinition

LONGEST_LAG = 15

Percent = Annotated[float, Field(ge=0, le=100)]
Ratio = Annotated[float, Field(ge=0, le=200)]


class HedgeDefinition(IndexDefinition):
    underlying: str = Field(
        min_length=1, description="The id or ISIN of an index of the farm, or else an id in `series`."
    )
    underlying_currency: Currency | None = Field(
        None, description="The currency of an underlying in `series`. Default: `currency`."
    )
    currency_weights: dict[Currency, Percent] = Field(
        {}, description="Fixed weights in percent, such as `{ USD = 100 }`, in place of the underlying's own."
    )
    hedge_ratio: Ratio = Field(
        100, description="The part of each currency's weight that is sold, in percent."
    )
    currency_hedge_ratios: dict[Currency, Ratio] = Field(
        {},
        description="Exceptions to `hedge_ratio`. `{ BRL = 0 }` leaves the real unhedged, and needs no "
        "forward for it.",
    )
    rebalance: Literal["monthly", "daily"] = Field(
        "monthly",
        description="How often the hedge is sized. A daily one keeps the month's forward, and resizes it "
        "after each close.",
    )
    selection_lag: int = Field(
        0,
        ge=0,
        le=LONGEST_LAG,
        description="Weights and spots are fixed this many business days before a rebalance.",
    )
    adjustment_factor_lag: int = Field(
        1,
        ge=0,
        le=LONGEST_LAG,
        description="The level this many business days before a rebalance sets the size of the hedge. "
        "With 0, that is the rebalance's own level, as always in a daily hedge.",
    )
    unquoted_days: Literal["carry", "skip", "closed"] = Field(
        "carry",
        description=(
            "A day without an underlying level takes the last one with `carry`, and gets no level"
            " with `skip`. With `closed`, the business days are the weekdays that have one, and "
            "the calendar only sets the Rebalance Days."
        ),
    )

    def hedged_part(self, currency: str) -> float:
        """The fraction of a currency's weight that is sold forward."""
        if currency == self.currency:
            return 0.0
        return self.currency_hedge_ratios.get(currency, self.hedge_ratio) / 100
