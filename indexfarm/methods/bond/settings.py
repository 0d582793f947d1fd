"""The settings that decide which bonds an index holds, and how much of each: sections 2.1 and 2.2."""

from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from indexfarm.conventions.ratings import SCALES, notch
from indexfarm.methods.definition import Country, Currency, Settings
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.weighting.settings import Weighting

IssuerType = Literal["sovereign", "government_related", "corporate", "securitized"]
Securitized = Literal["mbs", "cmbs", "abs"]
CouponType = Literal["fixed", "zero", "step_up", "fix_to_float", "floating"]
Agency = Literal["sp", "moodys", "dbrs", "fitch"]
# fmt: off
Feature = Literal[
    "inflation_linked", "convertible", "certificate_of_deposit", "loan_participation", "municipal",
    "contingent_capital", "dual_currency", "credit_linked", "preferred", "pass_through_certificate",
    "money_market", "bill", "commercial_paper", "cdo", "tba", "fremf", "strip", "danish_mortgage",
    "mega_pool", "private_placement", "144a", "regs", "far", "agency", "covered", "callable", "puttable",
    "perpetual", "sinkable", "extendable", "emtn", "eurodollar",
]
# fmt: on
Amount = Annotated[float, Field(ge=0)]

MOST_RULED_FIELDS = 32
_USUAL_YEARS_TO_STAY = 1


def _on_the_sp_scale(text: str) -> str:
    for agency in SCALES:
        with suppress(ValueError):
            if (position := notch(text, agency)) is not None:
                return SCALES["sp"][position]
    raise ValueError("it is not a long-term rating such as BBB- or Baa3")


Rating = Annotated[str, AfterValidator(_on_the_sp_scale)]


class Eligible(Settings):
    issuer_types: list[IssuerType] | None = Field(
        None, description="The issuer types that are eligible. Default: all."
    )
    security_types: list[Literal["bond", Securitized]] | None = Field(
        None, description="The security types that are eligible. Default: all."
    )
    coupon_types: list[CouponType] = Field(
        ["fixed", "zero", "step_up", "fix_to_float"],
        description="The coupon types that are eligible. Floaters stay out unless `floating` is listed.",
    )
    currencies: list[Currency] | None = Field(
        None, description="The currencies that are eligible. Default: all."
    )
    excluded_currencies: list[Currency] = Field([], description="Currencies that are out.")
    countries: list[Country] | None = Field(
        None,
        description="The countries that are eligible. A sovereign goes by its country of incorporation, "
        "and any other bond by its country of risk. Default: all.",
    )
    hard_currencies: list[Currency] = Field(
        [],
        description="A bond in one of these currencies may come from an unlisted country, unless it is "
        "that country's own currency. With EUR, a Romanian euro bond is in, and a Lithuanian "
        "one is out.",
    )
    excluded_features: list[Feature] = Field(["inflation_linked"], description="Features that bar a bond.")
    sovereigns_only: dict[Currency, Feature] = Field(
        {}, description="Currencies in which only sovereign bonds with the given feature are eligible."
    )
    private_placements: Literal["all", "144a"] = Field(
        "all", description="`144a` admits a private placement only as a 144A bond that is not securitised."
    )
    issued_by: Literal["selection", "rebalance"] = Field(
        "selection",
        description="A bond must be issued before the Selection Day, or with `rebalance` by the Rebalance"
        " Day.",
    )
    prefer_regs: bool = Field(False, description="Whether a 144A bond with a Reg S twin is out.")


class RatingRules(Settings):
    minimum: Rating | None = Field(None, description="The lowest composite rating.")
    maximum: Rating | None = Field(
        None, description="The highest composite rating. `BB+` makes a high-yield index."
    )
    method: Literal["best", "average", "middle", "worst"] = Field(
        "best", description="How the agencies' ratings make the composite."
    )
    agencies: list[Agency] = Field(["sp", "moodys"], description="The agencies that count.")
    extra_agencies: dict[Currency, list[Agency]] = Field(
        {}, description="Further agencies that count for the bonds in one currency."
    )
    issuer_rating_for: list[IssuerType] = Field(
        ["sovereign"], description="Issuer types for which only the issuer's rating counts."
    )
    issuer_fallback_for: list[Literal["bond", Securitized]] = Field(
        ["mbs", "cmbs"], description="Security types that take the issuer's rating if the bond has none."
    )
    exempt_issuers: dict[Currency, list[str]] = Field(
        {}, description="By currency, the issuers whose bonds need no rating."
    )

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if (
            self.minimum
            and self.maximum
            and SCALES["sp"].index(self.maximum) > SCALES["sp"].index(self.minimum)
        ):
            raise ValueError(f"the maximum {self.maximum} is below the minimum {self.minimum}")
        return self


