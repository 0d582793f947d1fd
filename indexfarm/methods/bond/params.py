"""The parameters of the bond method's steps."""

from datetime import date
from typing import Any, Literal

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
    announced: list[str]
    """The tracks whose announcements are among its inputs."""
    reasons: str | None
    """The selection to give reasons for."""
    weighs_all: bool
    """Whether every bond needs its accrued interest on the Selection Day, and not just the MBS."""


class MembersParams(Params):
    previous_selection_day: date | None
    selection_day: date
    rebalance_day: date
    forks: dict[str, str]
    """The tracks that begin with this rebalance, each with the one that it goes on from."""
    ahead: list[str]
    """Its inputs from the events steps."""


class BucketsParams(Params):
    selection_day: date
    rebalance_day: date


class ValueParams(Params):
    days: list[date]
    """From the Rebalance Day on."""
    settlements: list[date] | None
    """None where they are the days themselves."""
    selection_day: date
    is_first: bool
    later_selection_days: list[date]
    """Those of later rebalances that are among the days."""
    months: list[str]
    """Those for which it has inputs from the events steps."""
    calendars: Json
    decisions: list[Json]


class HistoryParams(Params):
    periods: dict[date, str]
    """The value step of each Rebalance Day."""
    amend_step: str | None


Role = Literal["screen", "buckets", "members", "value"]


class Replayed(Params):
    """A monthly step, for another step to run."""

    settings: int
    """Their place in that step's `steps`."""
    params: Json
    outer: dict[str, str]
    """The inputs that are that step's, with their names there."""
    local: dict[str, tuple[Role, str]]
    """Those that are results of the same month."""
    spans: dict[str, tuple[date | None, date | None]]
    """The dates of those of `outer` that go by bond."""


class ReplayParams(Params):
    months: dict[date, dict[Role, Replayed]]
    blocks: list[date]
    """Where the months are of several blocks, the first of each."""


class LinkSettings(Params):
    index: Json
    checks: Json
    is_sub_index: bool
    return_type: dict[date, str]
    """This and the next two: each value by the date from which it holds."""
    when_empty: dict[date, str]
    stale_after_days: dict[date, int]


class LinkParams(Params):
    histories: list[str]
    """The history steps, in order."""
    selection_days_ahead: list[date]
    """Those that have passed, of rebalances that are still to come."""
    end: date
    data_ends: bool
    decisions: list[Json]
