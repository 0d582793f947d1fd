"""The `[[changes]]` of a definition: keys that take another value from a date."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import combinations
from typing import Any

from indexfarm.catalog.keys import Keys, difference, flat_keys, is_set, locate, overlaid, overlap
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.registry import BUILT_IN, find_method

_ANOTHER_INDEX = "That would be another index: define one, and give this one an end_date"
_AT_THE_TOP = "It is no rule of the calculation: set it at the top of the file, above every [[changes]]"
UNDATED_KEYS = {
    **dict.fromkeys(("method", "currency", "start_date", "base_date", "base_level"), _ANOTHER_INDEX),
    **dict.fromkeys(("id", "extends", "name", "isin", "active", "end_date", "changes"), _AT_THE_TOP),
    **dict.fromkeys(("decimals", "restatement_window_days", "time_zone", "close_time"), _AT_THE_TOP),
    **dict.fromkeys(("checks", "member_of", "restatement_threshold_bp"), _AT_THE_TOP),
    **dict.fromkeys(("intraday_start", "intraday_end"), _AT_THE_TOP),
}
"""The keys that hold for an index's whole life, each with what to do in place of a dated change."""


@dataclass(frozen=True)
class Change:
    effective: date
    reason: str = ""
    keys: Keys = field(default_factory=dict)
    unset: Sequence[str] = ()

    @classmethod
    def between(cls, old: Keys, new: Keys, effective: date, reason: str) -> "Change":
        return cls(effective, reason, *difference(old, new))

    @property
    def paths(self) -> list[str]:
        """The dotted names of all that it sets or unsets."""
        return [*flat_keys(self.keys), *self.unset]

    @property
    def title(self) -> str:
        return f"the change of {self.effective}" + (f" ({self.reason})" if self.reason else "")

    def applied_to(self, keys: Keys) -> Keys:
        return overlaid(keys, self.keys, self.unset)

    def to_table(self) -> Keys:
        """As an entry of `[[changes]]`."""
        table: Keys = {"effective": self.effective}
        if self.reason:
            table["reason"] = self.reason
        if self.unset:
            table["unset"] = list(self.unset)
        return table | self.keys


@dataclass(frozen=True)
class Timeline:
    """A definition's first keys, and its changes in date order."""

    first: Keys
    changes: Sequence[Change] = ()

    @classmethod
    def of(cls, keys: Keys, method: object = None) -> "Timeline":
        """Reads the keys of a file or of a catalog. `method` is for those that only inherit theirs."""
        if "changes" not in keys or _has_own_key_for_changes(keys.get("method", method)):
            return cls(keys)
        first = {name: value for name, value in keys.items() if name != "changes"}
        return cls(first, _read_changes(keys["changes"], keys["id"]))

    @classmethod
    def through(cls, first: Keys, later: Iterable[tuple[date, str, Keys]]) -> "Timeline":
        """From the whole keys of each date, in order and with its reason. Idle dates are left out."""
        changes = []
        previous = first
        for effective, reason, keys in later:
            if keys != previous:
                changes.append(Change.between(previous, keys, effective, reason))
            previous = keys
        return cls(first, changes)

    @property
    def dates(self) -> list[date]:
        return sorted({change.effective for change in self.changes})

    def keys_on(self, day: date) -> Keys:
        return self.laid_over(self.first, day)

    def laid_over(self, keys: Keys, day: date) -> Keys:
        """These keys, after the changes up to `day`."""
        for change in self.changes:
            if change.effective <= day:
                keys = change.applied_to(keys)
        return keys

    def reasons_on(self, day: date) -> list[str]:
        return [change.reason for change in self.changes if change.effective == day and change.reason]

    def differences(self, other: "Timeline", until: date) -> dict[str, tuple[Any, Any]]:
        """This one's value and the other's, by dotted key. One that starts to differ later has its date."""
        found = {}
        so_far: dict[str, tuple[Any, Any]] = {}
        for day in sorted({date.min, *self.dates, *other.dates}):
            if day > until:
                break
            own = flat_keys(self.keys_on(day))
            others = flat_keys(other.keys_on(day))
            pairs = {key: (own.get(key), others.get(key)) for key in sorted(own.keys() | others)}
            for key, pair in pairs.items():
                if pair[0] != pair[1] and pair != so_far.get(key):
                    found[key if day == date.min else f"{key} from {day}"] = pair
            so_far = pairs
        return found

    def to_keys(self) -> Keys:
        if not self.changes:
            return self.first
        return self.first | {"changes": [change.to_table() for change in self.changes]}


def unset_paths(value: object, where: str) -> list[str]:
    if not isinstance(value, list):
        raise InputError(f'{where}: unset must be a list of keys, such as unset = ["base_date"].')
    return [str(path) for path in value]


def refuse_idle_unset(paths: Iterable[str], versions: Sequence[Keys], where: str, lacking: str) -> None:
    """Each path must be set in one of the versions, or it is probably misspelt."""
    for path in paths:
        if not any(is_set(keys, path) for keys in versions):
            table, name = locate(versions[0], path)
            raise InputError(f"{where}: unset names '{path}', which {lacking}.{suggestion(name, table)}")


def _has_own_key_for_changes(method: object) -> bool:
    """An added method may use the key `changes` for something of its own."""
    if not isinstance(method, str) or method in BUILT_IN:
        return False
    try:
        return "changes" in find_method(method).definition.model_fields
    except InputError:
        return False


def _read_changes(entries: object, id: str) -> list[Change]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{id}: each change is a table of its own that starts with the line [[changes]].")
    changes = [_read_change(entry, id, number) for number, entry in enumerate(entries, 1)]
    for one, other in combinations(changes, 2):
        if one.effective == other.effective:
            twice = sorted(set(one.paths) & set(other.paths))
            if twice:
                raise InputError(f"{id}: two changes of {one.effective} both set '{twice[0]}'. Keep one.")
    return sorted(changes, key=lambda change: change.effective)


def _read_change(entry: Keys, id: str, number: int) -> Change:
    keys = dict(entry)
    effective = _as_date(keys.pop("effective", None))
    if effective is None:
        raise InputError(f"{id}: change {number} needs the day it starts, such as effective = 2024-04-30.")
    where = f"{id}: the change of {effective}"
    reason = keys.pop("reason", "")
    if not isinstance(reason, str):
        raise InputError(f"{where}: its reason must be text in quotes.")
    unset = unset_paths(keys.pop("unset", []), where)
    if not keys and not unset:
        raise InputError(f"{where} changes no key. Write the new values below its effective date.")
    for key, advice in UNDATED_KEYS.items():
        if any(overlap(key, path) for path in [*keys, *unset]):
            raise InputError(f"{where}: '{key}' cannot change on a date. {advice}.")
    return Change(effective, reason, keys, unset)


def _as_date(value: object) -> date | None:
    """A stored catalog has its dates as text."""
    if isinstance(value, str):
        with suppress(ValueError):
            return date.fromisoformat(value)
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    return None
