"""Follows `extends`: a definition is laid over its parent as that stands on each date."""

from collections.abc import Mapping
from datetime import date

from indexfarm.catalog.changes import Timeline, refuse_idle_unset, unset_paths
from indexfarm.catalog.keys import Keys, overlaid
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import NOT_INHERITED

MAX_EXTENDS_DEPTH = 32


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
        layers = self._layers(id)
        timeline = Timeline({})
        for layer in reversed(layers):
            name = (layer["id"], self._is_users(layer))
            if name not in self._resolved:
                self._resolved[name] = _extended(timeline, layer)
            timeline = self._resolved[name]
        return timeline, [layer["id"] for layer in layers if self._is_users(layer)]

    def _is_users(self, layer: Keys) -> bool:
        return layer is self._user.get(layer["id"])

    def _layers(self, id: str) -> list[Keys]:
        """The definition and its ancestors, nearest first."""
        layers = [self._user.get(id) or self._shipped[id]]
        while "extends" in layers[-1]:
            parent = self._parent_of(layers[-1])
            if any(parent is layer for layer in layers):
                chain = " -> ".join(layer["id"] for layer in [*layers, parent])
                raise InputError(f"Definitions extend each other in a cycle: {chain}.")
            if len(layers) > MAX_EXTENDS_DEPTH:
                raise InputError(f"{id} is more than {MAX_EXTENDS_DEPTH} levels of `extends` deep.")
            layers.append(parent)
        return layers

    def _parent_of(self, child: Keys) -> Keys:
        name = child["extends"]
        if not isinstance(name, str) or name not in self._ids:
            hint = suggestion(str(name), self._ids)
            raise InputError(f"{child['id']} extends '{name}', which is not defined.{hint}")
        parent_id = self._ids[name]
        # A shipped index keeps its shipped parents, and a user amends one by extending its own id.
        wants_shipped = parent_id == child["id"] or not self._is_users(child)
        if wants_shipped and parent_id in self._shipped:
            return self._shipped[parent_id]
        return self._user.get(parent_id) or self._shipped[parent_id]


def _extended(parent: Timeline, layer: Keys) -> Timeline:
    """On each date: the parent's keys, then the child's own, then the child's changes so far."""
    id = layer["id"]
    child = Timeline.of(layer, parent.first.get("method"))
    own = dict(child.first)
    unset = unset_paths(own.pop("unset", []), id)
    amends_its_parent = id == parent.first.get("id")
    withheld = () if amends_its_parent else NOT_INHERITED

    def inherited_on(day: date) -> Keys:
        return {key: value for key, value in parent.keys_on(day).items() if key not in withheld}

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
