"""The keys that every index definition has. Each method adds its own in a subclass."""

from datetime import date, time
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator, model_validator

Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")]
Country = Annotated[str, StringConstraints(pattern=r"^[A-Z]{2}$")]

NOT_INHERITED = ("id", "name", "isin", "active")
NOT_CALCULATED = {
    *("name", "isin", "active", "extends"),
    *("decimals", "restatement_window_days", "time_zone", "close_time"),
}


class Settings(BaseModel):
    """A table of a definition. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class IndexDefinition(Settings):
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$", description="The index's ticker.")
    method: str = Field(description="The calculation method.")
    extends: str | None = Field(None, description="The index whose keys this one inherits.")
    name: str = Field("", description="The full name.")
    isin: str | None = Field(None, description="Accepted wherever the id is.")
    active: bool = Field(True, description="False keeps the index out of runs that name no index.")
    currency: Currency = Field(description="The currency of the level.")
    calendar: list[str] = Field(["WEEKDAYS"], description="The index is calculated when all are open.")
    start_date: date = Field(description="The first calculated day.")
    base_date: date | None = Field(None, description="The day the level is `base_level`. Default: the start.")
    base_level: float = Field(1000, gt=0, description="The level on `base_date`.")
    decimals: int = Field(2, ge=0, le=10, description="Decimals of the published level, rounded half up.")
    stale_after_days: int = Field(
        5, ge=0, description="A value carried forward for more calendar days than this gives a warning."
    )
    restatement_window_days: int | None = Field(
        None,
        ge=0,
        description="Restating more calendar days back from the last published day needs an override.",
    )
    time_zone: str = Field("UTC", description="The time zone of `close_time`.")
    close_time: time = Field(
        time(22, 0), description="When the timetable starts to look for the day's close."
    )

    @property
    def base_day(self) -> date:
        return self.base_date or self.start_date

    def calculation_settings(self) -> dict[str, Any]:
        """The keys that can change an unrounded level, as JSON that `model_validate` takes back."""
        return self.model_dump(mode="json", exclude=NOT_CALCULATED)

    @field_validator("time_zone")
    @classmethod
    def _known_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin") from None
        return name

    @model_validator(mode="after")
    def _base_follows_start(self) -> Self:
        if self.base_day < self.start_date:
            raise ValueError(f"base_date {self.base_day} is before start_date {self.start_date}: set both")
        return self
