"""Whether newer work has overtaken a run. The later word on a row wins.

An overtaken run is either behind, and must be calculated again, or superseded, and never publishes. This
holds alike for a run that is under way, one that was killed, and one that waits for a person.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
from sqlmodel import Session, col, or_, select

from indexfarm.conventions.arrays import Flags, flags_of
from indexfarm.marketdata.comparing import GIVEN, describe_key, rows_of_record, stored_record
from indexfarm.marketdata.keys import match_rows
from indexfarm.marketdata.snapshot import Segment
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.definition import sources_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import is_read
from indexfarm.methods.steps import index_step
from indexfarm.models.inputs import (
    DataVersion,
    StoredDefinition,
    head_version,
    segments_between,
    versions_between,
)
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState, move
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Outcome, Run, get_run, outcomes_of
from indexfarm.planning.pins import run_catalog, run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.planning.run_end import end_run
from indexfarm.planning.submit import until_of
from indexfarm.publishing.causes.usage import may_matter, reads_of_any_date
from indexfarm.workspace import Workspace

_CORRECTING = ("correction", "reversal")
"""The kinds of data version that change what was stored."""


@dataclass(frozen=True)
class Overtaken:
    why: str
    is_superseded: bool = False
    """Otherwise it is behind."""
    indices: Collection[str] | None = None
    """A close's hold ends index by index. None: the whole run."""


def overtaken(workspace: Workspace, session: Session, run: Run) -> Overtaken | None:
    """For a run that has not ended, or still holds something."""
    later = versions_between(session, run.data_version, head_version(session))
    if run.is_all_or_nothing:
        return _of_correction(workspace, session, run, later)
    if run.finished_at is None:
        return _of_close(session, run, later)
    return _of_held_close(workspace, session, run, later)


def _of_correction(
    workspace: Workspace, session: Session, run: Run, later: Sequence[DataVersion]
) -> Overtaken | None:
    for who, word in _later_words(session, run):
        if subject := next(_overruled_names(workspace.store, run.correction, word), None):
            return Overtaken(f"Overtaken by {who}, which has the later word on {subject}.", True)
    if restating := _restating_runs(session, run, _held(session, run)):
        return Overtaken(f"Overtaken by run {min(restating.values())}.", True)
    # What a person was shown stands through a load or an announcement: the next close takes those up.
    if any(run.finished_at is None or not (version.kind == "load" or version.announces) for version in later):
        return Overtaken(f"The input has changed since run {run.id}.")
    then = latest_publications(session, as_of=run.last_publication)
    for id, latest in latest_publications(session).items():
        is_own = id in run.until
        if id not in then or (
            is_own and (_differ(then[id], latest) or latest.data_version > run.data_version)
        ):
            return Overtaken(f"Run {latest.run_id} has published {id} since run {run.id}.")
    return None


def _of_close(session: Session, run: Run, later: Sequence[DataVersion]) -> Overtaken | None:
    if any(version.kind in _CORRECTING or version.announces for version in later):
        return Overtaken(f"The input has changed since run {run.id}.")
    until = until_of(run)
    for id, latest in latest_publications(session, until).items():
        if latest.data_version > run.data_version or latest.last_day > (until[id] or date.max):
            return Overtaken(f"Run {latest.run_id} has published {id} since run {run.id}.")
    return None


def _of_held_close(
    workspace: Workspace, session: Session, run: Run, later: Sequence[DataVersion]
) -> Overtaken | None:
    held = _held(session, run)
    by = _correcting_runs(workspace, session, run, later, held) | _restating_runs(session, run, held)
    then = latest_publications(session, held, run.last_publication)
    for id, latest in latest_publications(session, held).items():
        if latest.data_version > run.data_version or _has_passed(held[id], then.get(id), latest):
            by.setdefault(id, latest.run_id)
    if ended := _with_those_built_on(workspace, run, by) & held.keys():
        return Overtaken(f"Overtaken by run {max(by.values())}.", True, ended)
    return _by_more_input(workspace, session, run, held)


def _held(session: Session, run: Run) -> dict[str, Outcome]:
    outcomes = outcomes_of(session, run.id)
    return {outcome.index_id: outcome for outcome in outcomes if outcome.state is OutcomeState.HELD}


def _differ(then: Publication | None, latest: Publication) -> bool:
    return then is None or (then.last_day, then.outputs) != (latest.last_day, latest.outputs)


