"""The parameters of the three steps. Each has no more than it needs, so that other changes spare its key."""

from datetime import date
from typing import Any

from indexfarm.methods.allocation.schedule import ComponentTenure, FundedTenure, RateTenure
from indexfarm.methods.definition import Limits
from indexfarm.methods.params import Params
from indexfarm.methods.strategy.prices import PriceParams
from indexfarm.methods.strategy.tenures import Tenure


class ComponentsParams(PriceParams):
    first: date
    calendar: dict[str, Any]
    components: list[str]
    tenures: list[FundedTenure]
    rates: list[RateTenure]
    stale_after_days: dict[date, int]
    limits: Limits


class BaseIndexParams(Params):
    first: date
    currency: str
    tenures: list[ComponentTenure]
    derived_roll_dates: list[list[str] | None]
    """For each tenure. None where the roll_dates table rules."""
    stale_after_days: dict[date, int]
    limits: Limits


class LevelParams(Params):
    tenures: list[Tenure]
