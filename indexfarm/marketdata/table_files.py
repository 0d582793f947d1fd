"""Tables as the bytes of a file: Arrow's own format, compressed with LZ4.

It is read and written about three times as fast as Parquet, in which earlier releases stored their tables.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import flags_array, flags_of, whole

ARROW = "arrow"
PARQUET = "parquet"

_TEXT_CODES = pa.dictionary(pa.int32(), pa.string())
_MANY_ROWS = 20_000
"""For fewer, narrow codes save less than widening them again costs."""
_PLAIN_TYPES = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}


def to_arrow(table: pa.Table, metadata: Mapping[str, str] | None = None) -> memoryview:
    """The same rows give the same bytes, however they were chunked or sliced."""
    batch = _canonical_batch(table, metadata)
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return memoryview(sink.getvalue()).cast("B")


def to_stream(table: pa.Table) -> bytes:
    """Without a file's framing and compression, for a table that is stored inside another."""
    batch = _canonical_batch(table, None)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue().to_pybytes())


def from_stream(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()


def _canonical_batch(table: pa.Table, metadata: Mapping[str, str] | None) -> pa.RecordBatch:
    columns = [_canonical(column) for column in table.columns]
    return pa.RecordBatch.from_arrays(columns, names=table.column_names, metadata=metadata)


def from_arrow(data: bytes, columns: Sequence[str] | None, encoded: Sequence[str]) -> pa.Table:
    """Those of the columns that the file has. Only the `encoded` ones come as dictionaries."""
    source = pa.py_buffer(data)
    places = []
    if columns is not None:
        stored = pa.ipc.open_file(source).schema.names
        columns = [name for name in columns if name in stored]
        places = [stored.index(name) for name in columns] or [0]  # None at all would stand for all.
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)
    batch = pa.ipc.open_file(source, options=options).get_batch(0)
    metadata = batch.schema.metadata
    names = batch.schema.names if columns is None else columns
    return pa.table(
        [_as_asked(batch[name], name in encoded) for name in names], names=names, metadata=metadata
    )


def _as_asked(array: pa.Array, is_encoded: bool) -> pa.Array:
    if not isinstance(array, pa.DictionaryArray):
        return array.dictionary_encode() if is_encoded else array
    if not is_encoded:
        return array.dictionary_decode()
    return array if array.type == _TEXT_CODES else array.cast(_TEXT_CODES)


def from_parquet(data: bytes, columns: Sequence[str] | None, encoded: Sequence[str]) -> pa.Table:
    import pyarrow.parquet as pq

    source = pa.BufferReader(data)
    metadata = pq.read_metadata(source)
    present = [name for name in encoded if name in metadata.schema.names]
    file = pq.ParquetFile(source, metadata=metadata, read_dictionary=present, pre_buffer=False)
    return file.read(columns, use_threads=False)


def _canonical(column: pa.ChunkedArray) -> pa.Array:
    array = whole(column)
    if pa.types.is_dictionary(array.type):
        narrowest = pa.from_numpy_dtype(np.min_scalar_type(len(array.dictionary)))
        codes = _tight(array.indices.cast(narrowest if len(array) > _MANY_ROWS else pa.int32()))
        return pa.DictionaryArray.from_arrays(codes, _tight(array.dictionary), safe=False)
    return _tight(array)


def _tight(array: pa.Array) -> pa.Array:
    """Arrow also writes what lies beneath a null, or just beyond a slice. A fresh copy has zeros there."""
    if array.type in _PLAIN_TYPES:
        array = array.cast(_PLAIN_TYPES[array.type])
    if array.null_count == len(array):
        return pa.nulls(len(array), array.type)
    if pa.types.is_boolean(array.type) and not array.null_count:
        return flags_array(flags_of(array))
    is_part = array.offset or array.nbytes != array.get_total_buffer_size()
    if is_part or array.null_count or pa.types.is_nested(array.type):
        return array.take(np.arange(len(array), dtype=np.int32))
    return array
