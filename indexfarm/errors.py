"""The errors a user can meet. Each message says what is wrong and, where it can, what to do."""

import difflib
from collections.abc import Iterable, Sequence


class IndexFarmError(Exception):
    """Base of every error that is shown as a message rather than a traceback."""

    exit_status = 1


class InputError(IndexFarmError):
    """A file, definition or request is wrong. Nothing was stored."""

    exit_status = 2


class CalculationError(IndexFarmError):
    """The stored data cannot give a level. Trying again would not help."""


class UnavailableError(IndexFarmError):
    """The store, database or broker did not answer. Trying again may help."""


class RefusedError(UnavailableError):
    """It answered, and turned down the password, name or request. A command does not wait for that."""


class DamagedFileError(IndexFarmError):
    """A stored file is missing, or no longer matches the hash that names it."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A " Did you mean ...?" to append to a message, or nothing if no choice is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[close[0]]}'?" if close else ""


def some_of(names: Sequence[str], most: int = 4) -> str:
    """Such as "A, B and 3 more", for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
