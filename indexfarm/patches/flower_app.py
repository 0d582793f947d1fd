"""Flower's application, mended so that it keeps track of workers that come, die, or lose the broker."""

import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from celery.events import EventReceiver
from flower.app import Flower
from tornado import web
from tornado.ioloop import PeriodicCallback

from indexfarm.runtime.patience import backoff

_LOOK_MILLISECONDS = 1000
_SILENCE_SECONDS = 15
"""Workers send a heartbeat every two seconds."""

log = logging.getLogger(__name__)


class MendedFlower(Flower):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.events.run = self._receive_events
        self.add_transform(_SameOriginOnly)

    def start(self) -> None:
        self.io_loop.add_callback(PeriodicCallback(self._inspect_newcomers, _LOOK_MILLISECONDS).start)
        with suppress(KeyboardInterrupt, SystemExit):
            super().start()
        self.stop()
        # Python would wait for the threads that ask the workers, for ever if the broker is down.
        logging.shutdown()
        os._exit(0)

    def update_worker_metrics(self) -> None:
        """Flower counts a worker as online until it says goodbye, which a killed one never does."""
        state = self.events.state
        for name, worker in list(state.workers.items()):
            if worker.heartbeats and not worker.alive:
                state.metrics.worker_online.labels(name).set(0)
                state.metrics.worker_number_of_currently_executing_tasks.labels(name).set(0)
        self.purge_offline_worker_metrics()

    def _inspect_newcomers(self) -> None:
        """Flower itself asks only the workers that were there before it."""
        alive = self.events.state.alive_workers()
        if any("stats" not in self.workers.get(worker.hostname, ()) for worker in alive):
            self.update_workers()

    def _receive_events(self) -> None:
        """Flower's own loop listens to a silent connection for ever, and doubles its pauses without end."""
        failures = 0
        while True:
            try:
                with self.capp.connection() as connection:
                    receiver = EventReceiver(connection, {"*": self.events.on_event}, app=self.capp)
                    receiver.connect_max_retries = 0
                    for _ in receiver.itercapture(timeout=_SILENCE_SECONDS):
                        failures = 0
            except TimeoutError:
                log.debug("no worker was heard: connecting again")
            except Exception as error:
                if not failures:
                    log.error("the workers' events cannot be received: %s", error)
                time.sleep(backoff(failures))
                failures += 1


class _SameOriginOnly(web.OutputTransform):
    """Flower lets any web page read its API."""

    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers.pop("Access-Control-Allow-Origin", None)
        return status_code, headers, chunk


def is_unset(options: Any, name: str) -> bool:
    """Whether Flower's option still has its default."""
    default = options._options[name.replace("_", "-")].default
    return getattr(options, name) in (None, [], default)


def run_flower_command(app: Any, make_flower: Callable[..., Any], arguments: Sequence[str]) -> None:
    """As `celery flower`, which reads all of Flower's settings, with another application."""
    import flower.command

    vars(flower.command)["Flower"] = make_flower
    app.start(["--quiet", "flower", *arguments])


def replace_in_flower_command(make_flower: str) -> None:
    """Have `celery flower` start another application than Flower's own, named as MODULE:FUNCTION."""
    vars(sys.modules["flower.command"])["Flower"] = lambda **arguments: resolve_name(make_flower)(**arguments)
