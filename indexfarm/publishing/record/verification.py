"""Checks a past run against a fresh calculation, and each published day against the input that made it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
from sqlmodel import Session, col, select

from indexfarm.conventions.arrays import days_of, floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import DamagedFileError, InputError
from indexfarm.marketdata.store import Store
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.published import Level, Publication, Rebalance, current_rows, latest_publications
from indexfarm.models.runs import Outcome, Run, get_run
from indexfarm.planning.graph import Outputs
from indexfarm.planning.pins import run_results
from indexfarm.planning.request import Request, request_of
from indexfarm.publishing.record import tolerance
from indexfarm.publishing.record.compositions import rebalances_of
from indexfarm.publishing.record.failures import failures
from indexfarm.publishing.record.references import damage_among, input_files, referenced_files, run_files
from indexfarm.publishing.record.remaking import remake
from indexfarm.workspace import Workspace

_LISTED_FILES = 20

_Fact = tuple[str, date]
"""What is published for a day: its `level`, or its `composition` after a rebalance."""


class RecordDiffersError(Exception):
    """No calculation that was published gives what readers see."""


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
    messages = damage_among(store, files)
    if messages:
        remake(workspace, messages.keys())
    damaged = list(messages.values())
    more = [f"{len(damaged) - _LISTED_FILES} more files too."] if len(damaged) > _LISTED_FILES else []
    return Request(verifies=run.id, full=True, damaged_files=damaged[:_LISTED_FILES] + more)


def requests_for_all(workspace: Workspace) -> list[Request]:
    """One for each run whose input made days that readers see, with its indices. The newest comes first."""
    of_files = verification_request(workspace, None)
    indices: dict[int, list[str]] = {}
    with workspace.database.reading() as session:
        published = latest_publications(session)
    for id, latest in sorted(published.items()):
        try:
            makers = [latest, *(maker for maker, _ in makers_of(workspace, latest))]
        except (RecordDiffersError, DamagedFileError):
            makers = [latest]  # Its verification says what is wrong.
        for run_id in {maker.run_id for maker in makers}:
            indices.setdefault(run_id, []).append(id)
    requests = [
        Request(verifies=run, indices=indices[run], full=True) for run in sorted(indices, reverse=True)
    ]
    return [requests[0].model_copy(update={"damaged_files": of_files.damaged_files}), *requests[1:]]


def compare_with_record(workspace: Workspace, run: Run) -> list[Outcome]:
    request = request_of(run)
    with workspace.database.reading() as session:
        past = get_run(session, request.verifies or 0)
        by_the_run = select(Publication).where(Publication.run_id == past.id).order_by(col(Publication.id))
        published = {publication.index_id: publication for publication in session.exec(by_the_run)}
        comparison = _Comparison(workspace.store, _why_inexact(session, past, run))
    recorded: dict[str, Outputs] = {index_step(id): found.outputs for id, found in published.items()}
    if len(published) < len(past.until):
        recorded = run_results(workspace, past) | recorded
    results = run_results(workspace, run)
    failed = failures(workspace, run)
    outcomes = []
    for id in request.indices or past.until:
        step = index_step(id)
        if step not in recorded:
            continue
        state = OutcomeState.FAILED
        try:
            message = failed.get(id) or comparison.problem(recorded[step], results[step])
            if message is None:
                others = makers_of(workspace, published[id]) if id in published else []
                message = f"Equal to run {past.id}, {comparison.remark(recorded[step], results[step])}"
                message += "".join(_made_earlier(maker, days) for maker, days in others)
                state = OutcomeState.VERIFIED
        except (RecordDiffersError, DamagedFileError) as error:
            message = str(error)
        outcomes.append(Outcome(run_id=run.id, index_id=id, state=state, message=message))
    return outcomes


def _made_earlier(maker: Publication, days: Sequence[date]) -> str:
    span = " to ".join(map(str, sorted({days[0], days[-1]})))
    return f" Not restated, and so equal to what run {maker.run_id} gave: {len(days):,} of its days, {span}."


def _why_inexact(session: Session, past: Run, run: Run) -> str | None:
    """A run reuses the steps of earlier ones, so their processors count too."""
    if past.software != run.software:
        return "other software"
    earlier = select(Run.processors).where(Run.software == run.software, Run.id <= past.id).distinct()
    processors = {name for listed in (*session.exec(earlier), run.processors) for name in listed.split()}
    return "another kind of processor" if len(processors) > 1 else None


class _Comparison:
    """Of recorded results with fresh ones. Other software may also have corrected the analytics."""

    def __init__(self, store: Store, why_inexact: str | None) -> None:
        self._store = store
        self._why_inexact = why_inexact

    def problem(self, recorded: Outputs, fresh: Outputs) -> str | None:
        names = ["levels", "composition", *([] if self._why_inexact else ["analytics"])]
        return next(filter(None, (self._difference(name, recorded, fresh) for name in names)), None)

    def remark(self, recorded: Outputs, fresh: Outputs) -> str:
        if not self._why_inexact:
            return "to the bit."
        remark = f"to a relative {tolerance.LEVELS:g}, as {self._why_inexact} calculated it."
        if self._difference("analytics", recorded, fresh):
            remark += " Its analytics are not the same now."
        return remark

    def _difference(self, name: str, recorded: Outputs, fresh: Outputs) -> str | None:
        """By value, as the same rows may be stored in other files."""
        if name not in recorded or recorded[name] == fresh.get(name):
            return None
        old = self._store.table(recorded[name])
        new = self._store.table(fresh[name]) if name in fresh else old.slice(0, 0)
        allowed = tolerance.FIGURES if name == "analytics" else tolerance.LEVELS
        row = tolerance.first_difference(old, new, allowed if self._why_inexact else 0)
        if row is None:
            return None
        if row == min(len(old), len(new)):
            return f"The {name} had {len(old)} rows, and now have {len(new)}."
        [was], [becomes] = (table.slice(row, 1).to_pylist() for table in (old, new))
        return f"The {name} differ from {was['date']} on: recorded {was}, recalculated {becomes}."


def makers_of(workspace: Workspace, latest: Publication) -> list[tuple[Publication, list[date]]]:
    """The earlier publications whose results readers see on some days, as of this one. With those days.

    All other days are this one's. Raises RecordDiffersError for a day that is nobody's.
    """
    with workspace.database.reading() as session:
        record = _Record(session, workspace.store, latest)
        left = record.differing_from(latest)
        found = []
        for maker in _before_each_left_alone(session, latest) if left else ():
            differing = record.differing_from(maker)
            made = {fact for fact in left if fact not in differing and record.was_settled_by(fact, maker)}
            if made:
                found.append((maker, sorted({day for _, day in made})))
                left = {fact: problem for fact, problem in left.items() if fact not in made}
    if left:
        raise RecordDiffersError(left[min(left, key=lambda fact: fact[1])])
    return found


def _before_each_left_alone(session: Session, latest: Publication) -> Iterator[Publication]:
    """A publication replaces every day that differs, unless it leaves the published days alone."""
    id = latest.index_id
    leaving = select(Publication.id).where(
        Publication.index_id == id, Publication.id <= latest.id, col(Publication.forward_only)
    )
    for number in session.exec(leaving.order_by(col(Publication.id).desc())).all():
        yield from latest_publications(session, [id], number - 1).values()


class _Record:
    """What readers saw of an index after one publication."""

    def __init__(self, session: Session, store: Store, latest: Publication) -> None:
        self._store = store
        self._levels = current_rows(session, Level, latest.index_id, as_of=latest.id)
        self._rebalances = current_rows(session, Rebalance, latest.index_id, as_of=latest.id)
        self._written_by = {("level", row.date): row.publication_id for row in self._levels}
        self._written_by |= {("composition", row.date): row.publication_id for row in self._rebalances}
        writers = select(Publication.id, Publication.decimals, Run.software, Run.processors).join(Run)
        rows = session.exec(writers.where(Publication.index_id == latest.index_id)).all()
        self._decimals = {id: decimals for id, decimals, _, _ in rows}
        self._engines = {id: (software, processors) for id, _, software, processors in rows}

    def was_settled_by(self, fact: _Fact, publication: Publication) -> bool:
        return fact[1] <= publication.last_day and self._written_by.get(fact, 0) <= publication.id

    def differing_from(self, publication: Publication) -> dict[_Fact, str]:
        """Where the publication's stored results are not what is shown, each with a sentence."""
        table = self._store.table(publication.outputs["levels"])
        levels = dict(
            zip(days_of(table["date"]).tolist(), floats_of(table["unrounded"]).tolist(), strict=True)
        )
        levels = {day: level for day, level in levels.items() if day <= publication.last_day}
        rebalances = rebalances_of(self._store, publication.outputs, publication.last_day)
        return {
            **_differing(
                "level",
                {row.date: row.unrounded for row in self._levels},
                self._as_shown(levels, publication),
            ),
            **self._wrongly_rounded(),
            **_differing(
                "composition",
                {row.date: row.members for row in self._rebalances},
                {held.date: held.members for held in rebalances},
            ),
        }

    def _as_shown(self, levels: dict[date, float], publication: Publication) -> dict[date, float]:
        """An upgrade leaves a level alone whose last digits differ."""
        engine = self._engines[publication.id]
        rows = [row for row in self._levels if self._engines.get(row.publication_id, engine) != engine]
        shown = np.array([row.unrounded for row in rows], float)
        calculated = np.array([levels.get(row.date) for row in rows], float)
        is_near = ~tolerance.unequal(shown, calculated, tolerance.LEVELS)
        return levels | {row.date: row.unrounded for row, near in zip(rows, is_near, strict=True) if near}

    def _wrongly_rounded(self) -> dict[_Fact, str]:
        unrounded = np.array([row.unrounded for row in self._levels], float)
        rounded = {count: round_half_up(unrounded, count).tolist() for count in set(self._decimals.values())}
        expected = {
            row.date: rounded[self._decimals[row.publication_id]][place]
            for place, row in enumerate(self._levels)
            if row.publication_id in self._decimals
        }
        return _differing("level", {row.date: row.level for row in self._levels}, expected)


def _differing(
    name: str, shown: Mapping[date, object], calculated: Mapping[date, object]
) -> dict[_Fact, str]:
    return {
        (name, day): f"The {name} of {day} is stored as {shown.get(day)}, but comes to {calculated.get(day)}."
        for day in shown.keys() | calculated.keys()
        if shown.get(day) != calculated.get(day)
    }
