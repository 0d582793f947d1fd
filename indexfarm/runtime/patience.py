"""Waiting out a store, database or broker that does not answer."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from indexfarm.errors import RefusedError, UnavailableError

Result = TypeVar("Result")

_LONGEST_DELAY = 8


def longest_delay(retries: int) -> float:
    return min(_LONGEST_DELAY, 0.25 * 2.0 ** min(retries, 16))


def backoff(retries: int) -> float:
    """Seconds before the next try. They vary, so that workers do not all come back at once."""
    return longest_delay(retries) * random.uniform(0.8, 1)


def patiently(
    work: Callable[[], Result], seconds: float, tell: Callable[[str], None] = lambda cause: None
) -> Result:
    """Try again with backoff, for up to `seconds` from the first failure."""
    retries = 0
    deadline = None
    while True:
        try:
            return work()
        except UnavailableError as error:
            deadline = deadline or time.monotonic() + seconds
            if isinstance(error, RefusedError) or time.monotonic() >= deadline:
                raise
            tell(f"{error} Trying again.")
        seconds_left = max(0, deadline - time.monotonic())
        time.sleep(min(backoff(retries), seconds_left))
        retries += 1
