"""The settings of a risk control index."""

import math
from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from indexfarm.errors import suggestion
from indexfarm.methods.definition import Currency, IndexDefinition, Settings
from indexfarm.methods.strategy.statistics import Lag, Volatility


class Component(Settings):
    weight: float = Field(
        gt=0, le=100, description="Percent of the basket, restored every day. They add up to 100."
    )
    currency: Currency | None = Field(
        None, description="The currency of its values. Default: its own if it is an index, else the index's."
    )


class SidePocket(Settings):
    parent: str = Field(description="The component that it was split from.")
    split_date: date = Field(description="The first day on which the parent's NAV is without it.")
    nav: float = Field(gt=0, description="The side pocket's NAV at the split, which sets its first weight.")
    parent_nav: float = Field(
        gt=0, description="The parent's NAV at the split, which sets the first weights."
    )

    @property
    def first_share(self) -> float:
        """Its part of the fund's weight at the split (4.2, footnote 2)."""
        return self.nav / (self.nav + self.parent_nav)


class RiskControlDefinition(IndexDefinition):
    components: dict[str, Component] = Field(
        min_length=1, description="The basket, by the id of a series or of another index."
    )
    basket_start_date: date | None = Field(
        None,
        description="No value before this day makes a calculation day. Default: as early as the first "
        "exposure needs.",
    )
    missing_value: Literal["skip_day", "carry"] = Field(
        "skip_day", description="A day on which a component has no value is left out, or takes the last one."
    )
    target_volatility: float = Field(gt=0, le=100, description="The target, in percent a year.")
    max_exposure: float = Field(
        100,
        gt=0,
        le=1000,
        description="The most held in the basket, in percent. Above 100, the excess is borrowed at the "
        "cash rate.",
    )
    exposure_lag: Lag = Field(1, description="A day's exposure uses the volatility of this many days before.")
    volatility: Volatility = Field(default_factory=Volatility, description="How volatility is measured.")
    cash_rate: str | None = Field(None, description="The series of the rate on cash. Default: no interest.")
    return_type: Literal["total", "excess"] = Field(
        "total",
        description="With `total`, what is not exposed earns the rate. With `excess`, what is exposed "
        "pays it, and cash earns nothing.",
    )
    synthetic_dividend: float = Field(0, ge=0, le=100, description="Percent a year, taken off the level.")
    accrual_days_per_year: float = Field(
        360, ge=360, le=366, description="The day basis of the rate and the synthetic dividend."
    )
    reinvest_distributions: bool = Field(
        False,
        description="Whether a component's distributions in `fund_events` count towards its return. If "
        "not, each one warns.",
    )
    side_pockets: dict[str, SidePocket] = Field({}, description="Funds split from components, by series id.")
    adjust_parent_nav: bool = Field(
        True, description="Scale a parent's last NAV before the split to the part that stayed in it."
    )
    side_pocket_stale_after_days: int = Field(
        45, ge=0, description="Takes the place of `stale_after_days` for the NAVs of side pockets."
    )

    @property
    def history(self) -> int:
        """The calculation days that the first exposure needs before the start date."""
        return self.volatility.history + self.exposure_lag

    @model_validator(mode="after")
    def _basket_is_whole(self) -> Self:
        total = math.fsum(component.weight for component in self.components.values())
        if abs(total - 100) > 1e-6:
            raise ValueError(
                f"the weights of {', '.join(self.components)} add up to {total:.10g}, not 100. "
                'To replace inherited components, add unset = ["components"]'
            )
        if self.basket_start_date and self.basket_start_date >= self.start_date:
            raise ValueError(
                f"basket_start_date {self.basket_start_date} is not before start_date {self.start_date}: "
                'set both, or add unset = ["basket_start_date"]'
            )
        return self

    @model_validator(mode="after")
    def _side_pockets_have_parents(self) -> Self:
        parents = [pocket.parent for pocket in self.side_pockets.values()]
        for id, pocket in self.side_pockets.items():
            if pocket.parent not in self.components:
                hint = suggestion(pocket.parent, self.components) or ' To have none, unset "side_pockets"'
                raise ValueError(f"the parent {pocket.parent} of the side pocket {id} is no component.{hint}")
            if id in self.components:
                raise ValueError(f"{id} is both a component and a side pocket")
            if parents.count(pocket.parent) > 1:
                raise ValueError(f"{pocket.parent} has more than one side pocket")
        return self
