"""For a `Work` whose inputs are in memory: its quicker ways of reading, from `table` alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import cast

import pyarrow as pa

from indexfarm.conventions.arrays import is_among, with_codes
from indexfarm.methods.steps import Prepared, Work


class PlainWork(ABC):
    @abstractmethod
    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table: ...

    def rows_of(self, name: str, ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        return self.table(name, columns).filter(is_among(self.table(name, ["id"])["id"], ids))

    def coded(self, name: str, encoded: Sequence[str]) -> pa.Table:
        return with_codes(self.table(name), encoded)

    def prepared(self, name: str, prepare: Callable[[pa.Table], Prepared]) -> Prepared:
        return prepare(self.table(name))

    def once(self, make: Callable[[Work], Prepared]) -> Prepared:
        return make(cast(Work, self))
