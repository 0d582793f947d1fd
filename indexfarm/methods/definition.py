"""The keys that every index definition has. Each method adds its own in a subclass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import Annotated, Any, Generic, Self, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    field_validator,
    model_validator,
)

from indexfarm.errors import InputError, suggestion
from indexfarm.methods.checks.catalogue import NOTABLE, Check
from indexfarm.methods.sources import DEFAULT, Sources, source_name

Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")]
Country = Annotated[str, StringConstraints(pattern=r"^[A-Z]{2}$")]

NOT_INHERITED = ("id", "name", "isin", "active", "end_date", "member_of")
NOT_CALCULATED = {
    *("name", "isin", "active", "extends", "member_of"),
    *("decimals", "time_zone", "close_time", "intraday_start", "intraday_end"),
    *("restatement_window_days", "restatement_threshold_bp"),
}
_LATER_VERSIONS = "later versions"

Rules = TypeVar("Rules", bound="IndexDefinition")


class Settings(BaseModel):
    """A table of a definition. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Limits(Settings):
    """The limits of the checks that steps make. They are part of those steps' keys."""

    price_factor: float = Field(
        5, gt=1, description="A price that rises or falls by a larger factor in a day is taken for a mistake."
    )
    fx_factor: float = Field(1.5, gt=1, description="As `price_factor`, for an FX rate.")
    price_jump: float = Field(
        25, gt=0, description="A price that moves more in a day, in percent, is always a finding."
    )
    fx_jump: float = Field(10, gt=0, description="As `price_jump`, for an FX rate.")
    split_tolerance: float = Field(
        5,
        ge=0,
        le=20,
        description="A move this close to a ratio of 2, in percent, looks like a split. 0 turns that "
        "check off.",
    )
    missing_prices: float = Field(
        10,
        ge=0,
        le=100,
        description="A day with more prices missing than usual by this percentage is cut short.",
    )
    silent_days: int = Field(
        2, ge=0, description="Business days in a row with no price at all that may be holidays."
    )
    selection_loss: float = Field(
        10, ge=0, le=100, description="The percent of the index that a selection may drop for missing prices."
    )


class Checks(Limits):
    """A method may add limits of its own in a subclass."""

    hold_surprise: float = Field(
        10,
        ge=NOTABLE,
        description="A value that is this many usual moves from where it should be is implausible.",
    )
    hold_bp: float | None = Field(
        None,
        gt=0,
        description="A day's implausible values hold it if they move the level by this many basis points. "
        "Default: the method's.",
    )
    slip_bp: float = Field(
        1,
        ge=0,
        description="As `hold_bp`, for what no market does, such as a price that is 100 times too high.",
    )
    notify_bp: float = Field(
        5, ge=0, description="A new warning with a larger effect, in basis points, goes to the webhook."
    )
    level_move: float | None = Field(
        None,
        gt=0,
        description="The most that the level may move in a day, in percent. Default: the method's.",
    )
    volatility_multiple: float | None = Field(
        None,
        gt=0,
        description="The most that the level may move, in multiples of its recent daily volatility. "
        "Default: no limit.",
    )
    hold: list[str] = Field([], description="Checks that always hold the day, whatever their effect.")
    warn: list[str] = Field([], description="Checks that only warn, whatever their effect.")

    def limits(self) -> dict[str, Any]:
        """What steps may depend on, as JSON. The other keys are applied to their results."""
        return self.model_dump(mode="json", exclude=Checks.model_fields.keys() - Limits.model_fields.keys())

    @field_validator("hold", "warn")
    @classmethod
    def _known_checks(cls, names: list[str]) -> list[str]:
        known = [check.value for check in Check]
        for name in names:
            if name not in known:
                hint = suggestion(name, known) or f" The checks are: {', '.join(sorted(known))}"
                raise ValueError(f"there is no check '{name}'.{hint}")
        return names

    @model_validator(mode="after")
    def _one_severity_each(self) -> Self:
        if Check.NO_LEVEL in self.warn:
            raise ValueError(f"'{Check.NO_LEVEL}' cannot only warn: such a day has no level to publish")
        both = sorted(set(self.hold) & set(self.warn))
        if both:
            raise ValueError(
                f"'{both[0]}' is in both hold and warn. An inherited list stays until you set it"
            )
        return self


class Prices(Settings):
    sources: list[str] = Field(
        [DEFAULT],
        min_length=1,
        description="Whose prices, series and FX it reads, in order. `default` is the rows with no source.",
    )
    tolerance: float | None = Field(
        None,
        ge=0,
        description="Two of them that are further apart, in percent, hold the day. Default: no limit.",
    )
    wait_minutes: int = Field(
        60, ge=0, le=1440, description="How long after `close_time` the timetable waits for a late source."
    )

    @field_validator("sources")
    @classmethod
    def _valid_names(cls, given: list[str]) -> list[str]:
        try:
            names = list(map(source_name, given))
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        if len(set(names)) < len(names):
            raise ValueError(f"'{max(names, key=names.count)}' is named twice")
        return names


@dataclass(frozen=True)
class RuleVersion(Generic[Rules]):
    """An index's rules from a date on."""

    effective: date
    reason: str
    rules: Rules
    """A plain definition, which knows of no other version."""


