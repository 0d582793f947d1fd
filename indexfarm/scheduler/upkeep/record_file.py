"""The database's tables as gzipped JSON lines: for each, a line with its name and columns, then one a row.

Rows are read and written with the database's own column types, and not the models'. So the file is the same
for SQLite and PostgreSQL, and one of an earlier schema fits the tables of that schema.
"""

import gzip
import json
import os
from collections.abc import Iterable
from datetime import UTC, date, datetime
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from sqlalchemy import Column, Connection, Date, DateTime, MetaData, String, Table, func, select

from indexfarm.models.identity import FarmIdentity
from indexfarm.models.schema import record_tables

_ROWS_AT_ONCE = 5000


def _table_names() -> list[str]:
    return [table.name for table in record_tables() if table.name != FarmIdentity.__tablename__]


def is_empty(connection: Connection) -> bool:
    queries = (f'SELECT 1 FROM "{name}" LIMIT 1' for name in _table_names())
    return not any(connection.exec_driver_sql(query).first() for query in queries)


def write_record(connection: Connection, path: Path) -> int:
    """Returns the number of rows."""
    count = 0
    found = MetaData()
    with path.open("wb") as file:
        with gzip.open(file, "wt", compresslevel=3) as lines:
            for name in _table_names():
                table = Table(name, found, autoload_with=connection)
                print(json.dumps({"table": name, "columns": table.columns.keys()}), file=lines)
                query = table.select().order_by(*table.primary_key).execution_options(yield_per=_ROWS_AT_ONCE)
                for row in connection.execute(query):
                    print(json.dumps(tuple(row), default=_as_text), file=lines)
                    count += 1
        file.flush()
        os.fsync(file.fileno())
    return count


def read_record(connection: Connection, path: Path) -> int:
    """Returns the number of texts that had to be changed, as they had a NUL."""
    found = MetaData()
    changed = 0
    with gzip.open(path) as lines:
        for is_heading, group in groupby(map(json.loads, lines), lambda line: isinstance(line, dict)):
            if is_heading:
                *_, heading = group  # Those before the last are of empty tables.
                continue
            table = Table(heading["table"], found, autoload_with=connection)
            changed += _insert(connection, table, heading["columns"], group)
            _continue_numbering(connection, table)
    return changed


def _insert(connection: Connection, table: Table, names: list[str], lines: Iterable[list[Any]]) -> int:
    columns = [table.columns[name] for name in names]
    rows = (
        {column.name: _from_text(column, value) for column, value in zip(columns, line, strict=True)}
        for line in lines
    )
    texts = [column.name for column in columns if isinstance(column.type, String)]
    changed = 0
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        if connection.dialect.name == "postgresql":
            changed += _replace_nuls(some, texts)
        connection.execute(table.insert(), some)
    return changed


def _replace_nuls(rows: list[dict[str, Any]], names: list[str]) -> int:
    """Earlier releases stored them on SQLite, and PostgreSQL's text cannot hold one."""
    found = [(row, name) for row in rows for name in names if "\0" in (row[name] or "")]
    for row, name in found:
        row[name] = row[name].replace("\0", "\N{REPLACEMENT CHARACTER}")
    return len(found)


def _as_text(value: date) -> str:
    if isinstance(value, datetime):
        return str(value.replace(tzinfo=UTC))
    return str(value)


def _from_text(column: Column[Any], value: Any) -> Any:
    if value is None:
        return None
    if isinstance(column.type, DateTime):
        return datetime.fromisoformat(value).astimezone(UTC).replace(tzinfo=None)
    if isinstance(column.type, Date):
        return date.fromisoformat(value)
    return value


def _continue_numbering(connection: Connection, table: Table) -> None:
    """PostgreSQL's sequences do not see the ids that were given outright."""
    column = table.autoincrement_column
    if connection.dialect.name == "postgresql" and column is not None:
        sequence = func.pg_get_serial_sequence(f'"{table.name}"', column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
