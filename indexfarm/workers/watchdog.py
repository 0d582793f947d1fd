"""Watches a pool's processes from their parent, for what they cannot see to themselves.

A process renews its own lease, and stops its own work. One that is frozen, or in native code that keeps the
interpreter's lock, can do neither. Its pulse then stops, and the watchdog acts for it.
"""

import ctypes
import json
import logging
import mmap
import os
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil
from billiard.reduction import DupFd
from celery.utils.log import current_process_index

from indexfarm.runtime.config import Config
from indexfarm.scheduler.execute.leases import RENEWALS_PER_LEASE, review
from indexfarm.scheduler.execute.stopping import Lease, become_replaceable
from indexfarm.workspace import Workspace

_MOST_PROCESSES = 1024
_COMPUTING_SHARE = 0.05
"""Of a core. Threads that only wait for the interpreter's lock use less."""

log = logging.getLogger(__name__)


class _Notice(ctypes.Structure):
    """What one process shows the watchdog, in shared memory."""

    _fields_ = (("pid", ctypes.c_int64), ("pulse", ctypes.c_int64), ("lease_json", ctypes.c_char * 8000))

    def post(self, lease: Lease | None) -> None:
        self.lease_json = json.dumps(asdict(lease)).encode() if lease else b""

    def lease(self) -> Lease | None:
        try:
            return Lease(**json.loads(self.lease_json))
        except (ValueError, TypeError):
            return None  # It has none, or is writing one just now.


class Notices:
    """One for each place in the pool. A process gets the same memory whether it is forked or spawned."""

    def __init__(self, inherited: Any = None) -> None:
        layout = _Notice * _MOST_PROCESSES
        self._file = inherited.detach() if inherited else _nameless_file(ctypes.sizeof(layout))
        self.places = layout.from_buffer(mmap.mmap(self._file, ctypes.sizeof(layout)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Notices, (DupFd(self._file),)

    def enrol(self, config: Config) -> None:
        """Called in each new process of the pool."""
        notice = self.places[current_process_index(base=0)]
        notice.post(None)
        notice.pid = os.getpid()
        become_replaceable(notice.post)
        pause = config.lease_seconds / RENEWALS_PER_LEASE / 2
        threading.Thread(target=_pulse, args=[notice, pause], name="pulse", daemon=True).start()


def _nameless_file(size: int) -> int:
    """It goes with its last process. Where it can, it lies in memory, so that a busy disk stops no pulse."""
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        file = os.memfd_create("watchdog")
    else:
        file, path = tempfile.mkstemp()
        Path(path).unlink()
    os.ftruncate(file, size)
    return file


def _pulse(notice: _Notice, pause: float) -> None:
    while True:
        notice.pulse += 1
        time.sleep(pause)


@dataclass
class _Watched:
    """A process, as the last round saw it."""

    process: psutil.Process
    notice: _Notice
    pulse: int = 0
    cpu_seconds: float = 0
    has_pulse: bool = True
    is_computing: bool = False
    lifeless_seconds: float = 0
    """Counted in rounds and not by the clock, since the watchdog may have been frozen too."""

    def look(self, round_seconds: float) -> None:
        times = self.process.cpu_times()
        cpu_seconds = times.user + times.system
        status = self.process.status()
        uses_cpu = cpu_seconds - self.cpu_seconds > _COMPUTING_SHARE * round_seconds
        self.is_computing = status == psutil.STATUS_RUNNING or (uses_cpu and status != psutil.STATUS_STOPPED)
        self.has_pulse = self.notice.pulse != self.pulse
        self.pulse = self.notice.pulse
        self.cpu_seconds = cpu_seconds
        is_alive = self.has_pulse or self.is_computing
        self.lifeless_seconds = 0 if is_alive else self.lifeless_seconds + round_seconds


class Watchdog:
    """To be made before the pool's processes are started."""

    def __init__(self, config: Config, notices: Notices) -> None:
        self._config = config
        self._parent = os.getpid()
        self._round_seconds = config.lease_seconds / RENEWALS_PER_LEASE
        self._notices = notices.places
        self._watched: dict[int, _Watched] = {}
        self._has_looked = threading.Event()
        # A process must not be forked with a connection to the database open, or a library's lock taken.
        self._in_database = threading.Lock()
        os.register_at_fork(
            before=self._in_database.acquire,
            after_in_parent=self._in_database.release,
            after_in_child=self._in_database.release,
        )

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._config)

    def start(self, **_: Any) -> None:
        """Two threads, since the database may be waiting for the very process that is frozen."""
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()
        threading.Thread(target=self._stand_in, name="stand-in", daemon=True).start()

    def _watch(self) -> None:
        while True:
            time.sleep(self._round_seconds)
            watched = {}
            for notice in self._notices:
                with suppress(psutil.Error):
                    if one := self._find(notice):
                        one.look(self._round_seconds)
                        self._kill_if_frozen(one)
                        watched[one.process.pid] = one
            self._watched = watched
            self._has_looked.set()

    def _find(self, notice: _Notice) -> _Watched | None:
        """None if the place is empty, or its process has ended."""
        if not notice.pid:
            return None
        one = self._watched.get(notice.pid) or _Watched(psutil.Process(notice.pid), notice)
        is_ours = one.process.ppid() == self._parent and one.process.status() != psutil.STATUS_ZOMBIE
        return one if is_ours else None

    def _kill_if_frozen(self, one: _Watched) -> None:
        if one.lifeless_seconds >= self._config.frozen_seconds:
            lease = one.notice.lease()
            fields = {"run": lease.run_id, "step": lease.step} if lease else {}
            log.warning("process %s is frozen: killing it", one.process.pid, extra=fields)
            one.process.kill()

    def _stand_in(self) -> None:
        """Does the heartbeat's job for each process that has no pulse."""
        while self._has_looked.wait():
            self._has_looked.clear()
            for one in self._watched.values():
                lease = None if one.has_pulse else one.notice.lease()
                if lease and not self._review(lease, one.is_computing) and one.notice.lease() == lease:
                    with suppress(psutil.Error):
                        one.process.kill()

    def _review(self, lease: Lease, is_computing: bool) -> bool:
        with self._in_database:
            try:
                with closing(self._workspace.database):
                    return review(self._workspace, lease, is_working=is_computing)
            except Exception as error:
                log.warning("the watchdog missed a round: %s", error)
                return True
