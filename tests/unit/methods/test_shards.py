from random import Random

import pyarrow as pa
import pytest

from indexfarm.methods.shards import shard_of, sorted_by_bucket


@pytest.mark.parametrize("parts", [1, 2, 8, 16])
@pytest.mark.parametrize("distinct", [3, 200])
def test_a_shard_has_the_rows_whose_ids_bytes_add_up_to_it(parts, distinct):
    random = Random(distinct)
    rows = [(f"B{random.randrange(distinct)}", number) for number in range(500)]
    ids, numbers = zip(*rows, strict=True)
    table = sorted_by_bucket(pa.table({"number": numbers, "id": pa.array(ids).dictionary_encode()}))
    for part in range(parts):
        shard = shard_of(table, part, parts)
        found = zip(shard["id"].to_pylist(), shard["number"].to_pylist(), strict=True)
        assert sorted(found) == sorted(row for row in rows if sum(row[0].encode()) % parts == part)