def _has_passed(held: Outcome, then: Publication | None, latest: Publication) -> bool:
    """A hold by the checks outlasts a run that stops short of its days."""
    summary = held.summary
    if summary.held_by_checks and summary.held_from is not None:
        return latest.last_day >= date.fromisoformat(summary.held_from)
    return _differ(then, latest)


def _restating_runs(session: Session, run: Run, held: Collection[str]) -> dict[str, int]:
    """For each held index whose published days another run has changed since, that run."""
    if not held:
        return {}
    is_its_outcome = (col(Outcome.run_id) == Publication.run_id) & (
        col(Outcome.index_id) == Publication.index_id
    )
    since = select(Publication.index_id, Publication.run_id).where(Publication.id > run.last_publication)
    restating = since.join(Outcome, is_its_outcome).where(col(Outcome.impact_file).is_not(None))
    return {id: other for id, other in session.exec(restating) if id in held}


def _correcting_runs(
    workspace: Workspace,
    session: Session,
    run: Run,
    later: Sequence[DataVersion],
    held: Mapping[str, Outcome],
) -> dict[str, int]:
    """For each index of a close whose rows or definition were corrected or taken back since, by which run."""
    by: dict[str, int] = {}
    last_day = max(map(_last_day, held.values()), default=date.min)
    for version in later:
        if version.kind in _CORRECTING and version.run_id is not None:
            plan = stored_plan(workspace, run.plan_file)
            lineages = run_catalog(workspace, run).lineages
            segments = [segment for _, segment in segments_between(session, version.id - 1, version.id)]
            of_version = select(StoredDefinition.index_id).where(StoredDefinition.version == version.id)
            defined = set(session.exec(of_version))
            for id in plan.indices.keys() - plan.failures:
                is_defined = not defined.isdisjoint([id, *lineages[id]])
                if is_defined or may_matter(reads_of_any_date(plan, id), segments, last_day):
                    by[id] = version.run_id
    return by


def _last_day(held: Outcome) -> date:
    day = held.summary.held_until or held.summary.last_day
    return date.fromisoformat(day) if day else date.max


def _with_those_built_on(workspace: Workspace, run: Run, ids: Collection[str]) -> set[str]:
    found = set(ids)
    if found:
        for id, built_on in stored_plan(workspace, run.plan_file).indices.items():
            if not found.isdisjoint(built_on):
                found.add(id)
    return found


def _by_more_input(
    workspace: Workspace, session: Session, run: Run, held: Mapping[str, Outcome]
) -> Overtaken | None:
    """The rest of a file that was cut short must not be passed over, only to restate the day tomorrow."""
    later: list[Segment] = [s for _, s in segments_between(session, run.data_version, head_version(session))]
    for id, outcome in held.items():
        summary = outcome.summary
        if later and summary.held_by_checks and summary.held_from is not None:
            index = run_catalog(workspace, run)[id]
            tables, sources = find_method(index.method).tables, sources_of(index)
            first = date.fromisoformat(summary.held_from)
            for segment in later:
                is_of_its_days = segment.first <= _last_day(outcome) and segment.last >= first
                if is_of_its_days and any(is_read(segment.table, table, sources) for table in tables):
                    return Overtaken(
                        f"More {segment.table} for the held days of {id} came after run {run.id}."
                    )
    return None


# The later word on a row


def _given_in(run: Run) -> int:
    """A word is as old as the run that first gave it, however often that is resumed."""
    return request_of(run).first_run or run.id


def _later_words(session: Session, run: Run) -> Iterator[tuple[str, Staged]]:
    """The corrections and definitions that were given after this correction, and are in force."""
    if not run.correction:
        return
    first = get_run(session, _given_in(run))
    published = select(Run).where(Run.kind == RunKind.CORRECTION, Run.state == RunState.PUBLISHED)
    for other in session.exec(published.where(Run.id > first.id).order_by(col(Run.id))).all():
        if _given_in(other) > first.id:
            yield f"run {other.id}", other.correction
    since = (DataVersion.kind == "define", DataVersion.created_at > first.created_at)
    for stored in session.exec(select(StoredDefinition).join(DataVersion).where(*since)).all():
        yield f"data version {stored.version}", Staged(definitions={stored.index_id: stored.text})


def _changed_rows(store: Store, staged: Staged) -> Iterator[tuple[str, pa.Table]]:
    for table, file in staged.records:
        yield table, rows_of_record(TABLES[table], stored_record(store, TABLES[table], file))


