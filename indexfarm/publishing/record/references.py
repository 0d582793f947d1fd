"""Which stored files the record refers to. These are the files that `verify` needs."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress

from sqlmodel import Session, col, delete, select

from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.store import Store
from indexfarm.models.inputs import head_version, segment_files, versions_between
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.published import Publication, PublishedDay
from indexfarm.models.runs import Run, StepResult, outcomes_of, steps_of
from indexfarm.planning.graph import Outputs

_KEYS_PER_QUERY = 5000


def input_files(session: Session, version: int) -> set[str]:
    files = segment_files(session, version)
    for found in versions_between(session, 0, version):
        files |= {file for _, file in found.records}
    return files


def run_files(session: Session, store: Store, run: Run, *, strict: bool = False) -> set[str]:
    """The run's own files, apart from the committed input.

    A damaged list of results hides its entries, or if `strict` is an error.
    """
    staged = Staged.from_json(run.staged)
    files = {run.catalog_file, run.holidays_file, run.plan_file, run.results_file}
    files |= {segment.file for segment in staged.segments} | {
        file for _, file in (*staged.records, *staged.confirmed)
    }
    files |= {outcome.impact_file or "" for outcome in outcomes_of(session, run.id)}
    results: list[Outputs] = [step.outputs or {} for step in steps_of(session, run.id)]
    results += session.exec(select(Publication.outputs).where(Publication.run_id == run.id)).all()
    if run.results_file:
        with nullcontext() if strict else suppress(DamagedFileError):
            results += store.json(run.results_file).values()
    for outputs in results:
        files.update(outputs.values())
    return files - {""}


def referenced_files(session: Session, store: Store, *, strict: bool = False) -> set[str]:
    """Every file of every version and run, except for dry runs that have ended."""
    files = input_files(session, head_version(session))
    is_kept = (col(Run.kind) != RunKind.DRY_RUN) | col(Run.finished_at).is_(None)
    files.update(session.exec(select(PublishedDay.file)))
    for run in session.exec(select(Run).where(is_kept)):
        files |= run_files(session, store, run, strict=strict)
    return files


def forget_results(session: Session, *, keeping: Callable[[Iterable[str]], bool]) -> set[str]:
    """Drops the results for reuse whose files fail the test. Returns all the files of those results."""
    results = session.exec(select(StepResult.key, StepResult.outputs).execution_options(yield_per=1000))
    dropped = {key: outputs for key, outputs in results if not keeping(outputs.values())}
    keys = list(dropped)
    for start in range(0, len(keys), _KEYS_PER_QUERY):
        some = keys[start : start + _KEYS_PER_QUERY]
        session.exec(delete(StepResult).where(col(StepResult.key).in_(some)))
    return {file for outputs in dropped.values() for file in outputs.values()}


def damage_among(store: Store, files: Iterable[str]) -> dict[str, str]:
    """A message for each file that is missing or does not match its hash."""
    found = {}
    for file in sorted(files):
        try:
            store.read(file)
        except DamagedFileError as error:
            found[file] = str(error)
    return found
