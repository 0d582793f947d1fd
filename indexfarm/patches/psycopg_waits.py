"""Gives psycopg a limit on waiting for an answer. It has none once it is connected.

TCP's own limits do not help where a proxy acknowledges the bytes and passes nothing on. Every exchange
is a generator that `Connection.wait` drives, and resumes several times a second even if nothing arrives.
"""

import select
import time
from collections.abc import Callable, Generator
from typing import Any

import psycopg
from psycopg.waiting import Wait

_LOOKS_BEFORE_GIVING_UP = 3


class SilenceError(psycopg.OperationalError):
    """The server has shown no sign of life for too long. The connection is closed."""


class WatchedConnection(psycopg.Connection[Any]):
    silence_seconds: float = 30
    is_being_served: Callable[[float], bool] | None = None
    """Given the seconds waited so far, finds out by other means whether the server is at work on it."""

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except SilenceError:
            self.close()
            raise

    def _watched(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        began = last_sign = last_look = time.monotonic()
        try:
            awaited = next(exchange)
            while True:
                ready = yield awaited
                if self._is_ready_for(awaited):
                    last_sign = last_look = time.monotonic()
                elif time.monotonic() - last_look > self.silence_seconds / _LOOKS_BEFORE_GIVING_UP:
                    if self.is_being_served and self.is_being_served(time.monotonic() - began):
                        last_sign = time.monotonic()
                    last_look = time.monotonic()
                    if last_look - last_sign > self.silence_seconds:
                        raise SilenceError(f"no answer came for {last_look - last_sign:.0f} seconds")
                awaited = exchange.send(ready)
        except StopIteration as end:
            return end.value

    def _is_ready_for(self, awaited: int) -> bool:
        """Asks the socket itself, since psycopg 3.2 also says "ready" when it has only waited in vain."""
        reading = select.POLLIN if awaited & Wait.R else 0
        writing = select.POLLOUT if awaited & Wait.W else 0
        sockets = select.poll()
        sockets.register(self.fileno(), reading | writing)
        return bool(sockets.poll(0))
