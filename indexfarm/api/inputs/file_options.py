"""The reading options as users give them. The command imports this at its start, so it imports little."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from indexfarm.errors import InputError, suggestion


class FileOptions(TypedDict, total=False):
    """How to read a source, where it does not say so itself. `mapping` names a saved set of these.

    Each that takes a mapping also takes the command's texts, such as `scale=["bid=100"]`.
    """

    table: str | None
    columns: Mapping[str, str] | Sequence[str] | None
    constants: Mapping[str, str] | Sequence[str] | None
    where: Mapping[str, str | Sequence[str]] | Sequence[str] | None
    translate: Mapping[str, Mapping[str, str]] | Sequence[str] | None
    scale: Mapping[str, float] | Sequence[str] | None
    missing: Sequence[str | float] | float | None
    attributes: Sequence[str] | None
    header_row: int | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    timezone: str | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    mapping: str | None
    source: str | None


def normalised(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given, each in the one form in which it is saved and used."""
    unknown = sorted(options.keys() - FileOptions.__annotations__.keys())
    if unknown:
        raise TypeError(
            f"There is no option '{unknown[0]}'.{suggestion(unknown[0], FileOptions.__annotations__)}"
        )
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & _NORMALISERS.keys():
        given[name] = _NORMALISERS[name](given[name])
    return stated(given)


def stated(options: Mapping[str, Any]) -> dict[str, Any]:
    """Less those that are empty. A header row of 0 is not."""
    return {name: value for name, value in options.items() if value or value == 0}


def with_constant(options: FileOptions, column: str, value: str) -> FileOptions:
    """As if `--set COLUMN=VALUE` were given too."""
    return options | {"constants": _constants(options.get("constants") or {}) | {column: value}}


def _texts(given: Any) -> list[str]:
    """One value, or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(value) for value in (given if several else [given])]


def _pairs(given: Any, option: str, form: str) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    pairs: dict[str, str] = {}
    for text in _texts(given):
        column, equals, value = text.partition("=")
        if not equals or not column.strip():
            raise InputError(f"{option} takes {form}, not '{text}'.")
        if pairs.setdefault(column.strip(), value) != value:
            raise InputError(f"{option} gives the column {column} twice.")
    return pairs


def _columns(given: Any) -> dict[str, str]:
    return _pairs(given, "--map", "COLUMN=HEADER")


def _constants(given: Any) -> dict[str, str]:
    pairs = _pairs(given, "--set", "COLUMN=VALUE")
    return {column: "" if value is None else str(value) for column, value in pairs.items()}


def _conditions(given: Any) -> list[str]:
    if isinstance(given, Mapping):
        return [f"{header}={value}" for header, values in given.items() for value in _texts(values)]
    return _texts(given)


def _translations(given: Any) -> dict[str, dict[str, str]]:
    if isinstance(given, Mapping):
        if not all(isinstance(words, Mapping) for words in given.values()):
            raise InputError('translate takes words by column, as in {"frequency": {"Half": "2"}}.')
        return {
            column: {str(word): "" if target is None else str(target) for word, target in words.items()}
            for column, words in given.items()
        }
    translations: dict[str, dict[str, str]] = {}
    for text in _texts(given):
        column, colon, rest = text.partition(":")
        word, equals, target = rest.rpartition("=")
        if not (column.strip() and colon and equals):
            raise InputError(f"--translate takes COLUMN:FROM=TO, as in frequency:Half=2, not '{text}'.")
        if translations.setdefault(column.strip(), {}).setdefault(word, target) != target:
            raise InputError(f"--translate gives two meanings of '{word}' in {column}.")
    return translations


def _scales(given: Any) -> dict[str, float]:
    scales = {}
    for column, text in _pairs(given, "--scale", "COLUMN=FACTOR").items():
        try:
            factor = float(text)
        except (TypeError, ValueError):
            factor = math.nan
        if not 0 < factor < math.inf:
            raise InputError(f"--scale {column} takes a number above 0, such as 0.01 or 1e6, not '{text}'.")
        scales[column] = factor
    return scales


def _header_row(given: Any) -> int:
    if not isinstance(given, int) or given < 0:
        raise InputError(f"--header-row takes a row's number, or 0 for none, not '{given}'.")
    return given


def _timezone(given: Any) -> str:
    from zoneinfo import available_timezones

    zones = {zone.lower(): zone for zone in available_timezones()}
    if str(given).lower() not in zones:
        hint = suggestion(str(given), zones.values())
        raise InputError(f"--timezone takes a name such as Europe/Paris, not '{given}'.{hint}")
    return zones[str(given).lower()]


def _source(given: Any) -> str:
    from indexfarm.methods.sources import source_name

    return source_name(str(given))


_NORMALISERS: dict[str, Any] = {
    "columns": _columns,
    "constants": _constants,
    "where": _conditions,
    "translate": _translations,
    "scale": _scales,
    "missing": _texts,
    "attributes": _texts,
    "header_row": _header_row,
    "date_order": str,
    "timezone": _timezone,
    "source": _source,
}
