"""A held correction that is behind is calculated again by a dry run, whose result then stands in for it."""

from contextlib import suppress

from sqlmodel import Session, col, delete, select

from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.staging import Staged
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.runs import Outcome, Run, RunStep, get_run, outcomes_of
from indexfarm.planning.forward import dated_definitions
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import CALCULATION, submit
from indexfarm.publishing.decisions.overtaking import overtaken
from indexfarm.publishing.decisions.previews import Decision
from indexfarm.version import software
from indexfarm.workspace import Workspace


def _dates_definitions(run: Run, decision: Decision) -> bool:
    """Forward-only turns a new definition into a dated change, which is another calculation."""
    return decision.forward_only and bool(run.correction.definitions) and not request_of(run).forward_only


def _subject(run: Run, decision: Decision) -> str:
    """Begins the token of each dry run that stands in for this hold."""
    return f"rehearse {run.id} {'dated' if _dates_definitions(run, decision) else 'whole'} "


def needs_rehearsal(workspace: Workspace, session: Session, run: Run, decision: Decision) -> bool:
    if _dates_definitions(run, decision):
        given = run.correction.definitions
        if dated_definitions(workspace, session, given, run.reason) != given:
            return True
    return run.is_all_or_nothing and overtaken(workspace, session, run) is not None


def rehearsal_of(workspace: Workspace, session: Session, run: Run, decision: Decision) -> Run | None:
    """The latest, unless it has been overtaken too. It may be under way, or have failed."""
    own = select(Run).where(col(Run.token).startswith(_subject(run, decision)), Run.software == software())
    found = session.exec(own.order_by(col(Run.id).desc())).first()
    if found is None or found.state is RunState.RUNNING:
        return found
    if found.state in (RunState.PREVIEWED, RunState.FAILED) and not overtaken(workspace, session, found):
        with suppress(DamagedFileError):  # `clean` removes the files of dry runs.
            workspace.store.read(found.results_file or found.plan_file)
            return found
    return None


def rehearse(workspace: Workspace, run_id: int, decision: Decision, token: str) -> int:
    """Returns the dry run, which the caller sees through."""
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    request = request_of(run)
    asked = {
        "rehearses": run.kind,
        "stands_in_for": run.id,
        "first_run": request.first_run or run.id,
        "forward_only": request.forward_only or _dates_definitions(run, decision),
    }
    return submit(
        workspace,
        RunKind.DRY_RUN,
        request.model_copy(update=asked),
        reason=run.reason,
        staged=None if run.staged is None else Staged.from_json(run.staged),
        staged_on=run.data_version,
        token=_subject(run, decision) + token,
        user=run.user,
    )


def adopt(session: Session, run: Run, rehearsal: Run, why_held: str) -> list[Outcome]:
    """The hold keeps its number, and takes the dry run's result for its own. Returns what it now holds."""
    for name in (*CALCULATION, "staged", "remarks", "last_publication", "finished_at"):
        setattr(run, name, getattr(rehearsal, name))
    asked = request_of(rehearsal).model_dump(mode="json", include={"indices", "forward_only"})
    run.request = run.request | asked
    run.computed += rehearsal.computed
    for outcome in outcomes_of(session, run.id):
        session.delete(outcome)
    session.exec(delete(RunStep).where(col(RunStep.run_id) == run.id))
    session.flush()
    held = []
    for theirs in outcomes_of(session, rehearsal.id):
        outcome = Outcome(**{name: getattr(theirs, name) for name in Outcome.model_fields})
        outcome.run_id = run.id
        if outcome.state is OutcomeState.PREVIEWED:
            outcome.state = OutcomeState.HELD
            outcome.message = why_held
            held.append(outcome)
        session.add(outcome)
    return held
