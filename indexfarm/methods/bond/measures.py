"""The averages in a bond index's analytics. A new one is a line in MEASURES, and is stored under its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

if TYPE_CHECKING:  # It loads Numba, which planning does without.
    from indexfarm.bonds.valuation import Valuation


@dataclass(frozen=True)
class Source:
    """Figures of bonds that are worked out together."""

    figures: Callable[["Valuation", Floats, Integers], Mapping[str, Floats]]
    """By name, given the bids and their ages."""
    needs: Callable[[BondIndex, date, date, Context], Mapping[str, Rows] | None] | None = None
    """What it reads from a first to a last day that levels do not, or None for an index that does without.

    A source that has this is added up in steps of its own, so that its input revalues no level.
    """


@dataclass(frozen=True)
class Measure:
    name: str
    """That of the figure in its source."""
    source: str
    weight: Literal["market_value", "nominal"] = "market_value"
    among: str | None = None
    """The average is over the bonds that have this figure. Default: those that have its own."""

    @property
    def divisor(self) -> str:
        """The name of the sum of its weights."""
        return f"{self.weight} with {self.among or self.name}"


SOURCES = {
    "accruals": Source(lambda valuation, bids, ages: valuation.accruals),
    "yields": Source(lambda valuation, bids, ages: valuation.yields(bids, ages)),
}

MEASURES = [
    Measure("coupon", "accruals", weight="nominal"),
    Measure("yield", "yields"),
    Measure("modified_duration", "yields", among="yield"),
    Measure("convexity", "yields", among="yield"),
    Measure("yield_to_worst", "yields", among="yield"),
    Measure("duration_to_worst", "yields", among="yield"),
]


def measures_of(source: str | None) -> list[Measure]:
    """Those of a source that has steps of its own. None: those that are added up with the level's sums."""
    return [m for m in MEASURES if (m.source if SOURCES[m.source].needs else None) == source]
