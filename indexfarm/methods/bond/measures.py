"""The averages in a bond index's analytics. A new one is a line in MEASURES, and is stored under its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal

from indexfarm.bonds.curves import KEY_RATES, OLDEST_CURVE
from indexfarm.conventions.arrays import Floats
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.definition import FIELDS, BondIndex
from indexfarm.methods.bond.sub_indices import ancestors_of
from indexfarm.methods.fields.values import ATTRIBUTES
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Json, Rows

if TYPE_CHECKING:  # It loads Numba, which planning does without.
    from indexfarm.methods.bond.weighted import Valued

YIELD_LIMITS = (-10.0, 100.0)
SPREAD_LIMITS = (-1_000.0, 10_000.0)
ATTRIBUTE = "attribute "
"""Starts the name of an attribute's sum, which could else be that of another."""


@dataclass(frozen=True)
class Needs:
    """What a source reads that levels do not, and the part of the definition that it goes by."""

    inputs: Mapping[str, Rows] = field(default_factory=dict)
    options: Json = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """Figures of bonds that are worked out together."""

    figures: Callable[["Valued"], Mapping[str, Floats]]
    """By name."""
    needs: Callable[[BondIndex, date, date, Context], Needs | None] | None = None
    """From a first to a last day, or None for an index that does without.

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
    limits: tuple[float, float] | None = None
    """A bond's figure counts within these, so that no one bond swamps the average."""

    @property
    def divisor(self) -> str:
        """The name of the sum of its weights."""
        return f"{self.weight} with {self.among or self.name}"

    @property
    def column(self) -> str:
        return self.name.removeprefix(ATTRIBUTE)


def _floaters(index: BondIndex, first: date, last: date, context: Context) -> Needs | None:
    versions = ancestors_of(index, context)[0].rule_versions()
    return Needs() if any("floating" in v.rules.eligible.coupon_types for v in versions) else None


def _curves(index: BondIndex, first: date, last: date, context: Context) -> Needs | None:
    ids = index.analytics.curves
    rows = Rows("curves", first - timedelta(OLDEST_CURVE), last, tuple(sorted(set(ids.values()))))
    return Needs({"curves": rows}, {"curves": ids}) if ids else None


def _attributes(index: BondIndex, first: date, last: date, context: Context) -> Needs | None:
    names = index.analytics.averages
    for name in set(names) & {"date", "market_value", "count", *(measure.name for measure in MEASURES)}:
        raise CalculationError(
            f"analytics.averages of {index.id} names {name}, which is one of its own analytics. "
            f"Load the attribute under another name, such as vendor_{name}."
        )
    if not names:
        return None
    FIELDS.require(names, f"analytics.averages of {index.id}", context)
    return Needs({ATTRIBUTES: Rows(ATTRIBUTES, end=last)}, {"averages": names})


SOURCES = {
    "accruals": Source(lambda valued: valued.valuation.accruals),
    "yields": Source(lambda valued: valued.valuation.yields(valued.bids, valued.ages)),
    "margins": Source(lambda valued: valued.valuation.yields(valued.bids, valued.ages), _floaters),
    "spreads": Source(lambda valued: valued.valuation.spreads(valued.bids, valued.ages), _curves),
    "averages": Source(lambda valued: valued.fields(), _attributes),
}

MEASURES = [
    Measure("coupon", "accruals", weight="nominal"),
    Measure("yield", "yields", limits=YIELD_LIMITS),
    Measure("modified_duration", "yields", among="yield"),
    Measure("convexity", "yields", among="yield"),
    Measure("yield_to_worst", "yields", among="yield", limits=YIELD_LIMITS),
    Measure("duration_to_worst", "yields", among="yield"),
    Measure("average_life", "yields", among="yield"),
    Measure("discount_margin", "margins", limits=SPREAD_LIMITS),
    Measure("z_spread", "spreads", limits=SPREAD_LIMITS),
    Measure("g_spread", "spreads", among="z_spread", limits=SPREAD_LIMITS),
    Measure("spread_to_worst", "spreads", limits=SPREAD_LIMITS),
    Measure("spread_duration", "spreads", among="z_spread"),
    *(Measure(f"krd_{key}", "spreads", among="z_spread") for key in KEY_RATES),
]


def measures_of(source: str | None, options: Mapping[str, Any]) -> Sequence[Measure]:
    """Those of a source that has steps of its own. None: those that are added up with the level's sums."""
    named = [Measure(ATTRIBUTE + name, "averages") for name in options.get("averages", ())]
    return [m for m in (*MEASURES, *named) if (m.source if SOURCES[m.source].needs else None) == source]


def sources_of(index: BondIndex, first: date, last: date, context: Context) -> dict[str, Needs]:
    """The sources of measures that the index adds up in steps of their own, with what each needs."""
    needs = {
        name: source.needs(index, first, last, context) for name, source in SOURCES.items() if source.needs
    }
    return {name: needed for name, needed in needs.items() if needed is not None}
