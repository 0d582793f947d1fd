"""Immutable files named by their content. Every read checks the file against its name."""

import gzip
import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.backends import Backend

_CACHE_BYTES = 192 << 20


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

    def put_table(self, table: pa.Table) -> str:
        return self._put(_parquet(table), "parquet")

    def put_json(self, value: Any) -> str:
        return self._put(gzip.compress(to_json_bytes(value), compresslevel=1, mtime=0), "json.gz")

    def _put(self, data: bytes | memoryview, suffix: str) -> str:
        name = f"{digest_of(data)}.{suffix}"
        self.backend.refresh(name, data)
        return name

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
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
                table, _ = self._cache[key]
                return table
        table = self.table_once(name, columns, encoded)
        size = table.get_total_buffer_size()
        with self._lock:
            if key not in self._cache:
                self._cache[key] = table, size
                self._cached_bytes += size
            while self._cached_bytes > _CACHE_BYTES:
                _, (_, freed_bytes) = self._cache.popitem(last=False)
                self._cached_bytes -= freed_bytes
        return table

    def table_once(
        self, name: str, columns: Sequence[str] | None = None, encoded: Sequence[str] = ()
    ) -> pa.Table:
        """A stored table that is not worth keeping, with the `encoded` columns as dictionaries."""
        file = pq.ParquetFile(pa.BufferReader(self.read(name)), read_dictionary=encoded, pre_buffer=False)
        return file.read(columns, use_threads=False)


def _parquet(table: pa.Table) -> memoryview:
    """The same rows give the same bytes, however they were chunked."""
    sink = pa.BufferOutputStream()
    numbers = {field.name for field in table.schema if pa.types.is_floating(field.type)}
    counters = {"row"} & set(table.column_names)
    pq.write_table(
        table.combine_chunks(),
        sink,
        row_group_size=1 << 26,
        use_dictionary=[name for name in table.column_names if name not in numbers | counters],
        column_encoding=dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
        dictionary_pagesize_limit=1 << 26,
        compression="lz4",  # On prices as small as Snappy, and read three times as fast.
        write_statistics=False,
        store_schema=False,
    )
    return memoryview(sink.getvalue()).cast("B")
