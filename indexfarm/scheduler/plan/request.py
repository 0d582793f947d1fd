"""What a user asked of a run."""

from datetime import date

from pydantic import BaseModel, ConfigDict

from indexfarm.models.runs import Run


class Request(BaseModel):
    model_config = ConfigDict(frozen=True)

    indices: list[str] = []
    """None named: all in use, or for a correction all that it can touch."""
    to: date | None = None
    full: bool = False
    hold: bool = False
    forward_only: bool = False
    override: str | None = None
    """Why a restatement may reach beyond an index's window."""
    second_approver: bool = False
    month: date | None = None
    on: date | None = None
    verifies: int | None = None
    damaged_files: list[str] = []


def request_of(run: Run) -> Request:
    return Request.model_validate(run.request)
