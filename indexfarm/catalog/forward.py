"""Rewrites a new definition so that it keeps the published rules, and changes to its own from a date."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from indexfarm.catalog.changes import UNDATED_KEYS, Change, Timeline
from indexfarm.catalog.definitions import parse, shipped
from indexfarm.catalog.display import as_text
from indexfarm.catalog.inheritance import Inheritance
from indexfarm.catalog.keys import Keys, common_keys, difference, overlaid
from indexfarm.catalog.validation import validate
from indexfarm.errors import InputError
from indexfarm.methods.definition import IndexDefinition, end_of

_IDENTITY = ("method", "currency", "start_date", "base_day", "base_level")
_ANCESTRY = ("id", "extends", "parent", "method")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Past:
    """What must stand."""

    keys: Keys
    """Resolved, as a run's catalog has them."""
    last_day: date


def forward_texts(texts: Mapping[str, str], pasts: Mapping[str, Past], reason: str) -> dict[str, str]:
    """The texts of `pasts`, dated where their rules differ. `texts` has all users' definitions, by id."""
    layers = {id: parse(text, id) for id, text in texts.items()}
    as_given = Inheritance(shipped(), dict(layers))
    given = {id: as_given.resolve(id) for id in pasts}
    as_dated = Inheritance(shipped(), layers)
    dated = {}
    # Parents first, since a child is laid over its parent as that is now written.
    for id in sorted(pasts, key=lambda id: len(given[id][1])):
        past = pasts[id]
        old = validate(past.keys)
        _refuse_another_past(old, validate(given[id][0].to_keys()), past.last_day)
        if _has_same_rules(old, validate(as_dated.extended(layers[id]).to_keys()), past.last_day):
            dated[id] = texts[id]
            continue
        wanted = _joined(Timeline.of(_with_dates(past.keys)), given[id][0], past.last_day, reason)
        validate(wanted.to_keys())
        layers[id] = _layer_for(wanted, layers[id], as_dated)
        dated[id] = as_text(layers[id])
    return dated


def _refuse_another_past(old: IndexDefinition, new: IndexDefinition, last_day: date) -> None:
    for name in _IDENTITY:
        if getattr(old, name) != getattr(new, name):
            key = name.replace("base_day", "base_date")
            raise InputError(
                f"{new.id}: {key} cannot change from {getattr(old, name)} to {getattr(new, name)} "
                "forward-only. Restate the history without --forward-only, or define another index."
            )
    end = end_of(new)
    if end and end < min(last_day, end_of(old) or date.max):
        raise InputError(
            f"{new.id}: an end_date of {end} takes back published days, which --forward-only cannot do. "
            f"Give {last_day} or later, or restate the history."
        )


def _has_same_rules(old: IndexDefinition, new: IndexDefinition, last_day: date) -> bool:
    days = {version.effective for index in (old, new) for version in index.rule_versions(last_day)}
    undated = set(UNDATED_KEYS)
    return all(
        old.rules_on(day).model_dump(exclude=undated) == new.rules_on(day).model_dump(exclude=undated)
        for day in days
    )


def _joined(old: Timeline, new: Timeline, last_day: date, reason: str) -> Timeline:
    """The old rules up to `last_day`, and the new after it. Keys that have no date are the new ones."""
    undated = {key: value for key, value in new.first.items() if key in UNDATED_KEYS}

    def old_on(day: date) -> Keys:
        return undated | {key: value for key, value in old.keys_on(day).items() if key not in UNDATED_KEYS}

    effective = last_day + timedelta(1)
    later = [
        *((day, "; ".join(old.reasons_on(day)), old_on(day)) for day in old.dates if day < effective),
        (effective, reason, new.keys_on(effective)),
        *((day, "; ".join(new.reasons_on(day)), new.keys_on(day)) for day in new.dates if day > effective),
    ]
    return Timeline.through(old_on(date.min), later)


def _layer_for(wanted: Timeline, given: Keys, inheritance: Inheritance) -> Keys:
    """The keys of a file that resolves to `wanted`. It inherits whatever the given one does, if it can."""
    ancestry = {key: given[key] for key in _ANCESTRY if key in given}
    inherited = inheritance.extended(ancestry)
    differing, unset = difference(inherited.first, wanted.first)
    top = overlaid(ancestry | common_keys(given, wanted.first), differing)
    if unset:
        top["unset"] = unset
    changes: list[Change] = []
    for day in sorted({*wanted.dates, *inherited.dates}):
        so_far = inheritance.extended(Timeline(top, changes).to_keys()).keys_on(day)
        change = Change.between(so_far, wanted.keys_on(day), day, "; ".join(wanted.reasons_on(day)))
        if change.paths:
            changes.append(change)
    return Timeline(top, changes).to_keys()


def _with_dates(value: Any) -> Any:
    """A stored catalog has them as text."""
    if isinstance(value, dict):
        return {key: _with_dates(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_dates(item) for item in value]
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        return date.fromisoformat(value)
    return value
