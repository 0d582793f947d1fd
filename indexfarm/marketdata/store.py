"""Immutable files named by their content. Every read checks the file against its name."""

import gzip
import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from indexfarm.conventions.arrays import with_codes
from indexfarm.conventions.memory import Memory
from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.backends import Backend
from indexfarm.marketdata.continued import Earlier, Part, joined, parts_of, reaching_back
from indexfarm.marketdata.table_files import ARROW, PARQUET, from_arrow, from_parquet, to_arrow

_CACHE_BYTES = 288 << 20
_BYTES_OF_A_COLUMN = 1500
"""Besides its values. It is most of what thousands of small tables take."""
_REMEMBERED = 8
_PASSING_TABLES = 8

Made = TypeVar("Made")


def to_json_bytes(value: Any) -> bytes:
    """Keys keep their order, which can matter: components are added up in it."""
    return json.dumps(value, separators=(",", ":"), default=str).encode()


def digest_of(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:40]


class Store:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._cache: OrderedDict[tuple[object, ...], tuple[pa.Table, int]] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()
        self._memory = Memory(_REMEMBERED)
        self._passing = Memory(_PASSING_TABLES)

    def remembered(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """For what is worked out from stored files, whose names must be in the key."""
        return self._memory.recall(key, make)

    def put_table(self, table: pa.Table) -> str:
        return self.put_tables([table])[0]

    def put_tables(self, tables: Iterable[pa.Table]) -> list[str]:
        """Quicker than one by one."""
        return self._put(map(to_arrow, tables), ARROW)

    def put_parts(self, parts: Iterable[Part]) -> list[str]:
        return self._put((to_arrow(rows, earlier and earlier.metadata()) for rows, earlier in parts), ARROW)

    def put_json(self, value: Any) -> str:
        return self.put_jsons([value])[0]

    def put_jsons(self, values: Iterable[Any]) -> list[str]:
        packed = (gzip.compress(to_json_bytes(value), compresslevel=1, mtime=0) for value in values)
        return self._put(packed, "json.gz")

    def _put(self, contents: Iterable[bytes | memoryview], suffix: str) -> list[str]:
        named = [(f"{digest_of(data)}.{suffix}", data) for data in contents]
        if named:
            self.backend.refresh(dict(named))
        return [name for name, _ in named]

    def read(self, name: str) -> bytes:
        data = self.backend.read(name)
        if data is None:
            raise DamagedFileError(f"The stored file {name} is missing.")
        if digest_of(data) != name.partition(".")[0]:
            raise DamagedFileError(f"The stored file {name} is damaged: its content does not match its hash.")
        return data

    def json(self, name: str) -> Any:
        return json.loads(gzip.decompress(self.read(name)))

    def table(self, name: str, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()) -> pa.Table:
        """A stored table, kept in memory for the next reader while there is room."""
        key = (name, None if columns is None else tuple(columns), *encoded)
        return self.cached(key, lambda: self.table_once(name, columns, encoded))

    def table_from(self, name: str, start: date | None, lookback: int = 0) -> pa.Table:
        """At least the rows from `start` on, and `lookback` before it. It spares the files of older ones."""
        if start is None:
            return self.table(name)
        return joined(reaching_back(parts_of(Earlier(name, None), self.part), start, lookback))

    def part(self, name: str) -> pa.Table:
        """What one file holds, without the earlier rows that it may continue."""
        return self.cached((name,), partial(self._decoded, name, None, ()))

    def cached(self, key: tuple[object, ...], read: Callable[[], pa.Table]) -> pa.Table:
        """A table that is made of the stored files which the key names."""
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
                table, _ = self._cache[key]
                return table
        table = read()
        size = table.get_total_buffer_size() + _BYTES_OF_A_COLUMN * table.num_columns
        with self._lock:
            if key not in self._cache:
                self._cache[key] = table, size
                self._cached_bytes += size
            while self._cached_bytes > _CACHE_BYTES:
                _, (_, freed_bytes) = self._cache.popitem(last=False)
                self._cached_bytes -= freed_bytes
        return table

    def table_briefly(self, name: str, columns: Sequence[str], encoded: Sequence[str]) -> pa.Table:
        """For one of many large files. Only the last few are kept, as the next month begins with them."""
        key = (name, tuple(columns), *encoded)
        return self._passing.recall(key, lambda: self.table_once(name, columns, encoded))

    def table_once(
        self, name: str, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()
    ) -> pa.Table:
        """A stored table that is not worth keeping, with the `encoded` columns as dictionaries."""
        stored = self._decoded(name, columns, encoded)
        if Earlier.of(stored) is None:
            return stored
        whole = joined(parts_of(Earlier(name, None), self.part))
        shown = [column for column in columns or whole.column_names if column in whole.column_names]
        return with_codes(whole.select(shown), encoded)

    def _decoded(self, name: str, columns: Sequence[str] | None, encoded: Sequence[str]) -> pa.Table:
        decode = from_parquet if name.endswith(PARQUET) else from_arrow
        return decode(self.read(name), columns, encoded)
