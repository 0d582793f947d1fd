"""The settings of an allocation index."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from indexfarm.errors import suggestion
from indexfarm.methods.allocation.components import Component, Funding, Futures
from indexfarm.methods.definition import Currency, IndexDefinition, Settings
from indexfarm.methods.strategy.statistics import Lag, Volatility

Percent = Annotated[float, Field(ge=0, le=100)]


class Averages(Settings):
    short_window: int = Field(ge=1, le=5000, description="Calculation days in the shorter moving average.")
    long_window: int = Field(ge=2, le=5000, description="Calculation days in the longer moving average.")

    @model_validator(mode="after")
    def _short_is_shorter(self) -> Self:
        if self.short_window >= self.long_window:
            raise ValueError(f"short_window {self.short_window} must be below long_window {self.long_window}")
        return self


class MeanReversion(Averages):
    overbought_caps: list[Percent] = Field(
        [75, 50], description="The highest signal above each of a component's overbought triggers."
    )
    oversold_floors: list[Percent] = Field(
        [25, 50], description="The lowest signal below each of a component's oversold triggers."
    )


class ReturnBudget(Settings):
    min_target: float = Field(gt=0, le=100, description="The lowest target volatility, in percent.")
    low: float = Field(description="Up to this running return, in percent, the full target applies.")
    high: float = Field(description="From this running return on, `min_target` applies.")
    months: int = Field(12, ge=1, le=600, description="The period of the running return.")
    lag: int = Field(2, ge=1, le=250, description="The running return is that of this many days before.")

    @model_validator(mode="after")
    def _low_is_lower(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low {self.low:g} must be below high {self.high:g}")
        return self


class VolatilityControl(Settings):
    target: float = Field(gt=0, le=100, description="The target volatility, in percent a year.")
    max_exposure: float = Field(
        100, gt=0, le=1000, description="The most held of the base index, in percent."
    )
    threshold: Percent = Field(0, description="The exposure changes by no less than this, in points.")
    budget: ReturnBudget | None = Field(None, description="Lowers the target after gains. Default: none.")

    @model_validator(mode="after")
    def _budget_lowers_target(self) -> Self:
        if self.budget and self.budget.min_target > self.target:
            raise ValueError(f"budget.min_target {self.budget.min_target:g} is above target {self.target:g}")
        return self


class BaseRules(Settings):
    """The keys that the base index depends on."""

    components: dict[str, Component] = Field(min_length=1, description="What can be held, by any name.")
    asset_class_caps: dict[str, Annotated[float, Field(ge=0, le=1000)]] = Field(
        {}, description="The most in each asset class, in percent."
    )
    max_allocation: float = Field(100, gt=0, le=1000, description="The most in all components, in percent.")
    rebalance_threshold: float = Field(
        5, ge=0, le=1000, description="Rebalance once the target weights have moved more than this in all."
    )
    signal_lag: Lag = Field(2, description="A day's moving averages end this many days before it.")
    trend: Averages = Field(
        default_factory=lambda: Averages(short_window=42, long_window=126),
        description="The moving averages of the trend signal. Give both windows or neither.",
    )
    mean_reversion: MeanReversion | None = Field(None, description="Bounds the trend signal. Default: none.")
    futures: dict[str, Futures] = Field({}, description="The trigger dates of contracts, by any name.")
    fee_days_per_year: float = Field(365, ge=360, le=366, description="The day basis of all fees.")

    @property
    def signal_history(self) -> int:
        """The calculation days needed before a day for its longest moving average."""
        longest = max(averages.long_window for averages in (self.trend, self.mean_reversion) if averages)
        return longest - 1 + self.signal_lag


class AllocationDefinition(BaseRules, IndexDefinition):
    initial_date: date | None = Field(
        None, description="The first day of the component values. Default: as early as the signals need."
    )
    base_index_start_date: date | None = Field(
        None, description="The base index's first day. Default: as early as the first volatility needs."
    )
    switch_dates: dict[str, date] = Field({}, description="Named days on which components or rates change.")
    funding: dict[Currency, Funding] = Field({}, description="What total return components pay, by currency.")
    funding_spread: float = Field(0, ge=-100, le=100, description="Percent a year on every funding rate.")
    roll_calendar: list[str] = Field([], description="Roll days count when these and the exchange are open.")
    volatility: Volatility = Field(default_factory=Volatility, description="How volatility is measured.")
    volatility_control: VolatilityControl | None = Field(
        None, description="Sets the exposure to the base index. Default: always 100%."
    )
    fee: Percent = Field(0, description="Percent a year, taken off the level.")

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        later = "start_date"
        limit = self.start_date
        for key, day in (
            ("base_index_start_date", self.base_index_start_date),
            ("initial_date", self.initial_date),
        ):
            if day and day > limit:
                raise ValueError(f'{key} {day} is after {later} {limit}: set both, or add unset = ["{key}"]')
            later, limit = (key, day) if day else (later, limit)
        return self

    @model_validator(mode="after")
    def _names_are_defined(self) -> Self:
        for name, component in self.components.items():
            path = f"components.{name}"
            self._require(path, component.asset_class, "asset_class_caps")
            for terms in (component, *component.before.values()):
                self._require(path, terms.futures, "futures")
            self._check_switches(path, list(component.before))
        for currency, funding in self.funding.items():
            self._check_switches(f"funding.{currency}", list(funding.before))
        return self

    def _require(self, path: str, name: str | None, table: str) -> None:
        known = getattr(self, table)
        if name and name not in known:
            raise ValueError(f"{path} names '{name}', which is not in [{table}].{suggestion(name, known)}")

    def _check_switches(self, path: str, names: list[str]) -> None:
        for name in names:
            self._require(path, name or "''", "switch_dates")
        if len({self.switch_dates[name] for name in names}) < len(names):
            raise ValueError(f"{path} changes twice on one day")

    @model_validator(mode="after")
    def _triggers_match_bounds(self) -> Self:
        rule = self.mean_reversion
        for name, component in self.components.items() if rule else ():
            for key, bounds in (
                ("overbought_triggers", "overbought_caps"),
                ("oversold_triggers", "oversold_floors"),
            ):
                if len(getattr(component, key)) not in (0, len(getattr(rule, bounds))):
                    raise ValueError(
                        f"components.{name}.{key} needs one entry for each of mean_reversion.{bounds}"
                    )
        return self
