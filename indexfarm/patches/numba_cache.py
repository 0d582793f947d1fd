"""Makes Numba's cache on disk a convenience only. Numba itself fails the call that cannot use it."""

import pickle
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache

_UNREADABLE = (OSError, EOFError, pickle.UnpicklingError)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _UNREADABLE:
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _UNREADABLE:
            self._forget()

    def _forget(self) -> None:
        """The list of entries is written first, and must not name one that is absent or damaged."""
        with suppress(OSError):
            self.flush()


def cache_if_possible(dispatcher: Any) -> None:
    """As `enable_caching`. With a full disk, or no folder to write to, every process compiles for itself."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(dispatcher.py_func)
