"""The keys of an equity index."""

from collections import Counter
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

from indexfarm.conventions.arrays import Days, Flags
from indexfarm.conventions.spans import DAY
from indexfarm.methods.dated_weights import FollowsWeights
from indexfarm.methods.definition import Country, Currency, IndexDefinition, Settings
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.schedule import WeightedSchedule
from indexfarm.methods.weighting.settings import Weighting
from indexfarm.methods.weighting.stages import cap_can_hold


class UniverseRules(Settings):
    security_types: list[str] = Field([], description="The types admitted, in any letter case. Default: all.")
    countries: list[Country] = Field([], description="The domiciles admitted. Default: all.")
    listing_countries: list[Country] = Field([], description="The listings admitted. Default: all.")
    ids: list[str] = Field([], description="Only these shares are considered. Default: all.")
    excluded_ids: list[str] = Field([], description="Shares that are never selected.")
    minimum_capitalisation: float = Field(
        0, ge=0, description="The least free float capitalisation on the Selection Day, in currency units."
    )
    capitalisation_currency: Currency | None = Field(
        None, description="The currency of that minimum. Default: the index's."
    )
    maximum_price_age_days: int | None = Field(
        None,
        ge=0,
        description="A share whose last price is more calendar days old is out. Default: no limit.",
    )

    def is_too_old(self, priced_on: Days, day: np.datetime64) -> Flags:
        if self.maximum_price_age_days is None:
            return np.zeros(len(priced_on), np.bool_)
        return priced_on < day - self.maximum_price_age_days * DAY


class SelectionRules(Settings):
    rank_by: Literal["capitalisation", "dividend_yield"] = Field(
        "capitalisation", description="What eligible shares are ranked by."
    )
    order: Literal["descending", "ascending"] = Field(
        "descending", description="Whether the highest or the lowest value ranks first."
    )
    seats: int | Literal["all"] = Field("all", description='The number of members, or "all" eligible shares.')
    buffer: tuple[PositiveInt, PositiveInt] | None = Field(
        None,
        description="Two ranks, such as `[40, 60]`. Shares up to the first are in. Members up to the second "
        "then fill the seats before other shares do. Default: none.",
    )
    seats_per_region: int = Field(
        0, ge=0, description="Seats that each region fills first. The rest go by regional capitalisation."
    )
    regions: dict[str, list[Country]] = Field(
        {},
        description="The domiciles of each region. Other domiciles are out. Without regions, all shares "
        "are ranked together.",
    )

    @field_validator("seats", mode="before")
    @classmethod
    def _a_count_or_all(cls, seats: object) -> object:
        if seats != "all" and not (type(seats) is int and seats > 0):
            raise ValueError('it must be a whole number above 0, or "all"')
        return seats

    @model_validator(mode="after")
    def _regions_fit(self) -> Self:
        counts = Counter(country for countries in self.regions.values() for country in set(countries))
        twice = [country for country, count in counts.items() if count > 1]
        if twice:
            raise ValueError(f"{min(twice)} is in more than one region")
        reserved = self.seats_per_region * sum(map(bool, self.regions.values()))
        if self.seats != "all" and reserved > self.seats:
            raise ValueError(f"seats_per_region reserves {reserved} seats, but seats is {self.seats}")
        return self

    @model_validator(mode="after")
    def _buffer_fits(self) -> Self:
        if self.buffer is None:
            return self
        if self.seats == "all" or not self.buffer[0] <= self.seats <= self.buffer[1]:
            raise ValueError(
                f"buffer {list(self.buffer)} needs a number of seats from its first rank to its second, "
                f"but seats is {self.seats}"
            )
        if self.regions:
            raise ValueError("buffer needs one ranking for all seats, so it cannot go with regions")
        return self


class WeightingRules(Weighting):
    scheme: Literal["capitalisation", "equal", "rank", "dated"] = Field(
        "capitalisation",
        description="Shares are weighted by free float capitalisation, equally, by their rank, or as the "
        "table `weights` says.",
    )
    rank_weights: list[Annotated[float, Field(gt=0, le=100)]] = Field(
        [], description="For the rank scheme, each seat's weight in percent. Default: n, n - 1, ... 1 parts."
    )
    cap: float = Field(100, gt=0, le=100, description="The highest weight of one member, in percent.")


class RoundingRules(Settings):
    shares: int | None = Field(None, ge=0, le=12, description="Decimals of share counts. Default: unrounded.")
    prices: int | None = Field(
        None, ge=0, le=12, description="Decimals of prices, in their own currency. Default: unrounded."
    )


class EquityDefinition(FollowsWeights, IndexDefinition):
    return_type: Literal["price", "net", "gross"] = Field(
        "gross", description="Dividends are ignored, reinvested after withholding tax, or reinvested whole."
    )
    dividends: Literal["payer", "index"] = Field(
        "payer",
        description="A dividend is reinvested in the share that pays it, or across the index by a divisor.",
    )
    universe: UniverseRules = Field(default_factory=UniverseRules, description="Which shares are eligible.")
    selection: SelectionRules = Field(
        default_factory=SelectionRules, description="Which of the eligible shares become members."
    )
    weighting: WeightingRules = Field(default_factory=WeightingRules, description="How members are weighted.")
    schedule: WeightedSchedule = Field(default_factory=WeightedSchedule, description="When it rebalances.")
    rounding: RoundingRules = Field(default_factory=RoundingRules, description="Rounding, half up.")
    rules: list[FieldRule] = Field([], description="More rules of eligibility, on any field.")

    def field_names(self, until: date) -> list[str]:
        """Those that its rules and its weighting name at any time up to then."""
        versions = [version.rules for version in self.rule_versions(until)]
        ruled = {rule.field for one in versions for rule in one.rules}
        return sorted(ruled.union(*(one.weighting.field_names() for one in versions)))

    def has_divisor(self, day: date) -> bool:
        """Once dividends have gone across the index, its divisor stays in what it publishes."""
        return any(version.rules.dividends == "index" for version in self.rule_versions(day))

    def ranks_by(self, measure: str) -> bool:
        """Whether the ranking has that measure, and decides a seat or a weight."""
        matters = self.selection.seats != "all" or self.weighting.scheme == "rank"
        return matters and self.selection.rank_by == measure

    @property
    def capitalisation_currency(self) -> str:
        return self.universe.capitalisation_currency or self.currency

    @property
    def needs_capitalisation(self) -> bool:
        """Whether any rule reads `free_float_shares`, other than to break a tie."""
        has_quotas = bool(self.selection.regions) and self.selection.seats != "all"
        return (
            self.universe.minimum_capitalisation > 0
            or self.weighting.scheme == "capitalisation"
            or self.ranks_by("capitalisation")
            or has_quotas
        )

    @model_validator(mode="after")
    def _weights_fit_the_seats(self) -> Self:
        seats = self.selection.seats
        weights = self.weighting.rank_weights
        if weights and self.weighting.scheme != "rank":
            raise ValueError('weighting.rank_weights needs weighting.scheme = "rank"')
        if weights and (len(weights) != seats or abs(sum(weights) - 100) > 0.1):
            raise ValueError(
                f"weighting.rank_weights needs one weight for each seat ({seats}), adding up to 100"
            )
        if seats != "all" and self.weighting.scheme == "dated":
            raise ValueError('with weighting.scheme = "dated" the rows name the members: set seats to "all"')
        if seats != "all" and not cap_can_hold(seats, self.weighting.cap):
            raise ValueError(
                f"{seats} seats cannot add up to 100% under a weighting.cap of {self.weighting.cap:g}%"
            )
        return self
