"""How numbers, dates and messages are written on the page."""

import math
import re
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Any

import pandas as pd

from indexfarm.runtime.redaction import without_passwords

NO_VALUE = "\N{EN DASH}"
_URL = re.compile(r"\b[a-z][a-z0-9+.-]{0,30}://\S*[^\s.,;:)'\"]", re.I)
_SERVER = re.compile(r"\b(server at|host=|connecting to) ?\S+( \([0-9a-f.:]+\))?(,? port=? ?\d+)?")
_FOLDERS = re.compile(
    r"(?<![^\s'\"(=])(?:"
    r"(?:~|\.\.?|[A-Za-z]:)?[/\\](?:[^\s/\\]+(?: [^\s/\\]+){0,2}[/\\])+"
    r"|(?:[^\s/\\]+[/\\])+(?=[^\s/\\]+\.(?:csv|tsv|txt|gz|zip|xlsx?|parquet|toml)\b)"
    r")"
)


def confidential(text: str) -> str:
    """A message without the passwords, addresses and folders that it may name."""
    return _FOLDERS.sub("", _SERVER.sub(r"\1 [address]", _URL.sub("[address]", without_passwords(text))))


def _is_missing(value: Any) -> bool:
    return (
        value is None
        or value is pd.NA
        or value is pd.NaT
        or (isinstance(value, float) and not math.isfinite(value))
    )


def number(value: Any, decimals: int = 0, sign: bool = False) -> str:
    if _is_missing(value):
        return NO_VALUE
    plus = "+" if sign and round(value, decimals) else ""
    return f"{value:{plus}z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def percent(fraction: Any, decimals: int = 2, sign: bool = False) -> str:
    return NO_VALUE if _is_missing(fraction) else number(100 * fraction, decimals, sign) + "%"


def amount(value: Any) -> str:
    for unit, size in (("tn", 1e12), ("bn", 1e9), ("m", 1e6)):
        if not _is_missing(value) and abs(value) >= size:
            return f"{number(value / size, 1)} {unit}"
    return number(value)


def day(value: Any) -> str:
    if _is_missing(value):
        return NO_VALUE
    known: date = date.fromisoformat(value) if isinstance(value, str) else value
    return f"{known.day} {known:%b %Y}"


def moment(value: datetime) -> str:
    return f"{day(value.astimezone(UTC))}, {value.astimezone(UTC):%H:%M} UTC"


def text(value: Any) -> str:
    """Any stored value, with all its digits."""
    if _is_missing(value):
        return NO_VALUE
    if isinstance(value, list):
        return ", ".join(map(text, value))
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def words(code: str) -> str:
    """Such as "Government related" for government_related."""
    spaced = re.sub(r"\b(uk|us)\b", lambda found: found[0].upper(), code.replace("_", " "))
    return sentence(spaced)


def place(code: str) -> str:
    """Such as "Asia ex Japan" for asia_ex_japan."""
    return " ".join(word if word in ("ex", "and", "of") else sentence(word) for word in words(code).split())


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def tone(value: Any) -> str:
    return "" if _is_missing(value) or not value else "up" if value > 0 else "down"


FILTERS: dict[str, Callable[..., str]] = {
    function.__name__: function
    for function in (confidential, number, percent, amount, day, moment, text, words, sentence, counted, tone)
}
