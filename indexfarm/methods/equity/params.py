"""What the planner tells each step of an equity index."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from indexfarm.methods.decisions import Decision
from indexfarm.methods.params import Params
from indexfarm.methods.schedule import Rebalance


class MarketParams(Params):
    adjustment_days: list[date]
    """Those after which an extraordinary event lapses, from before the start date or after a checkpoint's."""
    decisions: list[Decision]


class UniverseParams(MarketParams):
    rebalances: list[Rebalance]
    announced: list[date]
    """The Rebalance Days that stand whatever the selection gives."""
    weights_names: list[str]
    """What the table `weights` calls the index."""


@dataclass(frozen=True)
class Kept:
    """What the next checkpoint covers."""

    day: date
    first: date
    """It has the holdings after this close. The checks learn what is usual from the days since."""
    rows_from: date
    """It has what still counts of the input rows before this day."""
    scope: str
    """A digest of the ids and attributes that those rows were read for."""


class BasketParams(MarketParams):
    first: date
    kept: Kept | None = None
    rebalances: list[Rebalance]
    rebalanced_before: date = date.min
    """The last Rebalance Day that a checkpoint covers."""
    selection_days: list[date]
    """Up to `end`. The last may belong to a rebalance that is still to come."""
    end: date
    calendar: dict[str, Any]


class ScreenParams(UniverseParams):
    """`rebalances` has the one that is screened. For a projection, its Selection Day is the day asked for."""

    selection_day: date
    """The true one."""
    basket: BasketParams | None
    """The members to compare with. None before the start date."""
