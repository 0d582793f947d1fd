"""Brings a database up to this release's tables."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from indexfarm.errors import IndexFarmError
from indexfarm.models.database import Database

HEAD = "0001"
"""The newest migration. Named here so that an up-to-date database is opened without importing Alembic."""
VERSION_TABLE = "indexfarm_schema"
MIGRATIONS = Path(__file__).parent / "migrations"


def revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    found: str | None = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    return found


def migrate(database: Database) -> None:
    with database.reading() as session:
        current = revision(session.connection())
    if current == HEAD:
        return
    if current is not None and current > HEAD:
        raise IndexFarmError(
            f"The database has schema {current}, made by a later release. "
            f"This one knows {HEAD}: upgrade indexfarm."
        )
    from alembic import command
    from alembic.config import Config

    with database.exclusive() as session:
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
