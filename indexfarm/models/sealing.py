"""Hashes rows, and appends the seal of a transaction. The manual's page on the seal has the format."""

import hashlib
import json
import math
import re
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import JSON, Boolean, Column, Date, DateTime, Float, Integer, Table, TypeDecorator, text
from sqlmodel import Session, col, select

from indexfarm.models.schema import HEAD, record_tables, revision
from indexfarm.models.sealed import SEALED, Part
from indexfarm.models.seals import Seal, last_seal

Cover = dict[str, Any]
"""An entry of `Seal.covers`: table, by, after, up_to, columns, order, files, rows and sha256."""

_ROWS_AT_ONCE = 5000
_KINDS = (
    (JSON, "json"),
    (Boolean, "flag"),
    (Integer, "integer"),
    (Float, "float"),
    (DateTime, "time"),
    (Date, "date"),
)
_FILE_NAME = re.compile(r"\b[0-9a-f]{40}(?:\.[a-z]+)+")
_compact = json.JSONEncoder(separators=(",", ":"), sort_keys=True, check_circular=False).encode
_pack_float = struct.Struct(">d").pack


def _float(value: float) -> str | None:
    """SQLite keeps neither NaN nor the sign of a zero."""
    return None if math.isnan(value) else _pack_float(value + 0.0).hex()


def _time(value: datetime | str) -> str:
    return value if isinstance(value, str) else value.replace(tzinfo=None).isoformat(" ", "microseconds")


def _floats(values: Sequence[float | None]) -> Sequence[str | None]:
    """As `_float`, for a column."""
    numbers = np.array(values, np.float64) + 0.0
    digits = numbers.astype(">f8").tobytes().hex(" ", 8).split()
    return [None if is_null else one for one, is_null in zip(digits, np.isnan(numbers).tolist(), strict=True)]


def _each(encode: Callable[[Any], Any]) -> Callable[[Sequence[Any]], Sequence[Any]]:
    return lambda values: [None if value is None else encode(value) for value in values]


_JSON = json.JSONDecoder(parse_float=lambda number: _float(float(number)))
_ENCODINGS: Mapping[str, Callable[[Sequence[Any]], Sequence[Any]]] = {
    "integer": tuple,
    "float": _floats,
    "flag": _each(lambda value: value + 0),
    "date": _each(str),
    "time": _each(_time),
    "json": _each(_JSON.decode),
    # A move to PostgreSQL, whose text cannot hold a NUL, makes the same change.
    "text": _each(lambda value: value.replace("\0", "\N{REPLACEMENT CHARACTER}")),
}


def hash_of(seal: Seal) -> str:
    heading = [
        seal.id,
        seal.previous,
        _time(seal.sealed_at),
        seal.run_id,
        seal.publication_id,
        seal.data_version,
    ]
    return hashlib.sha256(
        _compact([*heading, int(seal.is_upgrade), seal.reach, seal.covers]).encode()
    ).hexdigest()


def digest(session: Session, cover: Cover, files: set[str] | None = None) -> tuple[int, str]:
    """The number and the hash of the rows that a cover describes. `files` gets the stored files they name."""
    names = [column.partition(":")[0] for column in cover["columns"]]
    naming = [] if files is None else [names.index(name) for name in cover["files"]]
    count = 0
    sha256 = hashlib.sha256(b"[")
    for columns in _encoded(session, cover):
        sha256.update(("," * bool(count) + _compact(list(zip(*columns, strict=True)))[1:-1]).encode())
        count += len(columns[0])
        if files is not None:
            files.update(_FILE_NAME.findall(_compact([columns[place] for place in naming])))
    sha256.update(b"]")
    return count, sha256.hexdigest()


