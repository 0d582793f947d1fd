"""The life of a run, of its outcome for each index, and of its steps: their states, and the moves allowed.

docs/internals/architecture.md draws it. The values are stored and shown, so none may be renamed.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import Protocol, TypeVar


class RunKind(StrEnum):
    RUN = "run"
    """Brings indices up to date: a close, or a backfill."""
    CORRECTION = "correction"
    RESTATEMENT = "restatement"
    """Publishes what forward-only corrections left alone."""
    DRY_RUN = "dry-run"
    """Goes as far as another kind would, and stores and publishes nothing."""
    BACKTEST = "backtest"
    """Calculates definitions of its own. It is only ever rehearsed, by a dry run."""
    SCREEN = "screen"
    VERIFY = "verify"

    @property
    def publishes(self) -> bool:
        return self in (RunKind.RUN, RunKind.CORRECTION, RunKind.RESTATEMENT)


class RunState(StrEnum):
    RUNNING = "running"
    INTERRUPTED = "interrupted"
    """Its only workers went with the command. It waits for `resume`."""
    PUBLISHED = "published"
    HELD = "held"
    FAILED = "failed"
    PREVIEWED = "previewed"
    DONE = "done"
    """A screening or a verification that went well."""
    CANCELLED = "cancelled"
    REJECTED = "rejected"
    SUPERSEDED = "superseded"


class OutcomeState(StrEnum):
    """An outcome is recorded when its run ends, in its final state unless that is HELD."""

    PUBLISHED = "published"
    UNCHANGED = "unchanged"
    HELD = "held"
    FAILED = "failed"
    PREVIEWED = "previewed"
    VERIFIED = "verified"
    REJECTED = "rejected"
    SUPERSEDED = "superseded"


class StepState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    COMPUTED = "computed"
    REUSED = "reused"
    FAILED = "failed"


UNFINISHED_STEP = (StepState.QUEUED, StepState.RUNNING)

_RUN_MOVES = {
    RunState.RUNNING: {
        RunState.INTERRUPTED,
        RunState.PUBLISHED,
        RunState.HELD,
        RunState.FAILED,
        RunState.PREVIEWED,
        RunState.DONE,
        RunState.CANCELLED,
        RunState.SUPERSEDED,
    },
    RunState.INTERRUPTED: {RunState.RUNNING, RunState.CANCELLED, RunState.SUPERSEDED},
    RunState.HELD: {RunState.PUBLISHED, RunState.REJECTED, RunState.SUPERSEDED},
}
_OUTCOME_MOVES = {
    OutcomeState.HELD: {OutcomeState.PUBLISHED, OutcomeState.REJECTED, OutcomeState.SUPERSEDED},
}
_STEP_MOVES = {
    # A worker may finish a step that was meanwhile queued again, or take over one whose lease has run out.
    StepState.QUEUED: set(StepState),
    StepState.RUNNING: set(StepState),
}
_MOVES: Mapping[type[StrEnum], Mapping[str, frozenset[str]]] = {
    kind: {state: frozenset(targets) for state, targets in moves.items()}
    for kind, moves in ((RunState, _RUN_MOVES), (OutcomeState, _OUTCOME_MOVES), (StepState, _STEP_MOVES))
}

State = TypeVar("State", RunState, OutcomeState, StepState)


class HasState(Protocol[State]):
    state: State


class ForbiddenMoveError(RuntimeError):
    """A fault of the program. The transaction in which it is raised stores nothing."""


def may_move(state: State, target: State) -> bool:
    return target in _MOVES[type(target)].get(state, ())


def states_before(target: State) -> list[State]:
    """For an UPDATE that makes a move in SQL alone: the states that its WHERE may accept."""
    return [state for state in type(target) if may_move(state, target)]


def move(subject: HasState[State], target: State) -> None:
    """The one place where a recorded state changes."""
    if not may_move(subject.state, target):
        raise ForbiddenMoveError(f"A {type(subject).__name__} cannot go from {subject.state} to {target}.")
    subject.state = target
