"""The definition of a bond index, the keys that a `bucket` stands for, and what `show` tells of it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Literal

from pydantic import Field

from indexfarm.conventions.ratings import AGENCY_NAMES, SCALES
from indexfarm.errors import InputError
from indexfarm.methods.bond.market import EX_DIVIDEND_CALENDARS
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.dated_weights import FollowsWeights
from indexfarm.methods.definition import Checks, Currency, IndexDefinition, Settings
from indexfarm.methods.fields.settings import FieldName
from indexfarm.methods.fields.source import FieldSource
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import EVERY_MONTH, Month, ScheduleRules, schedule_warnings
from indexfarm.methods.steps import Rows

ReturnType = Literal["total", "price"]

HISTORY = "earlier terms"
PAST_RATINGS = ("rating_at_issue", "best_rating_since_issue")
FIELDS = FieldSource(
    "bonds",
    derived=("rating", "country", "security_type", "effective_maturity", *PAST_RATINGS),
    yielding=(
        *("market_convention", "price_basis", "accrual_calendar", "reference_rate", "margin", "rate_method"),
        *("rate_lag_days", "observation_shift", "lockout_days", "rate_floor", "rate_cap", "inflation_index"),
        *("inflation_base", "inflation_lag_months", "deflation_floor", "call_notice_days", "gross_coupon"),
        *("loan_age_months", "payment_delay_days", "prepayment_psa", "prepayment_cpr"),
    ),
)
_LONGEST_CLOSURE_DAYS = 31
_MONTHS_PER_YEAR = 12


class BondSchedule(Settings):
    months: list[Month] = Field(
        EVERY_MONTH, description="The months with a rebalance, from 1 to 12. `[]` never rebalances."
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


class Cash(Settings):
    reinvest: Literal["rebalance", "daily"] = Field(
        "rebalance", description="When coupons and repayments buy more of the index."
    )
    rates: dict[Currency, str] = Field(
        {},
        description="By currency, the id in `series` of the rate that cash earns. An index with no members "
        "left earns that of its own currency. Default: no interest.",
    )


class Analytics(Settings):
    curves: dict[Currency, str] = Field(
        {}, description="By currency, the id in `curves` that gives spreads and key rate durations."
    )
    averages: list[FieldName] = Field(
        [], description="Attributes that are numbers, such as a vendor's `oas`, to average by market value."
    )


class BondChecks(Checks):
    price_jump: float = Field(
        10, gt=0, description="A bid that moves more in a day, in percent, is always a finding."
    )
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


class BondIndex(FollowsWeights, IndexDefinition, Selection):
    parent: str | None = Field(
        None, description="The bond index whose members and faces this one takes, and narrows."
    )
    return_type: ReturnType = Field("total", description="`price` leaves out accrued interest and coupons.")
    when_empty: Literal["fail", "hold_level"] = Field(
        "fail", description="What a rebalance that selects no bond does."
    )
    cash: Cash = Field(default_factory=Cash, description="What becomes of coupons and repayments.")
    schedule: BondSchedule = Field(default_factory=BondSchedule, description="When the index is rebalanced.")
    pricing: Pricing = Field(default_factory=Pricing, description="How bonds are valued.")
    analytics: Analytics = Field(
        default_factory=Analytics, description="What is published besides yields. None changes a level."
    )
    checks: BondChecks = Field(
        default_factory=BondChecks, description="What warns or holds. None changes a level."
    )

    @property
    def may_hold_floaters(self) -> bool:
        """A fix-to-float bond with under a year to its switch may reach it while it is held."""
        types = self.eligible.coupon_types
        return "floating" in types or (
            "fix_to_float" in types and self.life.months_to_stay < _MONTHS_PER_YEAR
        )

    @property
    def may_hold_linkers(self) -> bool:
        return "inflation_linked" not in self.eligible.excluded_features


def maturity_keys(keys: Mapping[str, Any], years: Sequence[Any]) -> dict[str, Any]:
    """From the first number of years, and under the second if there is one."""
    is_numeric = all(isinstance(edge, int | float) and not isinstance(edge, bool) for edge in years)
    if not is_numeric or len(years) > 2 or any(edge * _MONTHS_PER_YEAR % 1 for edge in years):
        raise InputError(
            "bucket.maturity is in years that make whole months: [1, 3], or [10] for 10 and more."
        )
    months = [round(edge * _MONTHS_PER_YEAR) for edge in years]
    life = {"months_to_stay": months[0]}
    if len(months) == 2:
        life["under_months"] = months[1]
    to_enter = keys.get("life", {}).get("months_to_enter")
    if isinstance(to_enter, int) and to_enter < months[0]:
        life["months_to_enter"] = months[0]
    return {"life": life}


def rating_keys(grades: Sequence[Any]) -> dict[str, Any]:
    """From the best to the worst that is named. A letter grade such as AA takes in AA+ and AA-."""
    scale = SCALES["sp"]
    notches = []
    for grade in grades:
        named = [place for place, notch in enumerate(scale) if grade in (notch, notch.rstrip("+-"))]
        if not named:
            raise InputError(f"bucket.rating: {grade!r} is not a rating such as AA or BBB-.")
        notches += named
    return {"rating": {"maximum": scale[min(notches)], "minimum": scale[max(notches)]}}


def assumptions(index: BondIndex) -> Iterator[str]:
    yield (
        "The level formula is the usual one for periodic reinvestment, as the Bond Index Methodology was "
        "not at hand: terms and face amounts are fixed on the Selection Day, and by default "
        "cash earns nothing until "
        "the rebalance."
    )
    yield "Levels are carried unrounded, and rounded only for publication (decimals)."
    yield f"The first bonds enter at the bid, and later ones at the {index.pricing.entry} (pricing.entry)."
    lag = index.pricing.settlement_days
    yield f"Interest accrues to T+{lag} (pricing.settlement_days), and an event counts from its own date."
    yield "Coupons fall on unadjusted dates, on the first coupon's cycle or back from the maturity."
    yield (
        "A detached coupon counts only if the index held the bond before it went ex-dividend "
        "(pricing.ex_dividend_calendars)."
    )
    yield "From a default or flat date, accrued interest is zero and nothing scheduled is paid."
    yield "In an exchange, accrued interest that the successor does not carry on is paid in cash."
    if index.eligible.hard_currencies:
        listed = ", ".join(index.eligible.hard_currencies)
        yield f"The hard currencies are {listed} (eligible.hard_currencies)."
    yield _securitized_life(index)
    if index.rating.method != "best":
        agencies = ", ".join(AGENCY_NAMES[agency] for agency in index.rating.agencies)
        yield (
            f"The rating is the {index.rating.method} of those by {agencies} (rating.agencies). "
            "Half a notch, and the middle of two ratings, go to the worse."
        )
    if index.weighting.caps:
        yield (
            "Caps scale the faces at the Selection Day's market values, and the excess goes pro rata to the "
            "groups under the cap (weighting.caps)."
        )
    if index.return_type == "price":
        yield "A price return counts clean prices and repaid face, and no interest (return_type)."
    if index.parent:
        yield (
            f"Only the rules that it sets, and that differ from those of {index.parent}, narrow that index's "
            "members. A bond is bought at the ask only if it is new to the parent (parent)."
        )
    market = index.weighting.mbs_market
    if market:
        admitted = "".join(f" and the feature {name}" for name in market.admitted_features)
        yield (
            f"MBS are scaled to the market value of a second screen, which admits balances from "
            f"{market.minimum_balance:,.0f}{admitted} (weighting.mbs_market)."
        )


def _securitized_life(index: BondIndex) -> str:
    least = index.life.to_enter
    if index.parent:
        return "A securitised bond goes by its average life, at both ends of a maturity bucket (life)."
    if least.average_years:
        return (
            f"A securitised bond needs an average life in years of {least.average_years:g} to enter, as this "
            "is a maturity bucket (life.securitized_years_to_stay)."
        )
    return (
        f"A securitised bond needs a life in years of {least.years:g} to enter "
        "(life.securitized_years_to_enter), and the months to the effective maturity do not apply to it."
    )


def unlikely_settings(index: BondIndex) -> Iterator[str]:
    yield from schedule_warnings(index.schedule.rules)
    yield from index.weighting.warnings()
    life = index.life
    if index.parent and not index.extends and life.to_enter.months != life.months_to_stay:
        yield (
            f"A sub-index has no members of its own to keep, so every bond needs the {life.to_enter.months} "
            "months of life.months_to_enter."
        )
    eligible = index.eligible
    if eligible.excluded_features and index.may_hold_linkers:
        yield (
            "eligible.excluded_features admits inflation_linked bonds. The list replaces the inherited one."
        )
    for currency in eligible.currencies or []:
        if currency in eligible.excluded_currencies:
            yield f"{currency} is in both eligible.currencies and eligible.excluded_currencies, so it is out."
        elif index.size.minimum and currency not in index.size.minimum:
            yield f"{currency} is in eligible.currencies but not in size.minimum, so it is out."


def field_inputs(names: Sequence[str], day: date, context: Context) -> dict[str, Rows]:
    """What a step reads for these fields, besides its universe."""
    inputs = FIELDS.inputs(names, day, context) if names else {}
    return inputs | ({HISTORY: Rows("bonds", end=day)} if set(names) & set(PAST_RATINGS) else {})
