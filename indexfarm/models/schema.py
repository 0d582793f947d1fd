"""Brings a database up to this release's tables."""

import threading
from pathlib import Path

from sqlalchemy import Connection, inspect

from indexfarm.errors import IndexFarmError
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


def migrate(database: Database) -> bool:
    """Returns whether the database was behind."""
    with database.reading() as session:
        current = revision(session.connection())
    if current == HEAD:
        return False
    if current is not None and current > HEAD:
        raise IndexFarmError(
            f"The database has schema {current}, made by a later release. "
            f"This one knows {HEAD}: upgrade indexfarm."
        )
    with _ALEMBIC:
        _upgrade(database)
    return True


def _upgrade(database: Database) -> None:
    from alembic import command
    from alembic.config import Config

    with database.migrating() as session:
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