class IndexDefinition(Settings):
    """The fields are the rules on `start_date`. For those that `[[changes]]` bring, see `rules_on`."""

    id: str = Field(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$",
        description="The ticker: up to 64 letters, digits, `_`, `.` and `-`. No two ids or ISINs may "
        "differ only in case.",
    )
    method: str = Field(description="The calculation method.")
    extends: str | None = Field(
        None, description="The id or ISIN of the index whose keys this one inherits, the required ones too."
    )
    name: str = Field("", description="The full name.")
    isin: str | None = Field(None, description="Accepted wherever the id is.")
    active: bool = Field(True, description="False keeps the index out of runs that name no index.")
    currency: Currency = Field(description="The currency of the level.")
    calendar: list[str] = Field(
        ["WEEKDAYS"], description="The index is calculated when all of these calendars are open."
    )
    start_date: date = Field(description="The first calculated day.")
    end_date: date | None = Field(None, description="The last calculated day. Default: the index goes on.")
    base_date: date | None = Field(
        None,
        description="The history is scaled to `base_level` on this day, so the data must reach it. "
        "Default: `start_date`.",
    )
    base_level: float = Field(1000, gt=0, description="The level on `base_date`.")
    decimals: int = Field(
        2,
        ge=0,
        le=10,
        description="Decimals of the published level, rounded half up. `unrounded` is kept beside it.",
    )
    stale_after_days: int = Field(
        5, ge=0, description="A value carried forward for more calendar days than this gives a warning."
    )
    restatement_window_days: int | None = Field(
        None,
        ge=0,
        description="Restating more calendar days back from the last published day needs an override.",
    )
    restatement_threshold_bp: float | None = Field(
        None,
        ge=0,
        description="Published levels that are wrong by less than this many basis points are not restated. "
        "A change of members always is.",
    )
    time_zone: str = Field("UTC", description="The time zone of `close_time` and the intraday hours.")
    close_time: time = Field(
        time(22, 0), description="When the timetable starts to look for the day's close."
    )
    intraday_start: time = Field(time(0, 0), description="From when the inbox gives indicative levels.")
    intraday_end: time = Field(
        time(23, 59, 59), description="Until when it gives them. The same time as the start means never."
    )
    checks: Checks = Field(default_factory=Checks, description="What warns or holds. None changes a level.")
    prices: Prices = Field(default_factory=Prices, description="Where its market data comes from.")

    _versions: tuple[RuleVersion[Any], ...] = PrivateAttr(())

    @staticmethod
    def of_versions(versions: Sequence[RuleVersion[Rules]]) -> Rules:
        """The first version's definition, knowing them all."""
        if len(versions) == 1:
            return versions[0].rules
        index = versions[0].rules.model_copy()
        index._versions = tuple(versions)
        return index

    def rule_versions(self, until: date = date.max) -> list[RuleVersion[Self]]:
        """The rules from `start_date`, then those from each date of a change up to `until`."""
        first, *later = self._versions or [RuleVersion(self.start_date, "", self)]
        return [first, *(version for version in later if version.effective <= until)]

    def rules_on(self, day: date) -> Self:
        """The plain definition with every change that is effective on or before `day`."""
        return self.rule_versions(day)[-1].rules

    @property
    def base_day(self) -> date:
        return self.base_date or self.start_date

    def calculation_settings(self) -> dict[str, Any]:
        """The keys that can change a step's result, as JSON that `model_validate` takes back."""
        settings = self.model_dump(mode="json", exclude=NOT_CALCULATED)
        if not _has_own_end_date(self):
            del settings["end_date"]
        if checks_of(self) is self.checks:
            settings["checks"] = self.checks.limits()
        if prices_of(self) is self.prices:
            del settings["prices"]  # They are in the steps' rows.
        return settings

    def dated_settings(self, until: date) -> dict[str, Any]:
        """`calculation_settings` of each version up to `until`, for a step that spans several."""
        first, *later = self.rule_versions(until)
        settings = first.rules.calculation_settings()
        if later:
            settings[_LATER_VERSIONS] = {str(v.effective): v.rules.calculation_settings() for v in later}
        return settings

    @classmethod
    def from_dated_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Takes back `dated_settings`."""
        first = cls.model_validate({key: settings[key] for key in settings if key != _LATER_VERSIONS})
        versions = [RuleVersion(first.start_date, "", first)]
        for day, keys in sorted(settings.get(_LATER_VERSIONS, {}).items()):
            versions.append(RuleVersion(date.fromisoformat(day), "", cls.model_validate(keys)))
        return cls.of_versions(versions)

    @field_validator("time_zone")
    @classmethod
    def _known_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin") from None
        return name

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        if self.base_day < self.start_date:
            raise ValueError(f"base_date {self.base_day} is before start_date {self.start_date}: set both")
        end = end_of(self)
        if end and end < self.base_day:
            first = "base_date" if self.base_date else "start_date"
            raise ValueError(f"end_date {end} is before {first} {self.base_day}")
        return self


def end_of(index: IndexDefinition) -> date | None:
    """The index's own last day, if it has one."""
    return None if _has_own_end_date(index) else index.end_date


def _has_own_end_date(index: IndexDefinition) -> bool:
    """An added method may use the key `end_date` for something of its own."""
    field = type(index).model_fields["end_date"]
    return field.description != IndexDefinition.model_fields["end_date"].description


def checks_of(index: IndexDefinition) -> Checks:
    """An added method may use the key `checks` for something of its own. It then has the defaults."""
    stated: object = index.checks
    return stated if isinstance(stated, Checks) else Checks()


def prices_of(index: IndexDefinition) -> Prices:
    """As `checks_of`, for the key `prices`."""
    stated: object = index.prices
    return stated if isinstance(stated, Prices) else Prices()


def sources_of(index: IndexDefinition) -> Sources:
    """Under all of its rules."""
    orders: list[tuple[date, tuple[str, ...]]] = []
    for version in index.rule_versions():
        order = tuple(prices_of(version.rules).sources)
        if not orders or order != orders[-1][1]:
            orders.append((version.effective if orders else date.min, order))
    return () if orders == [(date.min, (DEFAULT,))] else tuple(orders)
