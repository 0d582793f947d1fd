"""Discretionary decisions that a user has recorded for an index."""

from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Decision(BaseModel):
    """A row of the decisions table.

    skip_day    no level is published for `date`
    fix_price   `value` is the price of `id` on `date`
    substitute  `successor` takes the place of `id` after the close of `date`
    remove      `id` leaves after the close of `date`
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    date: date
    type: Literal["skip_day", "fix_price", "substitute", "remove"]
    id: str = ""
    value: float | None = None
    successor: str | None = None
    reason: str = ""


def decisions_to_json(decisions: Iterable[Decision], end: date) -> list[dict[str, Any]]:
    """Those up to `end`, for a step's params."""
    return [decision.model_dump(mode="json") for decision in decisions if decision.date <= end]


def decisions_from_json(rows: Iterable[dict[str, Any]]) -> list[Decision]:
    return [Decision.model_validate(row) for row in rows]
