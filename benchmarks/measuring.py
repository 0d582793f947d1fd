"""Times the installed command from outside, and watches the memory of every process that it starts."""

import io
import json
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import psutil

COMMAND = Path(sys.executable).with_name("indexfarm")
EARLIER_COMMIT = "3450e7d"
"""Release 0.3.0."""
_WATCH_SECONDS = 0.5


class Figure(NamedTuple):
    work: str
    measured: str
    against: str = ""


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int
    """The highest resident memory of any one process."""
    output: str
    cpu_seconds: float = 0
    """Of the command, and of the processes that it has waited for."""

    @property
    def json(self) -> Any:
        return json.loads(self.output)

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 1e9:.2f} GB"

    def __str__(self) -> str:
        return f"{self.seconds:.{1 if self.seconds >= 10 else 2}f} s"


@dataclass(frozen=True)
class Unit:
    """T, the time of the family's full run in release 0.3.0."""

    seconds: float

    def of(self, seconds: float) -> str:
        return (
            f"{seconds / self.seconds:.3g} T"
            if seconds >= self.seconds
            else f"{seconds / self.seconds:.2g} T"
        )


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float
    repeats: int
    earlier_command: Path | None = None
    """That of the release to compare with."""

    def size(self, full: int) -> int:
        return max(1, round(full * self.scale))

    def workspace(self, name: str, database_url: str | None = None) -> "Workspace":
        return Workspace(self.folder / name, database_url)

    def earlier_workspace(self, name: str, database_url: str | None = None) -> "Workspace":
        return Workspace(self.folder / f"earlier {name}", database_url, self._earlier())

    def earlier_bonds(self, **sizes: int) -> Path:
        """The made-up bonds of the release to compare with, which both releases can load."""
        folder = self.folder / "data"
        write = f"from indexfarm.sample import write_bonds; write_bonds({str(folder)!r}, **{sizes})"
        subprocess.run([self._earlier().with_name("python"), "-P", "-c", write], check=True)
        return folder

    def _earlier(self) -> Path:
        """Unless its command was given, that release is installed from this clone's history."""
        return self.earlier_command or install_earlier(self.folder.parent / "earlier")

    def median(self, measure: Callable[[], Timing]) -> Timing:
        return median(measure() for _ in range(self.repeats))

    def in_turns(self, *measures: Callable[[], Timing]) -> list[Timing]:
        """The median of each. They take turns, so that a machine whose speed drifts favours none."""
        rounds = [[measure() for measure in measures] for _ in range(self.repeats)]
        return [median(timings) for timings in zip(*rounds, strict=True)]


def install_earlier(folder: Path) -> Path:
    command = folder / "environment" / "bin" / "indexfarm"
    if not command.exists():
        uv = COMMAND.with_name("uv")
        steps = [
            ["git", "clone", "--quiet", "--no-checkout", Path(__file__).parents[1], folder],
            ["git", "-C", folder, "checkout", "--quiet", EARLIER_COMMIT],
            [uv, "venv", "--quiet", "--python", sys.executable, command.parents[1]],
            [uv, "pip", "install", "--quiet", "--python", command.with_name("python"), folder],
        ]
        for step in steps:
            subprocess.run(step, check=True)
    return command


def median(timings: Iterable[Timing]) -> Timing:
    """With the highest memory of them all."""
    listed = list(timings)
    seconds = statistics.median(timing.seconds for timing in listed)
    cpu_seconds = statistics.median(timing.cpu_seconds for timing in listed)
    return Timing(seconds, max(timing.peak_bytes for timing in listed), listed[-1].output, cpu_seconds)


def timed(work: Callable[[], object]) -> Timing:
    started = time.perf_counter()
    work()
    return Timing(time.perf_counter() - started, 0, "")


class Workspace:
    def __init__(self, home: Path, database_url: str | None = None, command: Path = COMMAND) -> None:
        self.home = home
        self._command = command
        left_out = ("INDEXFARM_", "PYTHONDONTWRITEBYTECODE")
        self._environment = {name: v for name, v in os.environ.items() if not name.startswith(left_out)}
        self._environment["INDEXFARM_HOME"] = str(home)
        self._environment["INDEXFARM_DATABASE_URL"] = database_url or ""

    def copy(self) -> "Workspace":
        """For work that would be reused if it were done here again. It replaces the last copy."""
        home = self.home.with_name(f"copy of {self.home.name}")
        shutil.rmtree(home, ignore_errors=True)
        return Workspace(shutil.copytree(self.home, home), command=self._command)

    def _start(self, *arguments: object, **streams: Any) -> "subprocess.Popen[bytes]":
        command = [self._command, *map(str, arguments)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=self._environment, **streams)

    def __call__(self, *arguments: object) -> Timing:
        """Run the command, which must succeed."""
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            started = time.perf_counter()
            process = self._start(*arguments, stdout=output, stderr=errors)
            with _watching(process.pid) as peaks:
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode = os.waitstatus_to_exitcode(status)
                seconds = time.perf_counter() - started
            for file in (output, errors):
                file.seek(0)
            if process.returncode:
                raise SystemExit(f"indexfarm {arguments} failed:\n{errors.read().decode()}")
            return Timing(seconds, max(peaks), output.read().decode(), usage.ru_utime + usage.ru_stime)

    def table(self, *arguments: object, **options: Any) -> pd.DataFrame:
        return pd.read_csv(io.StringIO(self(*arguments, "--format", "csv").output), **options)

    def storing(self, *arguments: object) -> tuple[Timing, int]:
        """Also returns the bytes of the files that the command adds to the store."""
        known = self.stored_files()
        timing = self(*arguments)
        return timing, sum(size for path, (size, _) in self.stored_files().items() if path not in known)

    @contextmanager
    def farm_running(self, workers: int) -> Iterator[str]:
        """Gives Flower's address."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        # The timetable must not take over the runs that are being timed.
        self._environment["INDEXFARM_SETTLE_SECONDS"] = "86400"
        process = self._start("up", "--workers", workers, "--flower-port", port, **quiet)
        try:
            while not (self.home / "farm" / "broker.url").exists() or self._start("doctor", **quiet).wait():
                if process.poll() is not None:
                    raise SystemExit("indexfarm up failed.")
                time.sleep(1)
            while not (self.home / "farm" / "commands.path").exists():
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
            process.wait()

    @contextmanager
    def part_running(self, *arguments: object) -> Iterator[None]:
        """For a server, which prints a line once it listens."""
        with self._start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            try:
                if not process.stdout or not process.stdout.readline():
                    raise SystemExit(f"indexfarm {arguments} failed.")
                yield
            finally:
                process.terminate()

    def stored_files(self) -> dict[Path, tuple[int, int]]:
        """Each with its size and inode. A file that is written again gets a new inode."""
        found = ((path, path.stat()) for path in (self.home / "store").glob("*/*"))
        return {path: (status.st_size, status.st_ino) for path, status in found}


@contextmanager
def _watching(pid: int) -> Iterator[list[int]]:
    peaks = [0]
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_WATCH_SECONDS):
            with suppress(psutil.Error, OSError):
                root = psutil.Process(pid)
                peaks.extend(map(_peak_bytes, [root, *root.children(recursive=True)]))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the high-water mark, so there a peak between two looks counts too."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024
    return int(process.memory_info().rss)
