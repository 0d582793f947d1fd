"""Turns TOML texts into validated definitions, following `extends`."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import cache, lru_cache
from importlib.resources import files

from indexfarm.catalog.inheritance import Inheritance
from indexfarm.catalog.keys import Keys
from indexfarm.catalog.validation import validate
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import BUILT_IN

MAX_DEFINITION_BYTES = 1_000_000


def read_toml(text: str, origin: str) -> Keys:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{origin} is not valid TOML: {error}") from None


def parse(text: str, origin: str) -> Keys:
    """The text of one index."""
    keys = read_toml(text, origin)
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
        return cls._of(tuple(user_texts.items()))

    @classmethod
    @lru_cache(maxsize=2)
    def _of(cls, user_texts: tuple[tuple[str, str], ...]) -> "Catalog":
        """Remembered, since one command may open the same hundreds of definitions many times."""
        user = {id: parse(text, id) for id, text in user_texts}
        inheritance = Inheritance(shipped(), user)
        resolved = {}
        lineages = {}
        for id in {**shipped(), **user}:
            timeline, lineages[id] = inheritance.resolve(id)
            resolved[id] = timeline.to_keys()
        catalog = cls(resolved, lineages)
        for id in user:
            # A sub-index ends with its parent at the latest. Anything but a date is for `validate` to refuse.
            ends = [resolved[own]["end_date"] for own in catalog.line_of(id) if "end_date" in resolved[own]]
            if ends and all(type(end) is date for end in ends):
                resolved[id] = resolved[id] | {"end_date": min(ends)}
        return catalog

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

    def line_of(self, id: str) -> list[str]:
        """The index, and for a sub-index its parents, the nearest first."""
        line = [id]
        while (keys := self.resolved[line[-1]]).get("method") in BUILT_IN:
            parent = self.id_of(str(keys.get("parent", "")))
            if parent is None or parent in line:
                break
            line.append(parent)
        return line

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
