"""Checks the record against its seals. It calculates nothing, and writes nothing."""

import struct
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sqlalchemy import inspect, text
from sqlmodel import Session, col, select

from indexfarm.models.sealed import SEALED
from indexfarm.models.sealing import Cover, digest, hash_of
from indexfarm.models.seals import Seal, last_seal
from indexfarm.publishing.record.references import damage_among
from indexfarm.workspace import Workspace

Progress = Callable[[int, int, str], None]

_THREADS = 4
_SEALS_AT_ONCE = 500
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, struct.error)
"""SQLite lets any value into any column."""


@dataclass
class SealCheck:
    seal: Seal | None = None
    rows: int = 0
    files: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)


def check_seal(workspace: Workspace, hash: str, progress: Progress | None = None) -> SealCheck:
    """Every seal up to this one, the rows that they cover, and the stored files that those name."""
    tell = progress or (lambda done, total, note: None)
    found = SealCheck()
    with workspace.database.reading() as session:
        try:
            found.seal = session.exec(select(Seal).where(Seal.hash == hash)).first()
            if found.seal is None:
                found.problems.append(
                    f"The record has no seal {hash}. It was rewritten, or restored from an older backup, or "
                    "the seal is another farm's."
                )
                return found
            _check_chain(session, found.seal, found, tell)
            found.problems += _unsealed_rows(session)
        except _UNREADABLE as error:
            found.problems.append(f"A seal cannot be read: {error}.")
    with ThreadPoolExecutor(_THREADS) as pool:
        checked = pool.map(lambda name: damage_among(workspace.store, [name]), sorted(found.files))
        for done, damage in enumerate(checked, 1):
            found.problems += damage
            tell(done, len(found.files), "stored files")
    return found


def _check_chain(session: Session, last: Seal, found: SealCheck, tell: Progress) -> None:
    schema = inspect(session.connection())
    columns = {
        name: {column["name"] for column in schema.get_columns(name)} for name in schema.get_table_names()
    }
    previous = ""
    for seal in _seals_up_to(session, last.id):
        title = f"seal {seal.id} of {seal.sealed_at:%Y-%m-%d %H:%M:%S} UTC"
        if seal.previous != previous:
            found.problems.append(f"The chain is broken before {title}: a seal was removed or replaced.")
        previous = seal.hash
        if hash_of(seal) != seal.hash:
            found.problems.append(f"The {title} was altered.")
            continue
        for cover in seal.covers:
            if change := _change_in(session, cover, columns.get(cover["table"], set()), found):
                found.problems.append(f"In the table {cover['table']}, {change}, {_span(cover)} ({title}).")
        tell(seal.id, last.id, "seals")


def _seals_up_to(session: Session, last: int) -> Iterator[Seal]:
    query = select(Seal).where(Seal.id <= last).order_by(col(Seal.id)).limit(_SEALS_AT_ONCE)
    some: Sequence[Seal] = session.exec(query).all()
    while some:
        yield from some
        some = session.exec(query.where(Seal.id > some[-1].id)).all()


def _change_in(session: Session, cover: Cover, present: set[str], found: SealCheck) -> str | None:
    lacking = sorted({column.partition(":")[0] for column in cover["columns"]} - present)
    if lacking:
        return f"the column {lacking[0]} is gone"
    try:
        rows, sha256 = digest(session, cover, found.files)
    except _UNREADABLE:
        return "a value was replaced by one of another type"
    found.rows += rows
    if rows != cover["rows"]:
        return f"{rows:,} rows stand where {cover['rows']:,} were sealed"
    return None if sha256 == cover["sha256"] else "a row was altered"


def _span(cover: Cover) -> str:
    first, last = (cover["after"] or 0) + 1, cover["up_to"]
    return f"with {cover['by']} {last}" if first == last else f"with {cover['by']} from {first} to {last}"


def _unsealed_rows(session: Session) -> Iterator[str]:
    """The product seals what it adds at once. Any other row could stand in for a sealed one."""
    head = last_seal(session)
    for part in SEALED:
        if head is not None and not part.waits:
            span = (
                f'WHERE "{part.by}" > :sealed'
                if part.name in head.reach
                else f'WHERE "{part.by}" IS NOT NULL'
            )
            query = text(f'SELECT count(*) FROM "{part.table}" {span}')
            if count := session.connection().scalar(query, {"sealed": head.reach.get(part.name)}):
                yield f"In the table {part.table}, {count:,} of the rows were added or changed with no seal."
