"""The parameters of the bond method's steps."""

from datetime import date
from typing import Any

from indexfarm.methods.params import Params

Json = dict[str, Any]


class ScreenParams(Params):
    selection_day: date
    rebalance_day: date
    next_business_day: date
    selection_settlement: date
    rebalance_settlement: date
    calendars: Json
    decisions: list[Json]
    reasons: bool


class MembersParams(Params):
    previous_selection_day: date | None
    selection_day: date
    rebalance_day: date
    ahead: list[str]
    """Its inputs from the events steps."""


class ValueParams(Params):
    days: list[date]
    """From the Rebalance Day on."""
    settlements: list[date] | None
    """None where they are the days themselves."""
    selection_day: date
    later_selection_days: list[date]
    """Those of later rebalances that are among the days."""
    months: list[str]
    """Those for which it has inputs from the events steps."""
    calendars: Json
    decisions: list[Json]


class LinkParams(Params):
    rebalances: dict[date, str]
    """The value step of each Rebalance Day."""
    selection_days: list[date]
    selection_days_ahead: list[date]
    """Those that have passed, of rebalances that are still to come."""
    shut_market_days: int
    end: date
    data_ends: bool
    calendar: Json
    decisions: list[Json]
