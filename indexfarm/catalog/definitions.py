"""Turns TOML texts into validated definitions, following `extends`."""

import copy
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from indexfarm.catalog.validation import validate
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import NOT_INHERITED, IndexDefinition

MAX_EXTENDS_DEPTH = 32
MAX_DEFINITION_BYTES = 1_000_000

Keys = dict[str, Any]


def parse(text: str, origin: str) -> Keys:
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{origin} is not valid TOML: {error}") from None
    if not isinstance(keys.get("id"), str):
        raise InputError(f'{origin} has no id. Add a line such as id = "MYINDEX".')
    return keys


@cache
def shipped() -> dict[str, Keys]:
    paths = sorted(files(__package__).joinpath("shipped").iterdir(), key=lambda path: path.name)
    parsed = (parse(path.read_text("utf-8"), path.name) for path in paths if path.name.endswith(".toml"))
    return {keys["id"]: keys for keys in parsed}


class Catalog:
    """Every definition of one version, with inheritance resolved. Each is validated when first asked for."""

    def __init__(self, resolved: Mapping[str, Keys], lineages: Mapping[str, Sequence[str]]) -> None:
        self.resolved = resolved
        self.lineages = lineages
        """For each index, the users' definitions that it is made of. Empty for a shipped one."""
        self._names = {str(keys["isin"]).upper(): id for id, keys in resolved.items() if "isin" in keys}
        self._names |= {id.upper(): id for id in resolved}
        self._validated: dict[str, IndexDefinition] = {}

    @classmethod
    def of(cls, user_texts: Mapping[str, str]) -> "Catalog":
        """The shipped definitions together with these, given as TOML by id."""
        inheritance = _Inheritance({id: parse(text, id) for id, text in user_texts.items()})
        resolved = {}
        lineages = {}
        for id in {**shipped(), **user_texts}:
            resolved[id], lineages[id] = inheritance.resolve(id)
        return cls(resolved, lineages)

    def to_json(self) -> list[tuple[Keys, Sequence[str]]]:
        return [(keys, self.lineages[id]) for id, keys in self.resolved.items()]

    @classmethod
    def from_json(cls, data: Sequence[tuple[Keys, Sequence[str]]]) -> "Catalog":
        resolved = {keys["id"]: keys for keys, _ in data}
        lineages = {keys["id"]: lineage for keys, lineage in data}
        return cls(resolved, lineages)

    def __iter__(self) -> Iterator[IndexDefinition]:
        return (self[id] for id in self.resolved)

    def __getitem__(self, name: str) -> IndexDefinition:
        index = self.find(self.id_of(name) or "")
        if index is None:
            raise InputError(
                f"There is no index '{name}'.{suggestion(name, self.resolved)} See `indexfarm list`."
            )
        return index

    def id_of(self, name: str) -> str | None:
        """The id for a ticker, RIC or ISIN as a user types it."""
        return self._names.get(name.upper().removeprefix("."))

    def find(self, name: str) -> IndexDefinition | None:
        """The index with exactly this id or ISIN."""
        id = name if name in self.resolved else self._names.get(name)
        if id is None or name not in (id, self.resolved[id].get("isin")):
            return None
        if id not in self._validated:
            self._validated[id] = validate(self.resolved[id])
        return self._validated[id]


class _Inheritance:
    def __init__(self, user: Mapping[str, Keys]) -> None:
        self._user = user
        everything = {**shipped(), **user}
        self._ids = {keys["isin"]: id for id, keys in everything.items() if isinstance(keys.get("isin"), str)}
        self._ids |= {id: id for id in everything}

    def resolve(self, id: str) -> tuple[Keys, list[str]]:
        layers, lineage = self._layers(id)
        merged: Keys = {}
        parent_id = None
        for layer in reversed(layers):
            own = copy.deepcopy(layer)
            amends_its_parent = layer["id"] == parent_id
            if not amends_its_parent:
                for key in NOT_INHERITED:
                    merged.pop(key, None)
            _unset(merged, own.pop("unset", []), layer["id"])
            _merge(merged, own)
            parent_id = layer["id"]
        return merged, lineage

    def _layers(self, id: str) -> tuple[list[Keys], list[str]]:
        """The definition and its ancestors, nearest first, and the ids of those that users wrote."""
        layers = [self._user.get(id) or shipped()[id]]
        while "extends" in layers[-1]:
            parent = self._parent_of(layers[-1])
            if any(parent is layer for layer in layers):
                chain = " -> ".join(layer["id"] for layer in [*layers, parent])
                raise InputError(f"Definitions extend each other in a cycle: {chain}.")
            if len(layers) > MAX_EXTENDS_DEPTH:
                raise InputError(f"{id} is more than {MAX_EXTENDS_DEPTH} levels of `extends` deep.")
            layers.append(parent)
        lineage = [layer["id"] for layer in layers if layer is self._user.get(layer["id"])]
        return layers, lineage

    def _parent_of(self, child: Keys) -> Keys:
        name = child["extends"]
        if not isinstance(name, str) or name not in self._ids:
            hint = suggestion(str(name), self._ids)
            raise InputError(f"{child['id']} extends '{name}', which is not defined.{hint}")
        parent_id = self._ids[name]
        # A shipped index keeps its shipped parents, and a user amends one by extending its own id.
        wants_shipped = parent_id == child["id"] or child is shipped().get(child["id"])
        if wants_shipped and parent_id in shipped():
            return shipped()[parent_id]
        return self._user.get(parent_id) or shipped()[parent_id]


def _merge(inherited: Keys, own: Keys) -> None:
    """Tables merge key by key. Anything else, lists too, replaces."""
    for key, value in own.items():
        if isinstance(value, dict) and isinstance(inherited.get(key), dict):
            _merge(inherited[key], value)
        else:
            inherited[key] = value


def _unset(inherited: Keys, paths: object, id: str) -> None:
    if not isinstance(paths, list):
        raise InputError(f'{id}: unset must be a list of keys, such as unset = ["base_date"].')
    for path in paths:
        *tables, key = str(path).split(".")
        table: Any = inherited
        for name in tables:
            table = table.get(name) if isinstance(table, dict) else None
        if not isinstance(table, dict) or key not in table:
            hint = suggestion(key, table) if isinstance(table, dict) else ""
            raise InputError(f"{id}: unset names '{path}', which the parent does not set.{hint}")
        del table[key]


def flat_keys(keys: Keys, prefix: str = "") -> Keys:
    """With dotted names in place of tables."""
    flat: Keys = {}
    for key, value in keys.items():
        if isinstance(value, dict):
            flat |= flat_keys(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
