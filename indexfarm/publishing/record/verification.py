"""Checks a past run: its stored files, and its published record against a fresh calculation."""

import math
from collections.abc import Mapping
from datetime import date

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
from indexfarm.planning.graph import Outputs
from indexfarm.planning.pins import run_results
from indexfarm.planning.request import Request, request_of
from indexfarm.publishing.record.compositions import rebalances_of
from indexfarm.publishing.record.failures import failures
from indexfarm.publishing.record.references import damage_among, input_files, referenced_files, run_files
from indexfarm.workspace import Workspace

_LISTED_FILES = 20
OTHER_SOFTWARE_TOLERANCE = 1e-12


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
        by_the_run = select(Publication).where(Publication.run_id == past.id)
        published = {
            publication.index_id: publication
            for publication in session.exec(by_the_run.order_by(col(Publication.id)))
        }
    recorded: dict[str, Outputs] = {
        index_step(id): publication.outputs for id, publication in published.items()
    }
    if len(published) < len(past.until):
        recorded = run_results(workspace, past) | recorded
    results = run_results(workspace, run)
    failed = failures(workspace, run)
    comparison = _Comparison(workspace, is_same_software=past.software == run.software)
    outcomes = []
    for id in past.until:
        step = index_step(id)
        if step not in recorded:
            continue
        try:
            problem = failed.get(id) or comparison.problem(recorded[step], results[step], published.get(id))
            remark = "" if problem else comparison.remark(recorded[step], results[step])
        except DamagedFileError as error:
            problem = str(error)
        state = OutcomeState.FAILED if problem else OutcomeState.VERIFIED
        message = problem or f"Equal to run {past.id}, {remark}"
        outcomes.append(Outcome(run_id=run.id, index_id=id, state=state, message=message))
    return outcomes


class _Comparison:
    """The same software must give the same bits. Another may add in another order, and correct analytics."""

    def __init__(self, workspace: Workspace, *, is_same_software: bool) -> None:
        self._workspace = workspace
        self._is_same_software = is_same_software

    def problem(self, recorded: Outputs, fresh: Outputs, publication: Publication | None) -> str | None:
        names = ["levels", "composition", *(["analytics"] if self._is_same_software else [])]
        for name in names:
            difference = self._difference(name, recorded, fresh)
            if difference:
                return difference
        return self._record_problem(publication, fresh) if publication else None

    def remark(self, recorded: Outputs, fresh: Outputs) -> str:
        if self._is_same_software:
            return "to the bit."
        remark = f"to a relative {OTHER_SOFTWARE_TOLERANCE:g}, as other software calculated it."
        if self._difference("analytics", recorded, fresh):
            remark += " Its analytics are not the same in this release."
        return remark

    def _is_equal(self, one: object, other: object) -> bool:
        if repr(one) == repr(other):
            return True
        if self._is_same_software or not (isinstance(one, float) and isinstance(other, float)):
            return False
        return math.isclose(one, other, rel_tol=OTHER_SOFTWARE_TOLERANCE)

    def _difference(self, name: str, recorded: Outputs, fresh: Outputs) -> str | None:
        """Compared by value, as another Parquet library may write the same table in other bytes."""
        if name not in recorded or recorded[name] == fresh.get(name):
            return None
        old = self._workspace.store.table(recorded[name]).to_pylist()
        new = self._workspace.store.table(fresh[name]).to_pylist() if name in fresh else []
        for was, becomes in zip(old, new, strict=False):
            if not all(self._is_equal(value, becomes.get(column)) for column, value in was.items()):
                return f"The {name} differ from {was['date']} on: recorded {was}, recalculated {becomes}."
        if len(old) != len(new):
            return f"The {name} had {len(old)} rows, and now have {len(new)}."
        return None

    def _record_problem(self, publication: Publication, fresh: Outputs) -> str | None:
        """Whether readers of the database saw the calculated levels and members after that publication."""
        id = publication.index_id
        store = self._workspace.store
        earlier = (
            Publication.index_id == id,
            Publication.id <= publication.id,
            col(Publication.forward_only),
        )
        with self._workspace.database.reading() as session:
            left_until = (
                session.exec(select(func.max(Publication.last_day)).where(*earlier)).one() or date.min
            )
            levels = current_rows(session, Level, id, as_of=publication.id)
            rebalances = current_rows(session, Rebalance, id, as_of=publication.id)
        table = store.table(fresh["levels"])
        days = table["date"].to_pylist()
        unrounded = floats_of(table["unrounded"])
        rounded = round_half_up(unrounded, publication.decimals)
        calculated_rebalances = rebalances_of(store, fresh, publication.last_day)
        comparisons: list[tuple[str, Mapping[date, object], Mapping[date, object]]] = [
            (
                "level",
                {row.date: row.level for row in levels},
                dict(zip(days, rounded.tolist(), strict=True)),
            ),
            (
                "unrounded level",
                {row.date: row.unrounded for row in levels},
                dict(zip(days, unrounded.tolist(), strict=True)),
            ),
            (
                "composition",
                {row.date: row.members for row in rebalances},
                {held.date: held.members for held in calculated_rebalances},
            ),
        ]
        for name, shown, calculated in comparisons:
            for day in sorted(shown.keys() | calculated.keys()):
                is_checked = left_until < day <= publication.last_day
                stored = shown.get(day)
                if is_checked and not self._is_equal(stored, calculated.get(day)):
                    return f"The {name} of {day} is stored as {stored}, but comes to {calculated.get(day)}."
        return None
