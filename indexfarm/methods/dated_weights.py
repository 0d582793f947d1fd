"""A client's own weights: an index's rows in the table `weights`. Each date's rows are all that it holds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Self

import pyarrow as pa
from pydantic import Field

from indexfarm.conventions.arrays import Floats, as_day, days_of, floats_of, positions_in
from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.definition import Settings
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

TABLE = "weights"

DEFAULT_TOLERANCE = 0.2
_EXACT = 1e-6


class FollowsWeights(Settings):
    """The keys of a method that takes dated weights."""

    weights_of: str | None = Field(
        None, description="The index whose rows in the table `weights` this one follows. Default: its own."
    )
    weights_tolerance: float = Field(
        DEFAULT_TOLERANCE,
        ge=0,
        le=50,
        description="How far a date's rows in `weights` may miss 100%, in percent. They are then scaled. "
        "A larger gap fails the index.",
    )


def is_off(total: float, tolerance: float = 0) -> bool:
    """Whether weights with this sum miss 1 by more than so many percent."""
    return abs(total - 1) > max(tolerance / 100 + 1e-12, _EXACT)


@dataclass(frozen=True)
class DatedWeights:
    """For a planner: where an index's rows are."""

    owner: str
    names: list[str]
    """What the column `index` calls it."""
    days: list[date]

    @classmethod
    def of(cls, owner: str, context: Context) -> Self:
        """`owner` is the id of an index, or any other name in the column `index`."""
        return context.shared((TABLE, owner), lambda: cls._find(owner, context))

    @classmethod
    def _find(cls, owner: str, context: Context) -> Self:
        if not context.count(Rows(TABLE)):
            return cls(owner, [], [])
        pairs = context.distinct(TABLE, ["index", "date"])
        wanted = farm_id(owner, context)
        names = [name for name in pairs["index"].unique().to_pylist() if farm_id(name, context) == wanted]
        days = pairs["date"].filter(positions_in(pairs["index"], names) >= 0)
        return cls(owner, names, sorted(days.unique().to_pylist()))

    def require_by(self, day: date, context: Context) -> None:
        """For an index that has no other weights."""
        if self.days and self.days[0] <= day:
            return
        if self.days:
            hint = f" Its first are of {self.days[0]}."
        else:
            hint = suggestion(self.owner, context.distinct(TABLE, ["index"])["index"].to_pylist())
        raise CalculationError(
            f"There are no rows for {self.owner} in weights on or before the rebalance of {day}.{hint}"
        )

    def misnamed(self, day: date, context: Context) -> Iterator[Finding]:
        """Rows for no index of the farm, under a name that is like this one's."""
        if not context.count(Rows(TABLE)):
            return
        for name in context.distinct(TABLE, ["index"])["index"].to_pylist():
            is_unknown = name not in self.names and not context.find_index(name)
            if is_unknown and suggestion(name, [self.owner]) and not _is_claimed(name, context):
                message = f"The rows for '{name}' in weights name no index. Did you mean '{self.owner}'?"
                yield Finding(day, Check.UNKNOWN_ID, message, id=name)


def farm_id(name: str, context: Context) -> str:
    """An index of the farm goes by its id, even where it is named by its ISIN."""
    index = context.find_index(name)
    return index.id if index else name


def _is_claimed(name: str, context: Context) -> bool:
    return any(getattr(index, "weights_of", None) == name for index in context.indices())


@dataclass(frozen=True, eq=False)
class StatedWeights:
    """One date's rows, by id, without those of zero."""

    day: date
    ids: pa.Array
    weights: Floats
    """They add up to 1."""
    stated_total: float

    @classmethod
    def of(cls, table: pa.Table, names: list[str], day: date, tolerance: float) -> Self:
        wanted = (days_of(table["date"]) == as_day(day)) & (positions_in(table["index"], names) >= 0)
        rows = table.filter(wanted & (floats_of(table["weight"]) > 0)).sort_by("id")
        weights = floats_of(rows["weight"])
        total = math.fsum(weights.tolist())
        if len(rows["id"].unique()) < len(rows):
            raise CalculationError(f"The weights of {day} name an id twice, under {' and '.join(names)}.")
        if is_off(total, tolerance):
            raise CalculationError(
                f"The weights of {names[0]} on {day} add up to {total:.6g}, not 1. A date's rows are all "
                f"that the index holds, as fractions. Correct them, or raise weights_tolerance "
                f"({tolerance:g}%) to have them scaled."
            )
        return cls(day, rows["id"].combine_chunks(), weights / total, total)

    def findings(self, day: date) -> Iterator[Finding]:
        if is_off(self.stated_total):
            message = f"The weights of {self.day} add up to {self.stated_total:.6g}, and are scaled to 1"
            yield Finding(
                day, Check.WEIGHTS, message, TABLE, dated=self.day, value=self.stated_total, limit=1
            )
