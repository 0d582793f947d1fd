"""Runs, their steps, and the results kept for reuse."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any

from sqlalchemy import JSON, bindparam, text
from sqlalchemy.orm.attributes import flag_modified
from sqlmodel import Field, Session, col, select

from indexfarm.errors import InputError
from indexfarm.marketdata.staging import Staged
from indexfarm.models.base import Record
from indexfarm.models.columns import json_object, optional_json, optional_time, serial, stamped
from indexfarm.models.enums import text_of
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunKind,
    RunState,
    StepState,
)
from indexfarm.models.outcomes import Summary, SummaryJson

_IDS_PER_QUERY = 5000


class Run(Record, table=True):
    __tablename__ = "run"

    id: int = serial()
    kind: RunKind = Field(sa_type=text_of(RunKind))
    state: RunState = Field(default=RunState.RUNNING, index=True, sa_type=text_of(RunState))
    user: str
    reason: str = ""
    request: dict[str, Any] = json_object()
    token: str | None = Field(default=None, unique=True)
    """Makes one run of a request that two timetables make, or that a caller tries again."""
    created_at: datetime = stamped()
    seen_at: datetime = stamped()
    """The last sign of life from planning or publishing."""
    finished_at: datetime | None = optional_time()
    note: str = ""
    """Why it waits or failed."""
    remarks: list[str] | None = optional_json()
    """Warnings that concern the run, and no day of an index."""

    software: str = ""
    processors: str = ""
    """The `processor()` of each process that planned or computed for it, with spaces between."""
    data_version: int = 0
    staged: dict[str, Any] | None = optional_json()
    """Input that only this run sees: its correction, the one that it verifies, or what it backtests."""
    until: dict[str, str | None] = json_object()
    """For each index, the last day to publish. None: as far as the data goes."""
    catalog_file: str = ""
    holidays_file: str = ""
    plan_file: str = ""
    results_file: str = ""
    """The outputs of the steps resolved so far, by name."""

    wave: int = 0
    steps: int = 0
    resolved: int = 0
    computed: int = 0
    reused: int = 0
    """It only rises, as a metric needs. `resolved - computed` can fall at an approval."""
    last_publication: int = 0
    """The newest publication of the whole farm once this run had ended. Until then, when it was planned."""

    @property
    def acts_as(self) -> RunKind:
        """Its kind, or for a dry run the kind that it rehearses."""
        if self.kind is RunKind.DRY_RUN:
            return RunKind(self.request.get("rehearses", RunKind.CORRECTION))
        return self.kind

    @property
    def is_correction(self) -> bool:
        return self.acts_as is RunKind.CORRECTION

    @property
    def is_all_or_nothing(self) -> bool:
        """It is meant to change published days, and does so for all its indices or for none."""
        return self.acts_as in (RunKind.CORRECTION, RunKind.RESTATEMENT)

    @property
    def correction(self) -> Staged:
        """The changes that this run itself proposes. Empty for any other kind."""
        return Staged.from_json(self.staged) if self.is_correction else Staged()

    def remark(self, text: str) -> None:
        self.remarks = [*(self.remarks or ()), text]

    def replace_note(self, note: str) -> None:
        """Notes are also set without the farm's lock, so this one is written even if it looks unchanged."""
        self.note = note
        flag_modified(self, "note")


class RunStep(Record, table=True):
    """A step that a run sent to the workers."""

    __tablename__ = "run_step"

    run_id: int = Field(foreign_key="run.id", primary_key=True)
    name: str = Field(primary_key=True)
    queue: str
    state: StepState = Field(default=StepState.QUEUED, sa_type=text_of(StepState))
    attempts: int = 0
    worker: str = ""
    seen_at: datetime = stamped()
    seconds: float = 0
    outputs: dict[str, str] | None = optional_json()
    error: str = ""


class StepResult(Record, table=True):
    __tablename__ = "step_result"

    key: str = Field(primary_key=True)
    seed: str = Field(index=True)
    outputs: dict[str, str] = json_object()


class Outcome(Record, table=True):
    """What a run did, or would do, to one index."""

    __tablename__ = "outcome"

    run_id: int = Field(foreign_key="run.id", primary_key=True)
    index_id: str = Field(primary_key=True, index=True)
    state: OutcomeState = Field(index=True, sa_type=text_of(OutcomeState))
    message: str = ""
    new_days: int = 0
    summary: Summary = Field(default_factory=Summary, sa_type=SummaryJson)
    impact_file: str | None = None
    """A `Restatement`."""


class AuditEvent(Record, table=True):
    """A decision that a person took on a run."""

    __tablename__ = "audit_event"

    id: int = serial()
    at: datetime = stamped()
    user: str
    action: str
    reason: str = ""
    run_id: int = Field(foreign_key="run.id", index=True)


class AcceptedFinding(Record, table=True):
    """A finding that an approval let through. It never holds an index again."""

    __tablename__ = "accepted_finding"

    id: int = serial()
    event_id: int = Field(foreign_key="audit_event.id")
    fingerprint: str
    index_id: str
    day: date
    check_name: str
    table_name: str
    message: str


def get_run(session: Session, run_id: int) -> Run:
    run = session.get(Run, run_id) if 0 < run_id < 2**31 else None
    if run is None:
        raise InputError(f"There is no run {run_id}. `indexfarm status` lists the runs.")
    return run


def steps_of(session: Session, run_id: int) -> Sequence[RunStep]:
    return session.exec(select(RunStep).where(RunStep.run_id == run_id)).all()


def outcomes_of(session: Session, run_id: int) -> Sequence[Outcome]:
    """Sorted here, as the order of text in SQL depends on the server."""
    outcomes = session.exec(select(Outcome).where(Outcome.run_id == run_id))
    return sorted(outcomes, key=lambda outcome: outcome.index_id)


def stored_results(session: Session, seeds: Iterable[str]) -> dict[str, dict[str, str]]:
    """By key, every stored result that a step with one of these seeds could turn out to have."""
    wanted = list(set(seeds))
    found: dict[str, dict[str, str]] = {}
    for start in range(0, len(wanted), _IDS_PER_QUERY):
        among = col(StepResult.seed).in_(wanted[start : start + _IDS_PER_QUERY])
        rows = session.exec(select(StepResult.key, StepResult.outputs).where(among))
        found.update((key, dict(outputs)) for key, outputs in rows)
    return found


_RESULT = select(StepResult.outputs).where(StepResult.key == bindparam("key"))
_KEEP_RESULT = text(
    "INSERT INTO step_result (key, seed, outputs) VALUES (:key, :seed, :outputs) "
    "ON CONFLICT (key) DO UPDATE SET outputs = excluded.outputs"
).bindparams(bindparam("outputs", type_=JSON))


def stored_result(session: Session, key: str) -> dict[str, str] | None:
    outputs: dict[str, str] | None = session.connection().scalar(_RESULT, {"key": key})
    return outputs


def keep_result(session: Session, key: str, seed: str, outputs: dict[str, str]) -> None:
    session.connection().execute(_KEEP_RESULT, {"key": key, "seed": seed, "outputs": outputs})
