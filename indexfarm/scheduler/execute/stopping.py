"""Stops work in its tracks: a pool's process is ended, and a user's own process gets an exception."""

import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Lease:
    """What a process is working on."""

    run_id: int
    step: str | None
    """None while it publishes."""
    plan_file: str
    worker: str
    began: float
    """By `time.monotonic`, which the processes of a machine share."""

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self.began


class StepStopped(BaseException):
    """Not an Exception, so that no method's own handler swallows it."""


_tell_watchdog: Callable[[Lease | None], None] | None = None


def become_replaceable(tell_watchdog: Callable[[Lease | None], None]) -> None:
    """For a process that its pool replaces when it ends. Its watchdog hears of each lease, and of its end."""
    global _tell_watchdog
    _tell_watchdog = tell_watchdog


@contextmanager
def stoppable(lease: Lease) -> Iterator[Callable[[], None]]:
    """Gives a function with which another thread can stop this block. After the block it does nothing."""
    working_thread = threading.get_ident()
    guard = threading.Lock()
    is_under_way = True

    def stop() -> None:
        with guard:
            if is_under_way:
                _stop(lease, working_thread)

    if _tell_watchdog:
        _tell_watchdog(lease)
    try:
        yield stop
    finally:
        with guard:
            is_under_way = False
        if _tell_watchdog:
            _tell_watchdog(None)


def _stop(lease: Lease, thread: int) -> None:
    if _tell_watchdog:
        os.kill(os.getpid(), signal.SIGKILL)
    elif lease.step:
        # It takes effect once the thread is back from native code. A step is pure, so it can stop anywhere.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(StepStopped))
