"""Keeps the last few results of work that many indices ask for alike."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

Made = TypeVar("Made")


class Memory:
    """As `functools.lru_cache`, for work whose arguments are not its key."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._known: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        with self._lock:
            if key in self._known:
                self._known[key] = self._known.pop(key)
                return cast(Made, self._known[key])
        made = make()
        with self._lock:
            self._known[key] = made
            if len(self._known) > self._size:
                del self._known[next(iter(self._known))]
        return made
