"""Asks servers side by side, so that one that is silent holds up no answer about the others."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")

PATIENCE_SECONDS = 8
"""Less than the ten that Prometheus waits for a scrape."""


def in_background(work: Callable[[], Result]) -> "Future[Result]":
    """In a thread that does not keep the process alive if it hangs."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
