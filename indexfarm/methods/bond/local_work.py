"""Inputs that are at hand, or are another step's under other names, offered as a step's own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from indexfarm.methods.plain_work import PlainWork
from indexfarm.methods.steps import Json, Work


@dataclass(frozen=True, eq=False)
class LocalWork(PlainWork):
    """Implements `Work`. `tables` come before the inputs of `outer`, which has them under these `names`."""

    settings: Json
    params: Json
    tables: Mapping[str, pa.Table]
    outer: Work | None = None
    names: Mapping[str, str] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return name in self.tables or (name in self.names and self._outer.has(self.names[name]))

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        if name not in self.tables:
            return self._outer.table(self.names[name], columns)
        return self.tables[name] if columns is None else self.tables[name].select(columns)

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        if name not in self.tables:
            return self._outer.chunks(self.names[name], columns)
        return iter([self.table(name, columns)])

    def digest(self, name: str) -> str:
        return self._outer.digest(self.names[name])

    @property
    def _outer(self) -> Work:
        assert self.outer
        return self.outer
