"""The definition of a bond index."""

from datetime import date
from typing import Literal

from pydantic import Field

from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.definition import Checks, Currency, IndexDefinition, Settings
from indexfarm.methods.fields.source import FieldSource
from indexfarm.methods.schedule import EVERY_MONTH, Month, ScheduleRules

ReturnType = Literal["total", "price"]

FIELDS = FieldSource("bonds", derived=("rating", "country", "security_type", "effective_maturity"))
EX_DIVIDEND_CALENDARS = {"GBP": ["LONDON"]}
_LONGEST_CLOSURE_DAYS = 31


class BondSchedule(Settings):
    months: list[Month] = Field(
        EVERY_MONTH, min_length=1, description="The months with a rebalance, from 1 to 12."
    )
    selection_days_before: int = Field(
        0, ge=0, le=60, description="Business days from the Selection Day to the Rebalance Day."
    )
    day: Literal["last", "first", "third_friday"] = Field(
        "last", description="The last or first business day of the month, or its third Friday."
    )
    dates: list[date] = Field([], description="The Rebalance Days, in place of `months` and `day`.")
    if_closed: Literal["next", "previous"] = Field(
        "next", description="The business day that stands in for a third Friday or a date that is none."
    )

    @property
    def rules(self) -> ScheduleRules:
        return ScheduleRules(
            months=self.months,
            day=self.day,
            dates=self.dates,
            if_closed=self.if_closed,
            selection_lag=self.selection_days_before,
        )


class Pricing(Settings):
    entry: Literal["ask", "bid"] = Field("ask", description="The price at which a new bond is bought.")
    settlement_days: int = Field(
        0, ge=0, le=10, description="Interest accrues to this many business days after each day."
    )
    ex_dividend_calendars: dict[Currency, list[str]] = Field(
        EX_DIVIDEND_CALENDARS,
        description="By currency, where ex-dividend days are counted if the bond names no calendar.",
    )


class BondChecks(Checks):
    price_jump: float = Field(10, gt=0, description="A bid that moves more in a day, in percent, warns.")
    unchanged_days: int = Field(
        10,
        ge=1,
        le=1000,
        description="A bid repeated on this many business days between two rebalances warns.",
    )
    small_amount: float = Field(
        100_000, ge=0, description="An amount outstanding below this looks like millions, and warns."
    )
    turnover: float = Field(20, gt=0, description="A rebalance that trades more, in percent, warns.")


def shut_market_days(stale_after_days: int) -> int:
    """How old a price may be, in calendar days, to select a bond whose market is shut."""
    return min(stale_after_days, _LONGEST_CLOSURE_DAYS)


class BondIndex(IndexDefinition, Selection):
    parent: str | None = Field(
        None, description="The bond index whose members and faces this one takes, and narrows."
    )
    return_type: ReturnType = Field("total", description="`price` leaves out accrued interest and coupons.")
    when_empty: Literal["fail", "hold_level"] = Field(
        "fail", description="What a rebalance that selects no bond does."
    )
    schedule: BondSchedule = Field(default_factory=BondSchedule, description="When the index is rebalanced.")
    pricing: Pricing = Field(default_factory=Pricing, description="How bonds are valued.")
    checks: BondChecks = Field(
        default_factory=BondChecks, description="What warns or holds. None changes a level."
    )
