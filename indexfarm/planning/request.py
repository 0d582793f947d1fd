"""What a user asked of a run."""

from datetime import date

from pydantic import BaseModel, ConfigDict

from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run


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
    checks_hold: bool | None = True
    """With `second_approver`, the settings that it was started with. None: not set."""
    first_run: int | None = None
    """The run that first gave this correction, if that is another."""
    stands_in_for: int | None = None
    """For a dry run: the hold that it calculates again."""
    restate_from: date | None = None

    month: date | None = None
    rebalances: dict[str, date] = {}
    """By index, which of the month's rebalances to screen. For any other, its last."""
    on: date | None = None
    known_at: int | None = None
    """The data version to screen. None: the newest."""

    verifies: int | None = None
    damaged_files: list[str] = []

    @property
    def checks(self) -> str | None:
        return None if self.checks_hold is None else "hold" if self.checks_hold else "warn"


def request_of(run: Run) -> Request:
    return Request.model_validate(run.request)
