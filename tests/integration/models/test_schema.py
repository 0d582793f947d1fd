import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from indexfarm import IndexFarmError
from indexfarm.models.base import Record
from indexfarm.models.schema import HEAD, MIGRATIONS, VERSION_TABLE, record_tables, revision
from indexfarm.runtime.config import Config
from indexfarm.workspace import Workspace


def test_the_migrations_give_the_tables_of_the_models(tmp_path, database_url):
    assert record_tables()  # It imports every model.
    with Workspace(Config.load(home=tmp_path, database_url=database_url)).database.reading() as session:
        context = MigrationContext.configure(session.connection(), opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, Record.metadata) == []
    assert ScriptDirectory(MIGRATIONS).get_heads() == [HEAD]


def test_a_database_of_a_later_release_is_refused(tmp_path):
    with Workspace(Config.load(home=tmp_path)).database.writing() as session:
        session.connection().exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(IndexFarmError, match="later release"):
        Workspace(Config.load(home=tmp_path))


def test_threads_open_new_workspaces_side_by_side(tmp_path):
    homes = [tmp_path / str(number % 4) for number in range(8)]
    together = threading.Barrier(len(homes))

    def schema_of(home):
        together.wait()
        with closing(Workspace(Config.load(home=home)).database) as database, database.reading() as session:
            return revision(session.connection()), set(inspect(session.connection()).get_table_names())

    with ThreadPoolExecutor(len(homes)) as pool:
        found = list(pool.map(schema_of, homes))
    assert found == [(HEAD, {VERSION_TABLE, *Record.metadata.tables})] * len(homes)
