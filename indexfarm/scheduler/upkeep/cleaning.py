"""Removes the stored files that nothing in the record refers to."""

import re
import time
from dataclasses import dataclass

from sqlmodel import col, delete, select

from indexfarm.errors import DamagedFileError, IndexFarmError
from indexfarm.marketdata.backends import StoredFile
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import (
    RunState,
)
from indexfarm.models.runs import Run, StepResult
from indexfarm.scheduler.upkeep.references import input_files, referenced_files
from indexfarm.workspace import Workspace

_OURS = re.compile(r"[0-9a-f]{40}\.(parquet|json\.gz)((\.[0-9a-f]{32})+\.partial)?")
_KEYS_PER_QUERY = 5000
_CLOCK_SLACK_SECONDS = 60


@dataclass(frozen=True)
class Cleaning:
    removed_files: int
    removed_bytes: int
    kept_files: int
    kept_bytes: int


def clean(workspace: Workspace, grace_seconds: float, *, dry_run: bool) -> Cleaning:
    """Spares what was written within the grace, which a load may be about to record."""
    backend = workspace.store.backend
    cutoff = _cutoff(workspace, grace_seconds)
    files = [file for file in backend.files() if _OURS.fullmatch(file.name)]
    needed, _ = _needed(workspace)
    unused = [file for file in files if file.name not in needed and file.modified < cutoff]
    if unused:
        _require_own_store(workspace, files)
    if unused and not dry_run:
        reusable = _forget_results(workspace, {file.name for file in unused})
        needed, is_busy = _needed(workspace)
        # A run under way may just have read one of those results. Their files go the next time.
        spared = needed | reusable if is_busy else needed
        unused = [f for f in unused if f.name not in spared and backend.delete(f.name, older_than=cutoff)]
    removed, stored = (sum(file.size for file in listed) for listed in (unused, files))
    return Cleaning(len(unused), removed, len(files) - len(unused), stored - removed)


def _cutoff(workspace: Workspace, grace_seconds: float) -> float:
    """A step writes its files before it records them. So all is spared that a run under way may have made."""
    cutoff = time.time() - grace_seconds
    with workspace.database.reading() as session:
        starts = session.exec(select(Run.created_at).where(Run.state == RunState.RUNNING)).all()
    return min([cutoff, *(start.timestamp() - _CLOCK_SLACK_SECONDS for start in starts)])


def _needed(workspace: Workspace) -> tuple[set[str], bool]:
    """The files that the record refers to, and whether a run is under way."""
    try:
        with workspace.database.reading() as session:
            running = session.exec(select(Run.id).where(Run.state == RunState.RUNNING)).first()
            return referenced_files(session, workspace.store, strict=True), running is not None
    except DamagedFileError as error:
        raise DamagedFileError(
            f"{error} It lists a run's results, so what they need is unknown. Nothing was removed."
        ) from None


def _require_own_store(workspace: Workspace, files: list[StoredFile]) -> None:
    """With the wrong database, every file would look unused."""
    with workspace.database.reading() as session:
        inputs = input_files(session, head_version(session))
    unlisted = sorted(inputs - {file.name for file in files})  # A load may have come since the listing.
    missing = next((name for name in unlisted if workspace.store.backend.read(name) is None), None)
    if missing or not inputs:
        cause = f"The store lacks the input file {missing}" if inputs else "The database records no input"
        raise IndexFarmError(f"{cause}. Do the database and the store belong together? Nothing was removed.")


def _forget_results(workspace: Workspace, doomed: set[str]) -> set[str]:
    """Drop the results kept for reuse that would lose a file. Returns all their files."""
    with workspace.database.exclusive() as session:
        results = session.exec(select(StepResult.key, StepResult.outputs).execution_options(yield_per=1000))
        losing = {key: outputs for key, outputs in results if not doomed.isdisjoint(outputs.values())}
        keys = list(losing)
        for start in range(0, len(keys), _KEYS_PER_QUERY):
            session.exec(
                delete(StepResult).where(col(StepResult.key).in_(keys[start : start + _KEYS_PER_QUERY]))
            )
    return {file for outputs in losing.values() for file in outputs.values()}
