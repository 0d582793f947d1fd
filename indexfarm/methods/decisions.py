"""Discretionary decisions that a user has recorded for an index, and whether they can be applied.

`checked_decisions` is the one place that refuses a decision. A method adds only its own objections.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from indexfarm.errors import CalculationError

TYPES_THAT_NEED: Mapping[str, tuple[str, ...]] = {
    "id": ("fix_price", "substitute", "remove"),
    "value": ("fix_price",),
    "successor": ("substitute",),
}
"""By column of the decisions table."""


class Decision(BaseModel):
    """A row of the decisions table.

    skip_day    no level is published for `date`
    fix_price   `value` is the price of `id` on `date`
    substitute  `successor` takes the place of `id` after the close of `date`
    remove      `id` leaves after the close of `date`
    postpone    the selection or rebalance of `date` takes place on the next business day
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    date: date
    type: Literal["skip_day", "fix_price", "substitute", "remove", "postpone"]
    id: str = ""
    value: float | None = None
    successor: str | None = None
    reason: str = ""

    def describe(self) -> str:
        """The subject of a sentence about it."""
        about = f" for '{self.id}'" if self.id else ""
        return f"The {self.type} decision of {self.date}{about}"

    def lacks(self, column: str) -> bool:
        return self.type in TYPES_THAT_NEED[column] and getattr(self, column) in (None, "")


Objection = Callable[[Decision], str | None]
"""Why a method cannot apply a complete decision, as a clause with its full stop. None if it can."""


def checked_decisions(
    decisions: Iterable[Decision], end: date, *objections: Objection, member: str = "component"
) -> list[Decision]:
    """Those up to `end`. The first that is incomplete, or meets an objection, fails the index.

    `member` is the method's word for what an `id` names.
    """
    due = [decision for decision in decisions if decision.date <= end]
    for decision in due:
        reasons = (objection(decision) for objection in objections)
        why = _what_is_missing(decision, member) or next(filter(None, reasons), None)
        if why:
            raise refusal(decision, why)
    return due


def _what_is_missing(decision: Decision, member: str) -> str | None:
    if decision.lacks("id"):
        return f"it names no {member} in `id`."
    if decision.lacks("value"):
        return f"it needs the price of {decision.id} in `value`."
    succeeds_itself = decision.type == "substitute" and decision.successor == decision.id
    if decision.lacks("successor") or succeeds_itself:
        return f"it needs another {member} as `successor`."
    return None


def postponed_days(decisions: Iterable[Decision]) -> frozenset[date]:
    return frozenset(decision.date for decision in decisions if decision.type == "postpone")


def negative_price(decision: Decision) -> str | None:
    """The objection of a method that reads no interest rates, which alone can be below zero."""
    if decision.type == "fix_price" and decision.value is not None and decision.value < 0:
        return f"it needs the price of {decision.id}, 0 or more, in `value`."
    return None


def refusal(decision: Decision, why: str) -> CalculationError:
    """Also for a step, which may find only in the data that a decision cannot be applied."""
    return CalculationError(f"{decision.describe()} cannot be applied: {why} Correct or withdraw it.")


def decisions_to_json(decisions: Iterable[Decision], end: date) -> list[dict[str, Any]]:
    """Those up to `end`, for a step's params."""
    return [decision.model_dump(mode="json") for decision in decisions if decision.date <= end]


def decisions_from_json(rows: Iterable[dict[str, Any]]) -> list[Decision]:
    return [Decision.model_validate(row) for row in rows]
