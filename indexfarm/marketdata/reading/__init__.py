"""Reads users' files and frames into validated rows."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import SOURCE_ROW, Incoming, Reading, ReadOptions
from indexfarm.marketdata.tables import TABLES, WITHDRAWN, TableSpec, table_spec


@dataclass
class _Whole:
    spec: TableSpec
    reading: Reading
    rows: pa.Table
    options: ReadOptions

    def batches(self) -> Iterator[pa.Table]:
        columns = {}
        for field in [*self.spec.schema, pa.field(WITHDRAWN, pa.bool_())]:
            header = self.options.columns.get(field.name, field.name)
            if field.name in self.options.constants:
                values = pa.repeat(self.options.constants[field.name], len(self.rows))
            elif header in self.rows.column_names:
                values = self.rows[header].combine_chunks()
            elif field.name in self.spec.key:
                values = pa.repeat("", len(self.rows))
            else:
                continue
            try:
                values = values.cast(field.type)
            except pa.ArrowException as error:
                raise InputError(f"{self.reading.name}, column {field.name}: {error}") from error
            if field.name in self.spec.key and field.name != "date":
                values = values.fill_null("")
            columns[field.name] = values.dictionary_encode() if field.name == "id" else values
        self.reading.rows = len(self.rows)
        yield pa.table({**columns, SOURCE_ROW: np.arange(2, len(self.rows) + 2, dtype=np.int32)})


def _spec(name: str, options: ReadOptions) -> TableSpec:
    named = [table for table in TABLES if name.lower().startswith(table)]
    if not named and not options.table:
        raise InputError(f"{name}: the name does not start with a table's. Give --table.")
    return table_spec(options.table or max(named, key=len))


def open_paths(paths: Sequence[Path], options: ReadOptions) -> Iterator[Incoming]:
    for path in paths:
        if path.is_dir():
            yield from open_paths(sorted(path.iterdir()), options)
            continue
        spec = _spec(path.name, options)
        if path.suffix == ".parquet":
            rows = pq.read_table(path)
        else:
            convert = pyarrow.csv.ConvertOptions(
                column_types=spec.schema, null_values=[""], strings_can_be_null=True
            )
            rows = pyarrow.csv.read_csv(path, convert_options=convert)
        data = path.read_bytes()
        reading = Reading(str(path), spec.name, hashlib.sha256(data).hexdigest(), len(data))
        yield _Whole(spec, reading, rows, options)


def open_frame(frame: Any, options: ReadOptions, name: str = "DataFrame") -> Incoming:
    spec = _spec(name, options)
    return _Whole(spec, Reading(name, spec.name), pa.table(frame), options)