def _encoded(session: Session, cover: Cover) -> Iterator[list[Sequence[Any]]]:
    """Some rows at a time, by column. They are read with the database's own types, and not the models'."""
    connection = session.connection()
    quoted = connection.dialect.identifier_preparer.quote_identifier
    kinds = dict(column.split(":") for column in cover["columns"])
    table = quoted(cover["table"])
    # With its table, since SQLite takes a quoted name that it does not know for a text.
    fields = {name: f"{table}.{quoted(name)}" for name in kinds}
    selected = [
        f"CAST({fields[name]} AS TEXT)" if kind == "json" else fields[name] for name, kind in kinds.items()
    ]
    bytewise = ' COLLATE "C"' if connection.dialect.name == "postgresql" else ""
    order = [fields[name] + bytewise * (kinds[name] == "text") for name in cover["order"]]
    by = fields[cover["by"]]
    span = f"{by} <= :up_to" + (f" AND {by} > :after" if cover["after"] is not None else "")
    query = text(f"SELECT {', '.join(selected)} FROM {table} WHERE {span} ORDER BY {', '.join(order)}")
    bounds = {"after": cover["after"], "up_to": cover["up_to"]}
    encodings = [_ENCODINGS[kind] for kind in kinds.values()]
    with connection.execute(query.execution_options(stream_results=True), bounds) as found:
        for rows in found.partitions(_ROWS_AT_ONCE):
            yield [encode(values) for encode, values in zip(encodings, zip(*rows, strict=True), strict=True)]


def append_seal(session: Session, is_migrating: bool) -> None:
    """Over all that has come since the last. Needs the farm's lock, and costs no more for a long history."""
    session.flush()
    if is_migrating and revision(session.connection()) != HEAD:
        return
    last = last_seal(session)
    reach = dict(last.reach) if last else {}
    if is_migrating:
        for name in _with_other_columns(session):
            del reach[name]
    highest = dict(session.connection().execute(_highest_ids()).one()._mapping)
    due = [part for part in SEALED if (highest[part.counter] or 0) > reach.get(part.name, 0)]
    if all(part.waits for part in due):
        return
    covers = []
    for part in due:
        cover: Cover = {**_layout(part), "after": reach.get(part.name), "up_to": highest[part.counter]}
        cover["rows"], cover["sha256"] = digest(session, cover)
        covers.append(cover)
        reach[part.name] = cover["up_to"]
    seal = Seal(
        id=last.id + 1 if last else 1,
        previous=last.hash if last else "",
        run_id=_run_behind(session, covers) or (last.run_id if last else None),
        publication_id=highest["publication"] or 0,
        data_version=highest["data_version"] or 0,
        is_upgrade=is_migrating,
        reach=reach,
        covers=covers,
        hash="",
    )
    seal.hash = hash_of(seal)
    session.add(seal)


def _with_other_columns(session: Session) -> list[str]:
    """The parts to seal again from their first row, since a migration has given them more columns."""
    sealed = {
        f"{cover['table']}.{cover['by']}": cover["columns"]
        for covers in session.exec(select(Seal.covers).order_by(col(Seal.id)))
        for cover in covers
    }
    return [
        part.name for part in SEALED if part.name in sealed and sealed[part.name] != _layout(part)["columns"]
    ]


def _run_behind(session: Session, covers: Sequence[Cover]) -> int | None:
    newest = {cover["table"]: cover["up_to"] for cover in covers}
    for name in ("publication", "audit_event"):
        if name in newest:
            table = _tables()[name]
            run: int = session.exec(select(table.c.run_id).where(table.c.id == newest[name])).one()
            return run
    return None


def _highest_ids() -> Any:
    counters = dict.fromkeys(part.counter for part in SEALED)
    return text("SELECT " + ", ".join(f'(SELECT max(id) FROM "{name}") AS "{name}"' for name in counters))


@cache
def _tables() -> dict[str, Table]:
    return {table.name: table for table in record_tables()}


def _layout(part: Part) -> Cover:
    table = _tables()[part.table]
    names = [name for name in part.only or table.columns.keys() if name not in part.without]
    return {
        "table": part.table,
        "by": part.by,
        "columns": [f"{name}:{_kind(table.columns[name])}" for name in names],
        "order": list(dict.fromkeys([part.by, *table.primary_key.columns.keys()])),
        "files": list(part.files),
    }


def _kind(column: Column[Any]) -> str:
    stored = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    return next((name for kind, name in _KINDS if isinstance(stored, kind)), "text")
