"""Which shard an id is in. The store and the methods must agree on it."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers, codes_of
from indexfarm.methods.steps import MAX_SHARDS

_PLACES = np.array([int(f"{bucket:04b}"[::-1], 2) for bucket in range(MAX_SHARDS)], np.uint8)
"""An order of the buckets in which those of any shard are neighbours."""


def buckets_of(ids: pa.Array | pa.ChunkedArray) -> Integers:
    """Which of MAX_SHARDS parts each id belongs to: the sum of its bytes. Stored segments rely on this."""
    if pa.types.is_dictionary(ids.type):
        codes, distinct = codes_of(ids)
        return buckets_of(distinct)[codes]
    array = ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids
    if not len(array):
        return np.zeros(0, np.uint8)
    _, offset_bytes, text = array.buffers()
    offsets = np.frombuffer(offset_bytes, np.int32)[array.offset : array.offset + len(array) + 1]
    running = np.append(np.uint8(0), np.cumsum(np.frombuffer(text, np.uint8), dtype=np.uint8))
    return np.asarray(np.diff(running[offsets]) % MAX_SHARDS)


def sorted_by_bucket(table: pa.Table) -> pa.Table:
    """Its rows, and the dictionary of its `id`, so that `shard_of` has only to slice them."""
    codes, ids = codes_of(table["id"])
    of_ids = _PLACES[buckets_of(ids)]
    of_rows = of_ids.take(codes)
    id_order, row_order = (np.argsort(places, kind="stable") for places in (of_ids, of_rows))
    new_codes = np.empty(len(ids), np.int32)
    new_codes[id_order] = np.arange(len(ids))
    coded = pa.DictionaryArray.from_arrays(new_codes.take(codes), ids.take(id_order), safe=False)
    table = table.set_column(table.column_names.index("id"), "id", coded).take(row_order)
    bounds = np.arange(MAX_SHARDS + 1, dtype=np.uint8)
    starts = [of_rows.searchsorted(bounds, sorter=row_order), of_ids.searchsorted(bounds, sorter=id_order)]
    return table.replace_schema_metadata({"starts": np.array(starts, np.int64).tobytes()})


def shard_of(table: pa.Table, part: int, parts: int) -> pa.Table:
    """Of a table that is `sorted_by_bucket`. Its dictionary has just its own ids, which are quicker found."""
    row_starts, id_starts = np.frombuffer(table.schema.metadata[b"starts"], np.int64).reshape(2, -1).tolist()
    first = int(_PLACES[part])
    stop = first + MAX_SHARDS // parts
    rows = table[row_starts[first] : row_starts[stop]].replace_schema_metadata(None)
    codes, ids = codes_of(rows["id"])
    own_ids = ids[id_starts[first] : id_starts[stop]]
    coded = pa.DictionaryArray.from_arrays(codes - id_starts[first], own_ids, safe=False)
    return rows.set_column(rows.column_names.index("id"), "id", coded)
