"""Inputs that are at hand, offered as a step's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pyarrow as pa

from indexfarm.methods.steps import Json

Source: TypeAlias = pa.Table | Callable[[Sequence[str] | None], pa.Table]
"""A table, or a function that reads some of its columns when they are needed."""


@dataclass(frozen=True, eq=False)
class LocalWork:
    """Implements `Work`."""

    settings: Json
    params: Json
    inputs: Mapping[str, Source]

    def has(self, name: str) -> bool:
        return name in self.inputs

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        source = self.inputs[name]
        if callable(source):
            return source(columns)
        return source if columns is None else source.select(columns)

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        yield self.table(name, columns)

    def digest(self, name: str) -> str:
        raise KeyError(f"{name} is not stored")
