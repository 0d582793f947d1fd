"""Small or nested tables, kept in the cells of one plain table, which is far cheaper to store and to read."""

from collections.abc import Mapping

import pyarrow as pa

_BUNDLE = pa.schema([("name", pa.string()), ("table", pa.binary())])


def bundled(tables: Mapping[str, pa.Table]) -> pa.Table:
    streams = []
    for table in tables.values():
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table.combine_chunks())
        streams.append(sink.getvalue().to_pybytes())
    return pa.table([list(tables), streams], schema=_BUNDLE)


def unbundled(bundle: pa.Table) -> dict[str, pa.Table]:
    streams = zip(bundle["name"].to_pylist(), bundle["table"].to_pylist(), strict=True)
    return {name: pa.ipc.open_stream(stream).read_all() for name, stream in streams}
