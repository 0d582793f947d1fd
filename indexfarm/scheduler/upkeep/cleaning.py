"""Removes the stored files that nothing in the record refers to."""

import time
from dataclasses import dataclass

from sqlmodel import select

from indexfarm.errors import DamagedFileError, IndexFarmError
from indexfarm.marketdata.backends import StoredFile
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import RunState
from indexfarm.models.runs import Run
from indexfarm.publishing.record.references import forget_results, input_files, referenced_files
from indexfarm.workspace import Workspace

_CLOCK_SLACK_SECONDS = 60


@dataclass(frozen=True)
class Cleaning:
    removed_files: int
    removed_bytes: int
    kept_files: int
    kept_bytes: int


def clean(workspace: Workspace, grace_seconds: float, *, dry_run: bool) -> Cleaning:
    """Spares what was written within the grace, which a load may be about to record."""
    cutoff = _cutoff(workspace, grace_seconds)
    files = list(workspace.store.backend.files())
    needed, _ = _needed(workspace)
    unused = [file for file in files if file.name not in needed and file.modified < cutoff]
    if unused:
        _require_all_input(workspace, files)
    if unused and not dry_run:
        unused = _remove(workspace, unused, cutoff)
    removed_bytes = sum(file.size for file in unused)
    stored_bytes = sum(file.size for file in files)
    return Cleaning(len(unused), removed_bytes, len(files) - len(unused), stored_bytes - removed_bytes)


def _remove(workspace: Workspace, unused: list[StoredFile], cutoff: float) -> list[StoredFile]:
    """Returns the files that it did remove, as some may have come into use meanwhile."""
    doomed = {file.name for file in unused}
    with workspace.database.exclusive() as session:
        reusable = forget_results(session, keeping=doomed.isdisjoint)
    spared, is_busy = _needed(workspace)
    if is_busy:
        spared |= reusable  # A run may just have read one of those results. Their files go the next time.
    removed = []
    for file in unused:
        if file.name not in spared and workspace.store.backend.delete(file.name, older_than=cutoff):
            removed.append(file)
    return removed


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


def _require_all_input(workspace: Workspace, files: list[StoredFile]) -> None:
    """A second guard, beside the store's mark, since with the wrong database every file looks unused."""
    with workspace.database.reading() as session:
        inputs = input_files(session, head_version(session))
    advice = "Do the database and the store belong together? Nothing was removed."
    if not inputs:
        raise IndexFarmError(f"The database records no input. {advice}")
    unlisted = sorted(inputs - {file.name for file in files})  # A load may have come since the listing.
    for name in unlisted:
        if workspace.store.backend.read(name) is None:
            raise IndexFarmError(f"The store lacks the input file {name}. {advice}")
