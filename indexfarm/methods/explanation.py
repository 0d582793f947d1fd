"""The reasons behind one level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Term:
    symbol: str
    value: float | date | str
    meaning: str


@dataclass(frozen=True)
class InputUsed:
    table: str
    id: str
    value: float
    needed_on: date
    dated: date
    """Before `needed_on` if the value was carried forward."""


@dataclass(frozen=True)
class Explanation:
    formula: str
    terms: Sequence[Term]
    inputs: Sequence[InputUsed]
    contributions: Mapping[str, float]
    """By holding, cost or other source. They add up to the return since the previous level."""