class LeastLife(NamedTuple):
    months: int
    """To the effective maturity, of a bond that is not securitised."""
    years: float
    """The weighted average maturity of an MBS, or the average life of an ABS or CMBS."""
    average_years: float
    """The average life of any securitised bond."""


class Life(Settings):
    months_to_enter: int | None = Field(
        None,
        ge=0,
        le=1200,
        description="The life that a bond needs to enter the index. Default: `months_to_stay`.",
    )
    months_to_stay: int = Field(
        12,
        ge=0,
        le=1200,
        description="The life that a member needs to stay, in calendar months to its effective maturity. "
        "Default: 12, but 0 with `over_months`, or an upper edge of 12 months or less.",
    )
    under_months: int | None = Field(
        None, gt=0, le=2400, description="The life, or a securitised bond's average life, must be under this."
    )
    up_to_months: int | None = Field(
        None, gt=0, le=2400, description="As `under_months`, with a life of exactly this included."
    )
    over_months: int | None = Field(
        None, ge=0, le=1200, description="The life, or a securitised bond's average life, must be over this."
    )
    securitized_years_to_enter: float | None = Field(
        None,
        ge=0,
        description="The life that a securitised bond needs to enter. Default: `securitized_years_to_stay`.",
    )
    securitized_years_to_stay: float = Field(
        _USUAL_YEARS_TO_STAY,
        ge=0,
        description="The life that a securitised bond needs to stay. An MBS goes by its weighted average "
        "maturity, and an ABS or CMBS by its average life.",
    )

    @model_validator(mode="before")
    @classmethod
    def _edges_replace_defaults(cls, keys: Any) -> Any:
        """The usual year to stay would empty a short bucket, or move its lower edge."""
        if not isinstance(keys, dict):
            return keys
        upper = (keys.get(name) for name in ("under_months", "up_to_months"))
        is_short = any(isinstance(edge, int) and edge <= 12 * _USUAL_YEARS_TO_STAY for edge in upper)
        if is_short or keys.get("over_months") is not None:
            return {"months_to_stay": 0, "securitized_years_to_stay": 0} | keys
        return keys

    @property
    def to_enter(self) -> LeastLife:
        months = self.months_to_stay if self.months_to_enter is None else self.months_to_enter
        years = self.securitized_years_to_enter
        return self._least(months, self.to_stay.years if years is None else years)

    @property
    def to_stay(self) -> LeastLife:
        return self._least(self.months_to_stay, self.securitized_years_to_stay)

    def _least(self, months: int, years: float) -> LeastLife:
        """Over a year to stay makes a maturity bucket, unless securitised bonds are set a shorter life."""
        own = self.securitized_years_to_stay
        is_exempt = own != _USUAL_YEARS_TO_STAY and own < self.months_to_stay / 12
        is_bucket = self.months_to_stay > 12 * _USUAL_YEARS_TO_STAY and not is_exempt
        return LeastLife(months, years, months / 12 if is_bucket else 0)

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if any(enter < stay for enter, stay in zip(self.to_enter, self.to_stay, strict=True)):
            raise ValueError("the life to enter is shorter than the life to stay")
        if self.under_months is not None and self.under_months <= self.to_enter.months:
            raise ValueError(
                f"no bond can have {self.to_enter.months} months to enter and be under {self.under_months}"
            )
        if self.up_to_months is not None and self.up_to_months < self.to_enter.months:
            raise ValueError(
                f"no bond can have {self.to_enter.months} months to enter and be up to {self.up_to_months}"
            )
        for name, edge in (("under", self.under_months), ("up to", self.up_to_months)):
            if edge is not None and self.over_months is not None and edge <= self.over_months:
                raise ValueError(f"no bond can be over {self.over_months} months and {name} {edge}")
        return self


class MinimumAmounts(Settings):
    sovereign: Amount = Field(description="The minimum amount outstanding of a sovereign bond.")
    other: Amount = Field(description="The minimum amount of any other bond that is not securitised.")