def _are_overruled(store: Store, table: str, rows: pa.Table, word: Staged) -> Flags:
    """Two changes to different columns of a row both stand. To confirm a stored value is a word too."""
    overruled = np.zeros(len(rows), np.bool_)
    confirmed = ((name, store.table(file)) for name, file in word.confirmed if name == table)
    for name, theirs in (*_changed_rows(store, word), *confirmed):
        if name == table:
            places = match_rows(rows, theirs, TABLES[table].key)
            clash = (rows[GIVEN].to_numpy() & theirs[GIVEN].to_numpy()[places]) != 0
            clash |= flags_of(rows[WITHDRAWN]) | flags_of(theirs[WITHDRAWN])[places]
            overruled |= (places >= 0) & clash
    return overruled


def _overruled_definitions(staged: Staged, word: Staged) -> list[str]:
    return [id for id, text in staged.definitions.items() if word.definitions.get(id, text) != text]


def _overruled_names(store: Store, staged: Staged, word: Staged) -> Iterator[str]:
    yield from (f"the definition of {id}" for id in _overruled_definitions(staged, word))
    for table, rows in _changed_rows(store, staged):
        for row in rows.filter(_are_overruled(store, table, rows, word)).slice(0, 1).to_pylist():
            yield f"{table} {describe_key(TABLES[table], row)}"


@dataclass(frozen=True)
class Remainder:
    """What still stands of a correction, after later words on some of it."""

    rows: list[tuple[str, pa.Table]]
    definitions: dict[str, str | None]
    overruled_by: str


def remainder(workspace: Workspace, session: Session, run: Run) -> Remainder | None:
    """None if all of it stands."""
    store = workspace.store
    staged = run.correction
    rows = list(_changed_rows(store, staged))
    definitions = dict(staged.definitions)
    overruling = []
    for who, word in _later_words(session, run):
        if next(_overruled_names(store, staged, word), None):
            overruling.append(who)
            rows = [(table, own.filter(~_are_overruled(store, table, own, word))) for table, own in rows]
            for id in _overruled_definitions(staged, word):
                definitions.pop(id, None)
    if not overruling:
        return None
    return Remainder([(table, own) for table, own in rows if len(own)], definitions, ", ".join(overruling))


# Ending what is superseded. The caller holds the farm's lock.


def end_superseded(workspace: Workspace, session: Session, by: Run | None = None) -> None:
    """After any change to the record. `by` is the run that has just published, been held or been rejected."""
    holding = select(Outcome.run_id).where(Outcome.state == OutcomeState.HELD)
    is_open_correction = (col(Run.kind) == RunKind.CORRECTION) & col(Run.finished_at).is_(None)
    open_runs = select(Run).where(or_(col(Run.id).in_(holding), is_open_correction)).order_by(col(Run.id))
    for run in session.exec(open_runs).all():
        if run is by:
            continue
        for found in (overtaken(workspace, session, run), by and _by_rival(workspace, session, run, by)):
            if found and found.is_superseded:
                supersede(session, run, found)
                if by is not None and run.is_all_or_nothing:
                    by.remark(
                        f"This supersedes the {run.kind} of run {run.id}, which was not published yet. "
                        f"`indexfarm resume {run.id}` works out again what is left of it."
                    )


def _by_rival(workspace: Workspace, session: Session, run: Run, rival: Run) -> Overtaken | None:
    """Of two closes' holds on an index, the earlier stands only while it would publish the same."""
    if run.is_all_or_nothing or rival.is_all_or_nothing:
        return None
    held = _held(session, run)
    own = run_results(workspace, run)
    theirs = run_results(workspace, rival)
    ended = set()
    for outcome in outcomes_of(session, rival.id):
        step = index_step(outcome.index_id)
        is_newer = rival.data_version >= run.data_version and own.get(step) != theirs.get(step)
        if outcome.state is OutcomeState.REJECTED or (outcome.state is OutcomeState.HELD and is_newer):
            ended.add(outcome.index_id)
    found = Overtaken(f"Overtaken by run {rival.id}.", True)
    return replace(found, indices=_with_those_built_on(workspace, run, ended & held.keys()))


def supersede(session: Session, run: Run, found: Overtaken) -> None:
    if run.finished_at is None:
        end_run(session, run, RunState.SUPERSEDED, note=found.why)
        return
    held = _held(session, run)
    ended = [outcome for id, outcome in held.items() if found.indices is None or id in found.indices]
    for outcome in ended:
        move(outcome, OutcomeState.SUPERSEDED)
        outcome.message = found.why
    if run.state is RunState.HELD and len(ended) == len(held):
        move(run, RunState.SUPERSEDED)
