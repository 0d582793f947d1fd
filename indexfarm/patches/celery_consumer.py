"""Celery's consumer, mended so that a worker outlives a broker that is unreachable or refuses writes."""

import atexit
import logging
import os
import sys
import time
from functools import partial
from typing import Any

from celery.worker import state
from celery.worker.consumer import Consumer
from redis import ResponseError

_RECONNECTING = {"interval_start": 0.5, "interval_step": 0.5, "interval_max": 3}
_PAUSE_AFTER_REFUSAL_SECONDS = 1

log = logging.getLogger(__name__)


class SurvivingConsumer(Consumer):  # type: ignore[misc]
    has_broken_down = False
    _has_lost_broker = False

    def start(self) -> None:
        """Connecting again has rarer races too, such as with a pool child that dies just then."""
        try:
            super().start()
        except Exception:
            SurvivingConsumer.has_broken_down = True
            if self._has_lost_broker:  # Otherwise it could fail and start again without end.
                atexit.register(_start_afresh)
            raise

    def ensure_connected(self, conn: Any) -> Any:
        """Celery's pauses grow to 30 s, in which a command would find no worker on a broker that is back."""
        conn.ensure_connection = partial(conn.ensure_connection, **_RECONNECTING)
        try:
            return super().ensure_connected(conn)
        finally:
            del conn.ensure_connection

    def on_connection_error_after_connected(self, exc: Exception) -> None:
        """Celery 5.7 takes the lost connection apart, then hands back and acknowledges messages through it.

        The AttributeError ends the worker. Neither is needed: the tasks run on, a message that comes again
        finds its steps done, and the sweep resends one that is lost.
        """
        self._has_lost_broker = True
        for channel in self.connection.transport.channels:
            channel.do_restore = False
            channel.basic_ack = _do_nothing
            channel.basic_reject = _do_nothing
        super().on_connection_error_after_connected(exc)
        _pause_after_refusal(exc)

    def on_connection_error_before_connected(self, exc: Exception) -> None:
        super().on_connection_error_before_connected(exc)
        _pause_after_refusal(exc)


def _pause_after_refusal(error: Exception) -> None:
    """Such a broker takes the next connection at once, only to refuse again."""
    if isinstance(error, ResponseError):
        time.sleep(_PAUSE_AFTER_REFUSAL_SECONDS)


def _do_nothing(*_: object, **__: object) -> None:
    pass


def _start_afresh() -> None:
    if state.should_stop is None and state.should_terminate is None:
        log.warning("the worker broke down after losing the broker: starting it afresh")
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
