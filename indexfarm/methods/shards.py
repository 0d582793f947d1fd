"""Which shard an id is in. The store and the methods must agree on it."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers, codes_of
from indexfarm.methods.steps import MAX_SHARDS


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
