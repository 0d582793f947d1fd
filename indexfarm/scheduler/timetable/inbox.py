"""Loads the files that are dropped into a folder, each once it is whole, and moves them aside."""

import fcntl
import json
import logging
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sqlmodel import select

from indexfarm.errors import IndexFarmError, InputError, UnavailableError, suggestion
from indexfarm.marketdata.incoming import Incoming, ReadOptions
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.reading import open_paths
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.columns import now
from indexfarm.models.inputs import SavedMapping
from indexfarm.planning.pins import head_catalog, head_snapshot
from indexfarm.planning.unread import named_sources
from indexfarm.scheduler import intake
from indexfarm.scheduler.execute.leases import MAX_ATTEMPTS
from indexfarm.workspace import Workspace

LOADED = "loaded"
REFUSED = "refused"
INTRADAY = "intraday"

_REASON = ".reason.txt"
_DEALT_WITH = ".done"
_TEMPORARY = re.compile(
    r"^[.~#]|(~|\.(te?mp|part|partial|filepart|crdownload|download|upload(ing)?|inprogress|swp|lock))$"
    r"|\.(te?mp|part)[._-]|^(Thumbs\.db|desktop\.ini)$",
    re.IGNORECASE,
)
_TEXT_SUFFIXES = (".csv", ".tsv", ".psv", ".tab", ".txt", ".dat", ".prn")
_SETTLING_OF_A_CUT_LINE = 6
"""Text that stops within a line may well be cut short, so it must be unchanged this many times as long."""
_LONGEST_WAIT_SECONDS = 600

Fingerprint = tuple[int, int, int, int]

log = logging.getLogger(__name__)


class _ChangedError(Exception):
    """The file was written to while it was being read."""


@dataclass(frozen=True)
class RefusedFile:
    path: Path
    key: str
    """Its path within the folder of refused files."""
    name: str
    """Its path within the inbox, as it came."""
    reason: str


def refused_files(inbox: Path) -> list[RefusedFile]:
    """The newest first."""
    heap = inbox / REFUSED
    found = []
    for path in _walk(heap):
        if not path.name.endswith(_REASON):
            parts = os.fsencode(path.relative_to(heap)).decode(errors="backslashreplace").split("/")
            reason = ""
            with suppress(OSError):
                reason = _reason_file(path).read_text("utf-8", "replace").strip()
            found.append(RefusedFile(path, "/".join(parts), "/".join(parts[2:] or parts), reason))
    return found[::-1]


def put_away(inbox: Path, file: RefusedFile) -> None:
    """Once a person has dealt with it. It is kept, and no longer counts."""
    target = inbox / REFUSED / _DEALT_WITH / file.path.relative_to(inbox / REFUSED)
    target.parent.mkdir(parents=True, exist_ok=True)
    file.path.rename(target)
    with suppress(FileNotFoundError):
        _reason_file(file.path).rename(_reason_file(target))


def _reason_file(path: Path) -> Path:
    return path.with_name(path.name[:60] + _REASON)


