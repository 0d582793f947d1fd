"""The parameters of the three steps. Each has no more than it needs, so that other changes spare its key."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from indexfarm.methods.allocation.schedule import ComponentTenure, FundedTenure, RateTenure
from indexfarm.methods.definition import Limits
from indexfarm.methods.params import Params
from indexfarm.methods.strategy.prices import PriceParams
from indexfarm.methods.strategy.tenures import Tenure

DAYS_STATE = "state days"
VALUES_STATE = "state values"
BASE_STATE = "state base"
LEVELS_STATE = "state levels"


@dataclass(frozen=True)
class Kept:
    """What the next checkpoint covers."""

    first: date
    """A later step works the base index out again from this day, for its volatility and the checks."""
    day: date
    signal_history: int


class ComponentsParams(PriceParams):
    initial: date
    first: date
    kept: Kept | None
    calendar: dict[str, Any]
    components: list[str]
    tenures: list[FundedTenure]
    rates: list[RateTenure]
    stale_after_days: dict[date, int]
    limits: Limits


class BaseIndexParams(Params):
    first: date
    kept: Kept | None
    currency: str
    tenures: list[ComponentTenure]
    derived_roll_dates: list[list[str] | None]
    """For each tenure. None where the roll_dates table rules."""
    stale_after_days: dict[date, int]
    limits: Limits


class LevelParams(Params):
    kept: Kept | None
    tenures: list[Tenure]