class Size(Settings):
    minimum: dict[Currency, MinimumAmounts] = Field(
        {}, description="The minimum amounts by currency. If any is listed, the other currencies are out."
    )
    minimum_balance: dict[Securitized, Amount] = Field(
        {},
        description="The minimum current balance or tranche size of a securitised bond, by type. It takes"
        " the place of `minimum` for these.",
    )
    net_of_central_bank: dict[Currency, Country] = Field(
        {}, description="The sovereigns, by currency, that are tested without the central bank's holdings."
    )


class SecuritizedRules(Settings):
    currencies: list[Currency] | None = Field(
        None, description="The currencies in which securitised bonds are eligible. Default: all."
    )
    coupon_types: list[CouponType] | None = Field(
        None, description="The coupon types that securitised bonds may have. Default: all."
    )
    minimum_deal_size: dict[Securitized, Amount] = Field({}, description="The minimum deal size, by type.")
    mbs_issuers: list[str] | None = Field(
        None, description="The issuers whose MBS are eligible. Default: all."
    )
    mbs_program_years: list[int] | None = Field(
        None,
        description="The terms of the MBS programmes that are eligible, such as 15 and 30 years. Default:"
        " all.",
    )
    agency_cmbs_issued_after: date | None = Field(
        None, description="A CMBS with the feature `agency` must be issued after this day."
    )


class MbsMarket(Settings):
    admitted_features: list[Feature] = Field(
        [], description="Features that the index excludes, but that this wider screen admits."
    )
    minimum_balance: Amount = Field(description="The minimum balance in this wider screen.")


class BondWeighting(Weighting):
    scheme: Literal["market_value", "equal", "dated"] = Field(
        "market_value",
        description="Bonds are weighted by market value or equally, both on the Selection Day, or as the "
        "table `weights` says.",
    )
    net_of_central_bank: dict[Currency, Country] = Field(
        {}, description="The sovereigns, by currency, that are weighted without the central bank's holdings."
    )
    mbs_market: MbsMarket | None = Field(
        None, description="A second, wider screen of MBS, to whose market value the selected ones are scaled."
    )

    @property
    def goes_by_values(self) -> bool:
        """Whether a face depends on the Selection Day's prices, other than through `mbs_market`."""
        return self.scheme != "market_value" or bool(self.field_names())


class Selection(Settings):
    eligible: Eligible = Field(default_factory=Eligible, description="The kinds of bond.")
    rating: RatingRules = Field(default_factory=RatingRules, description="The credit quality.")
    life: Life = Field(default_factory=Life, description="Lives, counted from the Rebalance Day.")
    size: Size = Field(default_factory=Size, description="The minimum amounts outstanding.")
    securitized: SecuritizedRules = Field(
        default_factory=SecuritizedRules, description="More rules for MBS, CMBS and ABS."
    )
    weighting: BondWeighting = Field(
        default_factory=BondWeighting, description="Adjustments to the face amounts."
    )
    rules: list[FieldRule] = Field(
        [], description="Tests of any column of `bonds`, or of an attribute, on up to 32 fields."
    )

    @field_validator("rules")
    @classmethod
    def _few_fields(cls, rules: list[FieldRule]) -> list[FieldRule]:
        if len({rule.field for rule in rules}) > MOST_RULED_FIELDS:
            raise ValueError(f"the rules may test up to {MOST_RULED_FIELDS} fields")
        return rules

    def field_names(self) -> list[str]:
        return sorted({*(rule.field for rule in self.rules), *self.weighting.field_names()})

    def mbs_market_screen(self) -> Self | None:
        """Section 2.2: the same rules, but for the features and the balance that the market screen admits."""
        market = self.weighting.mbs_market
        if market is None:
            return None
        barred = [name for name in self.eligible.excluded_features if name not in market.admitted_features]
        balances = self.size.minimum_balance | {"mbs": market.minimum_balance}
        return self.model_copy(
            update={
                "eligible": self.eligible.model_copy(update={"excluded_features": barred}),
                "size": self.size.model_copy(update={"minimum_balance": balances}),
            }
        )


def interest_id(currency: str) -> str:
    """That of the row in a daily file which has the interest on one currency's cash."""
    return f"{currency} interest"
