"""Checks a past run: its stored files, and its published record against a fresh calculation."""

from sqlmodel import col, func, select

from indexfarm.conventions.arrays import floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import DamagedFileError, InputError
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import (
    OutcomeState,
)
from indexfarm.models.published import Level, Publication, Rebalance, current_rows
from indexfarm.models.runs import Outcome, Run, get_run
from indexfarm.scheduler.plan.graph import Outputs
from indexfarm.scheduler.plan.pins import run_results
from indexfarm.scheduler.plan.request import Request, request_of
from indexfarm.scheduler.publish.compositions import rebalances_of
from indexfarm.scheduler.publish.hold_rules import failures
from indexfarm.scheduler.upkeep.references import damage_among, input_files, referenced_files, run_files
from indexfarm.workspace import Workspace

_LISTED_FILES = 20


def verification_request(workspace: Workspace, run_id: int | None) -> Request:
    """With no run: the last one that published, and the files of every run."""
    store = workspace.store
    with workspace.database.reading() as session:
        latest = session.exec(
            select(Publication.run_id).order_by(col(Publication.id).desc()).limit(1)
        ).first()
        if run_id is None and latest is None:
            raise InputError("No run has published yet, so there is nothing to verify.")
        run = get_run(session, latest or 0 if run_id is None else run_id)
        if not run.kind.publishes or not run.results_file or run.finished_at is None:
            raise InputError(f"Run {run.id} is not a finished calculation, so there is nothing to verify.")
        if run_id is None:
            files = referenced_files(session, store)
        else:
            files = input_files(session, run.data_version) | run_files(session, store, run)
    damaged = damage_among(store, files)
    more = [f"{len(damaged) - _LISTED_FILES} more files too."] if len(damaged) > _LISTED_FILES else []
    return Request(verifies=run.id, full=True, damaged_files=damaged[:_LISTED_FILES] + more)


def compare_with_record(workspace: Workspace, run: Run) -> list[Outcome]:
    with workspace.database.reading() as session:
        past = get_run(session, request_of(run).verifies or 0)
        published = {
            p.index_id: p for p in session.exec(select(Publication).where(Publication.run_id == past.id))
        }
    recorded: dict[str, Outputs] = {
        index_step(id): publication.outputs for id, publication in published.items()
    }
    if len(published) < len(past.until):
        recorded = run_results(workspace, past) | recorded
    results = run_results(workspace, run)
    failed = failures(workspace, run)
    outcomes = []
    for id in (id for id in past.until if index_step(id) in recorded):
        try:
            problem = failed.get(id) or _result_problem(
                workspace, recorded[index_step(id)], results[index_step(id)]
            )
            if not problem and id in published:
                problem = _record_problem(workspace, published[id], results[index_step(id)])
        except DamagedFileError as error:
            problem = str(error)
        state, message = (
            (OutcomeState.FAILED, problem)
            if problem
            else (OutcomeState.VERIFIED, f"Equal to run {past.id}, to the bit.")
        )
        outcomes.append(Outcome(run_id=run.id, index_id=id, state=state, message=message))
    return outcomes


def _result_problem(workspace: Workspace, recorded: Outputs, fresh: Outputs) -> str | None:
    """Compared by value, as another Parquet library may write the same table in other bytes."""
    for name in ("levels", "analytics", "composition"):
        if name in recorded and recorded[name] != fresh.get(name):
            old = workspace.store.table(recorded[name]).to_pylist()
            new = workspace.store.table(fresh[name]).to_pylist() if name in fresh else []
            for was, becomes in zip(old, new, strict=False):
                if repr(was) != repr({column: becomes.get(column) for column in was}):
                    return f"The {name} differ from {was['date']} on: recorded {was}, recalculated {becomes}."
            if len(old) != len(new):
                return f"The {name} had {len(old)} rows, and now have {len(new)}."
    return None


def _record_problem(workspace: Workspace, publication: Publication, fresh: Outputs) -> str | None:
    """Whether readers of the database saw the calculated levels and members after that publication."""
    id = publication.index_id
    store = workspace.store
    earlier = (Publication.index_id == id, Publication.id <= publication.id, col(Publication.forward_only))
    with workspace.database.reading() as session:
        left_until = session.exec(select(func.max(Publication.last_day)).where(*earlier)).one()
        levels = current_rows(session, Level, id, as_of=publication.id)
        rebalances = current_rows(session, Rebalance, id, as_of=publication.id)
    table = store.table(fresh["levels"])
    unrounded = floats_of(table["unrounded"])
    values = zip(round_half_up(unrounded, publication.decimals).tolist(), unrounded.tolist(), strict=True)
    comparisons = {
        "level": (
            {r.date: (r.level, r.unrounded) for r in levels},
            dict(zip(table["date"].to_pylist(), values, strict=True)),
        ),
        "composition": (
            {row.date: row.members for row in rebalances},
            {held.date: held.members for held in rebalances_of(store, fresh, publication.last_day)},
        ),
    }
    for name, (shown, calculated) in comparisons.items():
        for day in sorted(shown.keys() | calculated.keys()):
            is_checked = day <= publication.last_day and (left_until is None or day > left_until)
            if is_checked and shown.get(day) != calculated.get(day):
                return (
                    f"The {name} of {day} is stored as {shown.get(day)}, but comes to {calculated.get(day)}."
                )
    return None
