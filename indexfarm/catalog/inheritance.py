"""Follows `extends` and `parent`: a definition is laid over its parent as that stands on each date."""

from collections.abc import Mapping
from datetime import date

from indexfarm.catalog.changes import Timeline, refuse_idle_unset, unset_paths
from indexfarm.catalog.keys import Keys, overlaid
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import NOT_INHERITED
from indexfarm.methods.registry import BUILT_IN

MAX_EXTENDS_DEPTH = 32
TAKEN_FROM_A_PARENT = (
    *("method", "currency", "calendar", "start_date", "schedule", "pricing", "return_type", "analytics"),
    *("prices", "stale_after_days", "decimals", "time_zone", "close_time"),
    *("restatement_window_days", "restatement_threshold_bp"),
)
"""By a sub-index that extends nothing. It gets its members from the parent, and so needs no rule of it."""


class Inheritance:
    def __init__(self, shipped: Mapping[str, Keys], user: Mapping[str, Keys]) -> None:
        self._shipped = shipped
        self._user = user
        everything = {**shipped, **user}
        self._ids = {keys["isin"]: id for id, keys in everything.items() if isinstance(keys.get("isin"), str)}
        self._ids |= {id: id for id in everything}
        self._resolved: dict[tuple[str, bool], Timeline] = {}
        """By id and whether a user wrote it, so that the children of one parent resolve it once."""

    def resolve(self, id: str) -> tuple[Timeline, list[str]]:
        """The definition with all that it inherits, and the ids of the users' definitions in it."""
        layers = self._layers(self._user.get(id) or self._shipped[id])
        return self._timeline(layers), [layer["id"] for layer in layers if self._is_users(layer)]

    def extended(self, layer: Keys) -> Timeline:
        """What these keys would resolve to, in place of the user's definition of that id."""
        if _inherits_by(layer) is None:
            return _extended(Timeline({}), layer)
        parent = self._parent_of(layer, is_users=True)
        return _extended(self._timeline(self._layers(parent)), layer)

    def _timeline(self, layers: list[Keys]) -> Timeline:
        timeline = Timeline({})
        for layer in reversed(layers):
            name = (layer["id"], self._is_users(layer))
            if name not in self._resolved:
                self._resolved[name] = _extended(timeline, layer)
            timeline = self._resolved[name]
        return timeline

    def _is_users(self, layer: Keys) -> bool:
        return layer is self._user.get(layer["id"])

    def _layers(self, own: Keys) -> list[Keys]:
        """The definition and its ancestors, nearest first."""
        layers = [own]
        while _inherits_by(layers[-1]):
            parent = self._parent_of(layers[-1], is_users=self._is_users(layers[-1]))
            if any(parent is layer for layer in layers):
                chain = " -> ".join(layer["id"] for layer in [*layers, parent])
                raise InputError(f"Definitions extend each other in a cycle: {chain}.")
            if len(layers) > MAX_EXTENDS_DEPTH:
                raise InputError(f"{own['id']} is more than {MAX_EXTENDS_DEPTH} levels of `extends` deep.")
            layers.append(parent)
        return layers

    def _parent_of(self, child: Keys, *, is_users: bool) -> Keys:
        key = _inherits_by(child) or "extends"
        name = child[key]
        if not isinstance(name, str) or name not in self._ids:
            hint = suggestion(str(name), self._ids)
            relation = "extends" if key == "extends" else "has the parent"
            raise InputError(f"{child['id']} {relation} '{name}', which is not defined.{hint}")
        parent_id = self._ids[name]
        # A shipped index keeps its shipped parents, and a user amends one by extending its own id.
        wants_shipped = parent_id == child["id"] or not is_users
        if wants_shipped and parent_id in self._shipped:
            return self._shipped[parent_id]
        return self._user.get(parent_id) or self._shipped[parent_id]


def _inherits_by(layer: Keys) -> str | None:
    """An added method may use the key `parent` for something of its own."""
    if "extends" in layer:
        return "extends"
    return "parent" if "parent" in layer and layer.get("method", BUILT_IN[0]) in BUILT_IN else None


def _is_inherited(key: str, layer: Keys, parent: Timeline) -> bool:
    if "extends" not in layer:
        return key in TAKEN_FROM_A_PARENT
    amends_its_parent = layer["id"] == parent.first["id"]
    return amends_its_parent or key not in NOT_INHERITED


def _extends_its_parent(layer: Keys, extended: Timeline) -> bool:
    names = (extended.first.get("id"), extended.first.get("isin"))
    return "parent" in layer and layer["parent"] in names and extended.first.get("method") in BUILT_IN


def _without_caps(keys: Keys) -> Keys:
    """A sub-index has its parent's caps in the faces already. One that it states caps it once more."""
    weighting = keys.get("weighting")
    if not isinstance(weighting, dict):
        return keys
    return {**keys, "weighting": {key: value for key, value in weighting.items() if key != "caps"}}


def _extended(parent: Timeline, layer: Keys) -> Timeline:
    """On each date: the parent's keys, then the child's own, then the child's changes so far."""
    id = layer["id"]
    child = Timeline.of(layer, parent.first.get("method"))
    own = dict(child.first)
    unset = unset_paths(own.pop("unset", []), id)

    def inherited_on(day: date) -> Keys:
        keys = {key: value for key, value in parent.keys_on(day).items() if _is_inherited(key, layer, parent)}
        return _without_caps(keys) if _extends_its_parent(layer, parent) else keys

    def keys_on(day: date) -> Keys:
        return child.laid_over(overlaid(inherited_on(day), own, unset), day)

    inherited = [inherited_on(day) for day in (date.min, *parent.dates)]
    refuse_idle_unset(unset, inherited, id, "the parent does not set")
    for position, change in enumerate(child.changes):
        earlier = Timeline(overlaid(inherited_on(change.effective), own, unset), child.changes[:position])
        before = earlier.keys_on(change.effective)
        refuse_idle_unset(change.unset, [before], f"{id}: {change.title}", "is not set by then")
    later = [
        (day, "; ".join(dict.fromkeys([*parent.reasons_on(day), *child.reasons_on(day)])), keys_on(day))
        for day in sorted({*parent.dates, *child.dates})
    ]
    return Timeline.through(overlaid(inherited[0], own, unset), later)
