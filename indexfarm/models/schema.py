"""Brings a database up to this release's tables."""

import importlib
import pkgutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, Table, inspect

from indexfarm.errors import IndexFarmError
from indexfarm.models.base import Record
from indexfarm.models.database import Database

VERSION_TABLE = "indexfarm_schema"
MIGRATIONS = Path(__file__).parent / "migrations"
HEAD = max(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9][0-9][0-9][0-9]_*.py"))
"""The newest migration, by its file's name. So an up-to-date database opens without importing Alembic."""

# Alembic keeps the migration under way in globals of its own.
_ALEMBIC = threading.Lock()


def revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    found: str | None = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    return found


def migrate(database: Database) -> str | None:
    """Returns the revision that it had before. None if it was new."""
    with database.reading() as session:
        found = revision(session.connection())
    if found is not None and found > HEAD:
        raise IndexFarmError(
            f"The database has schema {found}, made by a later release. "
            f"This one knows {HEAD}: upgrade indexfarm."
        )
    if found != HEAD:
        with _alembic() as upgrade, database.migrating() as session:
            upgrade(session.connection(), HEAD)
    return found


def record_tables() -> list[Table]:
    """Each after those that it refers to."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)  # A model registers its table when it is imported.
    return Record.metadata.sorted_tables


@contextmanager
def rewound(connection: Connection, earlier: str) -> Iterator[None]:
    """Replaces the tables with empty ones of an earlier revision, and afterwards migrates what was put in."""
    for table in reversed(record_tables()):
        table.drop(connection)
    connection.exec_driver_sql(f"DROP TABLE {VERSION_TABLE}")
    with _alembic() as upgrade:
        upgrade(connection, earlier)
    yield
    with _alembic() as upgrade:
        upgrade(connection, HEAD)


@contextmanager
def _alembic() -> Iterator[Callable[[Connection, str], None]]:
    """Yields a function that upgrades to a revision, for this thread alone."""
    with _ALEMBIC:
        from alembic import command
        from alembic.config import Config

        def upgrade(connection: Connection, target: str) -> None:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, target)

        yield upgrade
