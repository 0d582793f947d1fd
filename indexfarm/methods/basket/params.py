"""What the planner tells a basket's step."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from indexfarm.methods.carrying_on import Span
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.decisions import Decision
from indexfarm.methods.params import Params

Weights = dict[str, float]
"""By id, as fractions."""


@dataclass(frozen=True)
class Trade:
    """A close at which the basket rebalances, or a component leaves by decision."""

    day: date
    held: list[str]
    """After it, by id."""
    targets: Weights | None
    """None: the weights stay as they have drifted, but for the exits."""
    exits: list[Decision]
    findings: list[Finding]
    in_units: bool = False
    """The targets are adopted units, which the day's values turn into weights."""


@dataclass(frozen=True)
class Source:
    """Where a component's values come from."""

    currency: str
    in_farm: bool

    @property
    def table(self) -> str:
        return "levels" if self.in_farm else "series"


class BasketParams(Params):
    span: Span
    end: date
    calendar: dict[str, Any]
    trades: list[Trade]
    """From the last rebalance by `span.first`."""
    sources: dict[str, Source]
    decisions: list[Decision]
