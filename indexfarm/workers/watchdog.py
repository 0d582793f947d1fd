"""Watches a pool's processes from their parent, for what they cannot see to themselves.

A process renews its own lease, and stops its own work. One that is frozen, or in native code that keeps the
interpreter's lock, can do neither. Its pulse then stops, and the watchdog acts for it.
"""

import ctypes
import json
import logging
import mmap
import os
import threading
import time
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import psutil
from celery import signals
from celery.utils.log import current_process_index

from indexfarm.config import Config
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


@dataclass
class _LastSeen:
    pid: int
    pulse: int = 0
    cpu_seconds: float = 0
    lifeless_rounds: int = 0
    """Rounds and not seconds, since the watchdog may have been frozen too."""


class Watchdog:
    """To be made before the pool's processes are forked."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._parent = os.getpid()
        self._round_seconds = config.lease_seconds / RENEWALS_PER_LEASE
        board = _Notice * _MOST_PROCESSES
        self._notices = board.from_buffer(mmap.mmap(-1, ctypes.sizeof(board)))
        self._seen: dict[int, _LastSeen] = {}
        # A process must not be forked with a connection to the database open, or a library's lock taken.
        self._busy = threading.Lock()
        os.register_at_fork(
            before=self._busy.acquire, after_in_parent=self._busy.release, after_in_child=self._busy.release
        )

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._config)

    def enrol(self, **_: Any) -> None:
        """Called in each new process of the pool."""
        if os.getpid() == self._parent:
            return  # Celery's solo pool has no processes.
        notice = self._notices[current_process_index(base=0)]
        notice.post(None)
        notice.pid = os.getpid()
        become_replaceable(notice.post)
        threading.Thread(target=self._pulse, args=[notice], name="pulse", daemon=True).start()

    def start(self, **_: Any) -> None:
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def _pulse(self, notice: _Notice) -> None:
        while True:
            notice.pulse += 1
            time.sleep(self._round_seconds / 2)

    def _watch(self) -> None:
        while True:
            time.sleep(self._round_seconds)
            enrolled = [(place, notice) for place, notice in enumerate(self._notices) if notice.pid]
            for place, notice in enrolled:
                with self._busy:
                    try:
                        self._look_at(place, notice)
                    except psutil.NoSuchProcess:
                        pass
                    except Exception as error:
                        log.warning("the watchdog missed a round: %s", error)

    def _look_at(self, place: int, notice: _Notice) -> None:
        process = psutil.Process(notice.pid)
        if process.ppid() != self._parent or process.status() == psutil.STATUS_ZOMBIE:
            return
        if place not in self._seen or self._seen[place].pid != process.pid:
            self._seen[place] = _LastSeen(process.pid)
        seen = self._seen[place]
        has_pulse = notice.pulse != seen.pulse
        seen.pulse = notice.pulse
        is_computing = self._is_computing(process, seen)
        seen.lifeless_rounds = 0 if has_pulse or is_computing else seen.lifeless_rounds + 1
        if has_pulse:
            return
        lease = notice.lease()
        if seen.lifeless_rounds * self._round_seconds >= self._config.frozen_seconds:
            fields = {"run": lease.run_id, "step": lease.step} if lease else {}
            log.warning("process %s is frozen: killing it", process.pid, extra=fields)
            process.kill()
        elif lease and not self._review(lease, is_computing) and notice.lease() == lease:
            process.kill()

    def _is_computing(self, process: psutil.Process, seen: _LastSeen) -> bool:
        times = process.cpu_times()
        cpu_seconds = times.user + times.system
        share = (cpu_seconds - seen.cpu_seconds) / self._round_seconds
        seen.cpu_seconds = cpu_seconds
        return bool(share > _COMPUTING_SHARE or process.status() == psutil.STATUS_RUNNING)

    def _review(self, lease: Lease, is_computing: bool) -> bool:
        workspace = self._workspace
        try:
            return review(workspace, lease, is_working=is_computing)
        finally:
            workspace.database.close()


def watch_the_pool(**_: Any) -> None:
    watchdog = Watchdog(Config.load())
    signals.worker_process_init.connect(watchdog.enrol, weak=False)
    signals.worker_ready.connect(watchdog.start, weak=False)
