"""A Parquet file as a grid."""

import io
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.sources import Source
from indexfarm.marketdata.reading.typed.columnar import BLOCK_CELLS, ColumnarGrid, arrow_errors, holds_text


def parquet_grid(source: Source, reading: Reading) -> ColumnarGrid:
    reading.layout["format"] = "Parquet" + source.packing
    with source.seekable() as file, arrow_errors(source.name):
        parquet = pq.ParquetFile(file)
        _check_limits(source.name, parquet.metadata, file.seek(0, io.SEEK_END))
        schema = parquet.schema_arrow
        names = parquet.schema_arrow.names
    if len(set(names)) < len(names):
        raise InputError(f"{source.name} has two columns of the same name.")
    source.identify(reading)

    def batches(positions: Sequence[int]) -> Iterator[pa.RecordBatch]:
        wanted = [names[position] for position in positions]
        # Kept encoded, a long text that every row repeats is held once.
        texts = [name for name in wanted if holds_text(schema.field(name).type)]
        with source.seekable() as file:
            parquet = pq.ParquetFile(
                file,
                read_dictionary=texts,
                pre_buffer=False,
                buffer_size=1 << 20,
                page_checksum_verification=True,
            )
            rows = 0
            for batch in parquet.iter_batches(BLOCK_CELLS // len(wanted), columns=wanted, use_threads=False):
                rows += len(batch)
                yield batch.select(wanted)
            if rows != parquet.metadata.num_rows:
                raise InputError(f"{source.name} is damaged: it does not hold the rows that it declares.")

    return ColumnarGrid(source.name, [names], schema, batches)


def _check_limits(name: str, metadata: pq.FileMetaData, size: int) -> None:
    limits.check_columns(name, metadata.num_columns)
    limits.check_rows(name, metadata.num_rows)
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    limits.check_unpacked(name, size, sum(group.total_byte_size for group in groups))
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    if rows > max(limits.PARQUET_ROWS_FREELY, size * limits.PARQUET_ROWS_PER_BYTE):
        raise InputError(
            f"{name} unpacks to {rows:,} rows, over the limit of {limits.PARQUET_ROWS_PER_BYTE} to a byte."
        )
