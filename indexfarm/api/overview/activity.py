"""What runs have to say about each index: that they hold it, failed it, or are at work on it."""

from dataclasses import dataclass

from sqlmodel import Session, col, func, select

from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.runs import Outcome, Run
from indexfarm.scheduler.recovery import progress_of

_FAILED_RUNS_READ = 50


@dataclass(frozen=True)
class Mention:
    run: int
    message: str


def held_indices(session: Session) -> dict[str, Mention]:
    """Of several holds, the newest."""
    query = select(Outcome.index_id, Outcome.run_id, Outcome.message).where(
        Outcome.state == OutcomeState.HELD
    )
    rows = session.exec(query.order_by(col(Outcome.run_id)))
    return {id: Mention(run, message) for id, run, message in rows}


def failed_indices(session: Session) -> dict[str, Mention]:
    """Those that their last close failed. A failed correction changes nothing, and does not count."""
    closes = select(Outcome.index_id, func.max(Outcome.run_id)).join(Run).where(Run.kind == RunKind.RUN)
    last_close = dict(session.exec(closes.group_by(Outcome.index_id)).all())
    failures = select(Outcome.index_id, Outcome.run_id, Outcome.message).where(
        Outcome.state == OutcomeState.FAILED, Outcome.run_id >= min(last_close.values(), default=0)
    )
    failed = {
        id: Mention(run, message) for id, run, message in session.exec(failures) if last_close.get(id) == run
    }
    # A run that broke down as a whole has no outcomes.
    broken = select(Run.id, Run.until, Run.note).where(
        Run.kind == RunKind.RUN, Run.state == RunState.FAILED, Run.note != ""
    )
    for run, until, note in session.exec(broken.order_by(col(Run.id).desc()).limit(_FAILED_RUNS_READ)):
        for id in until:
            if run > last_close.get(id, 0):
                last_close[id] = run
                failed[id] = Mention(run, note)
    return failed


def unfinished_indices(session: Session, state: RunState) -> dict[str, Mention]:
    """Those of the runs in this state that would publish."""
    kinds = [kind for kind in RunKind if kind.publishes]
    runs = select(Run.id, Run.until).where(Run.state == state, col(Run.kind).in_(kinds))
    mentions: dict[str, Mention] = {}
    for run, until in session.exec(runs.order_by(col(Run.id))).all():
        if state is RunState.INTERRUPTED:
            message = f"Its run was interrupted. `indexfarm resume {run}` carries it on."
        else:
            progress = progress_of(session, run)
            message = progress.note or f"{progress.done:,} of {progress.steps:,} steps are done."
        mentions |= dict.fromkeys(until, Mention(run, message))
    return mentions