def route_of(workspace: Workspace, folders: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The `mapping`, `table` and `source` that a file's folders stand for, and a hint if they name none.

    The first is named after a source, a saved mapping or a table. In a source's there may be one more.
    """
    if not folders:
        return {}, ""
    with workspace.database.reading() as session:
        mappings = {saved.name: saved.options for saved in session.exec(select(SavedMapping))}
    sources = named_sources(head_catalog(workspace)) | Merged(head_snapshot(workspace)[1]).vendors
    first = folders[0]
    route: dict[str, Any] = {}
    if first in sources and "source" not in mappings.get(first, {}):
        route["source"] = first
    for name in folders[: 1 + len(route)]:
        if name in mappings:
            return route | {"mapping": name}, ""
        if name in TABLES:
            return route | {"table": name}, ""
    hint = f"No saved mapping, table or source is named '{first}'.{suggestion(first, [*TABLES, *sources])}"
    return route, "" if route else hint


class Inbox:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.folder = workspace.config.inbox_folder
        self._watched = self.folder
        self._settle_seconds = workspace.config.settle_seconds
        self._arrived: dict[Path, float] = {}
        self._unchanged_since: dict[tuple[Path, Fingerprint], float] = {}

    def take(self) -> bool:
        """Load what is whole. Returns whether more has lately begun to arrive, which a close waits for."""
        if not self._watched.is_dir():
            return False
        if whole := self._whole_files():
            with (self._watched / ".lock").open("a+") as lock, suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # If another has it, that one loads them.
                for path, fingerprint in whole:
                    if _fingerprint(path) == fingerprint:
                        self._take(path, fingerprint, lock)
        moment = time.monotonic()
        return any(moment - self._arrived.get(path, moment) < _LONGEST_WAIT_SECONDS for path in self._files())

    def count_refused(self) -> int | None:
        """None if this machine does not see the folder."""
        if not self.folder.is_dir():
            return None
        return sum(not path.name.endswith(_REASON) for path in _walk(self.folder / REFUSED))

    def _files(self) -> list[Path]:
        return list(_walk(self._watched, but=(LOADED, REFUSED, INTRADAY)))

    def _whole_files(self) -> list[tuple[Path, Fingerprint]]:
        """Oldest first. Time counts from our own looks, as a copy can keep an old modification time."""
        moment = time.monotonic()
        settle = self._settle_seconds
        seen = [(path, found) for path in self._files() if (found := _fingerprint(path))]
        self._arrived = {path: self._arrived.get(path, moment) for path, _ in seen}
        self._unchanged_since = {file: self._unchanged_since.get(file, moment) for file in seen}
        settled = [
            (path, found)
            for (path, found), since in self._unchanged_since.items()
            if moment - since >= settle * (_SETTLING_OF_A_CUT_LINE if _stops_within_a_line(path) else 1)
        ]
        being_written = _open_for_writing() if settled else set()
        whole = [(path, found) for path, found in settled if os.path.realpath(path) not in being_written]
        return sorted(whole, key=lambda file: (file[1], file[0]))

    def _take(self, path: Path, fingerprint: Fingerprint, lock: IO[str]) -> None:
        name = path.relative_to(self.folder)
        try:
            if _count_attempt(lock, name) > MAX_ATTEMPTS:
                raise InputError(f"Loading it ended beat {MAX_ATTEMPTS} times. It may need more memory.")
            outcome, warnings = self._load(path, fingerprint)
        except _ChangedError:
            log.info("file changed while it was read: waiting for it again", extra={"file": name})
        except UnavailableError:
            raise
        except Exception as error:
            if _fingerprint(path) == fingerprint:
                is_expected = isinstance(error, IndexFarmError)
                log.error("file refused: %s", error, extra={"file": name}, exc_info=not is_expected)
                self._move(path, REFUSED, "\n".join([str(error), *getattr(error, "__notes__", ())]))
        else:
            for warning in warnings:
                log.warning("%s", warning, extra={"file": name})
            log.info("%s", outcome, extra={"file": name})
            if _fingerprint(path) == fingerprint:
                self._move(path, LOADED)
        finally:
            lock.truncate(0)

    def _load(self, path: Path, fingerprint: Fingerprint) -> tuple[str, list[str]]:
        if path.is_symlink():
            raise InputError("It is a link. Put the file itself into the inbox.")
        route, hint = route_of(self._workspace, path.relative_to(self._watched).parent.parts)
        with self._workspace.database.reading() as session:
            saved = session.get_one(SavedMapping, route.pop("mapping")).options if "mapping" in route else {}
        options = ReadOptions(**saved | route)

        def sources() -> Iterator[Incoming]:
            yield from open_paths([path], options)
            if _fingerprint(path) != fingerprint:
                raise _ChangedError

        try:
            return self._use(sources)
        except InputError as error:
            if hint:
                error.add_note(hint)
            raise

    def _use(self, sources: intake.Sources) -> tuple[str, list[str]]:
        """What became of the file, and any warnings."""
        version, staged = intake.load(self._workspace, sources)
        return f"file loaded as version {version}", staged.warnings()

    def _move(self, path: Path, heap: str, reason: str = "") -> None:
        """It keeps its name and subfolder, so that moving it back is enough to try again."""
        target = self.folder / heap / f"{now():%Y-%m-%d/%H%M%S.%f}" / path.relative_to(self.folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        if reason:
            _reason_file(target).write_text(f"{reason}\n", "utf-8", "replace")
        path.rename(target)


def _walk(folder: Path, but: tuple[str, ...] = ()) -> Iterator[Path]:
    with suppress(FileNotFoundError):
        for path in sorted(folder.iterdir()):
            if path.name.lower() not in but and not _TEMPORARY.search(path.name):
                yield from _walk(path) if path.is_dir() and not path.is_symlink() else [path]


def _fingerprint(path: Path) -> Fingerprint | None:
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _stops_within_a_line(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file() and (path.suffix.lower() in _TEXT_SUFFIXES or not path.stat().st_size):
            with path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - 2))
                return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
    return False


def _open_for_writing() -> set[str]:
    """The files that processes of this machine are writing to, as far as Linux shows them to us."""
    found = set()
    for descriptors in Path("/proc").glob("[0-9]*/fd"):
        with suppress(OSError):
            for link in descriptors.iterdir():
                with suppress(OSError):
                    flags = re.search(
                        r"flags:\s*(\d+)", (descriptors.with_name("fdinfo") / link.name).read_text()
                    )
                    if flags and int(flags[1], 8) & (os.O_WRONLY | os.O_RDWR):
                        found.add(str(link.readlink()))
    return found


def _count_attempt(lock: IO[str], name: Path) -> int:
    """The lock file is emptied after each load, so a line left in it tells of a process that died."""
    line = json.dumps(str(name))
    print(line, file=lock, flush=True)
    lock.seek(0)
    return lock.read().splitlines().count(line)
