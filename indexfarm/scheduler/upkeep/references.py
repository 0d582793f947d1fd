"""Which stored files the record refers to. These are the files that `verify` needs."""

from collections.abc import Iterable
from contextlib import nullcontext, suppress

from sqlmodel import Session, col, select

from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.store import Store
from indexfarm.models.inputs import head_version, segments_between, versions_between
from indexfarm.models.lifecycle import (
    RunKind,
)
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run, outcomes_of, steps_of
from indexfarm.scheduler.plan.graph import Outputs


def input_files(session: Session, version: int) -> set[str]:
    files = {segment.file for _, segment in segments_between(session, 0, version)}
    return files | {file for found in versions_between(session, 0, version) for _, file in found.records}


def run_files(session: Session, store: Store, run: Run, *, strict: bool = False) -> set[str]:
    """The run's own files, apart from the committed input.

    A damaged list of results hides its entries, or if `strict` is an error.
    """
    staged = Staged.from_json(run.staged)
    files = {run.catalog_file, run.holidays_file, run.plan_file, run.results_file}
    files |= {segment.file for segment in staged.segments} | {file for _, file in staged.records}
    files |= {outcome.impact_file or "" for outcome in outcomes_of(session, run.id)}
    results: list[Outputs] = [step.outputs or {} for step in steps_of(session, run.id)]
    results += session.exec(select(Publication.outputs).where(Publication.run_id == run.id)).all()
    if run.results_file:
        with nullcontext() if strict else suppress(DamagedFileError):
            results += store.json(run.results_file).values()
    return (files | {file for outputs in results for file in outputs.values()}) - {""}


def referenced_files(session: Session, store: Store, *, strict: bool = False) -> set[str]:
    """Every file of every version and run, except for dry runs that have ended."""
    files = input_files(session, head_version(session))
    for run in session.exec(
        select(Run).where((col(Run.kind) != RunKind.DRY_RUN) | col(Run.finished_at).is_(None))
    ):
        files |= run_files(session, store, run, strict=strict)
    return files


def damage_among(store: Store, files: Iterable[str]) -> list[str]:
    """A message for each file that is missing or does not match its hash."""
    found = []
    for file in sorted(files):
        try:
            store.read(file)
        except DamagedFileError as error:
            found.append(str(error))
    return found
