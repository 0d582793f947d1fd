"""Celery's consumer, mended so that a worker outlives a broker that goes away."""

import atexit
import logging
import os
import sys

from celery.worker import state
from celery.worker.consumer import Consumer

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

    def on_connection_error_after_connected(self, exc: Exception) -> None:
        """Celery 5.7 takes the lost connection apart, then hands back and acknowledges messages through it.

        The AttributeError ends the worker. Neither is needed: the tasks run on, a message that comes again
        finds its steps done, and the sweep resends one that is lost.
        """
        self._has_lost_broker = True
        for channel in self.connection.transport.channels:
            channel.do_restore = False
            channel.basic_ack = channel.basic_reject = lambda *_, **__: None
        super().on_connection_error_after_connected(exc)


def _start_afresh() -> None:
    if state.should_stop is None and state.should_terminate is None:
        log.warning("the worker broke down after losing the broker: starting it afresh")
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
