"""What a user asked of a run."""

from datetime import date

from pydantic import BaseModel, ConfigDict

from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run


class Approval(BaseModel):
    """Given to a held correction that had to be calculated again, since more days had been published."""

    model_config = ConfigDict(frozen=True)

    user: str
    data_version: int
    software: str
    """With `data_version`, what the approver was shown. Later causes need a new approval."""
    override: str | None = None


class Request(BaseModel):
    model_config = ConfigDict(frozen=True)

    indices: list[str] = []
    """None named: all in use, or for a correction all that it can touch."""
    to: date | None = None
    full: bool = False
    rehearses: RunKind = RunKind.CORRECTION
    """For a dry run."""

    hold: bool = False
    forward_only: bool = False
    override: str | None = None
    """Why a restatement may reach beyond an index's window."""
    second_approver: bool = False
    checks_hold: bool = True
    """False lets every finding through as a warning."""
    approval: Approval | None = None
    restate_from: date | None = None

    month: date | None = None
    rebalances: dict[str, date] = {}
    """By index, which of the month's rebalances to screen. For any other, its last."""
    on: date | None = None
    known_at: int | None = None
    """The data version to screen. None: the newest."""

    verifies: int | None = None
    damaged_files: list[str] = []


def request_of(run: Run) -> Request:
    return Request.model_validate(run.request)
