"""A seal fails for every change to what it covers, and for nothing that the product itself does."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from sqlalchemy import Column, Integer, event, inspect

from indexfarm import Farm, InputError
from indexfarm.models import sealing
from indexfarm.models.schema import record_tables
from indexfarm.models.sealed import SEALED, WORKING_STATE
from indexfarm.publishing.record.seal_check import check_seal
from indexfarm.scheduler.upkeep.backup import backup, restore
from indexfarm.scheduler.upkeep.cleaning import clean
from tests.acceptance.compatibility.releases import RELEASES, unpack
from tests.conftest import ROOT
from tests.support import market
from tests.support.command import Command

INDICES = ["BONDS", "SHARES"]
WRONG_PRICE = "id == 'S0' and date == '2024-04-11'"


def problems(farm, hash):
    return check_seal(farm._workspace, hash).problems


def audited(folder, hash):
    """By the script, in a Python that cannot import the product."""
    command = [sys.executable, "-I", "-S", ROOT / "examples" / "check_seal.py", folder, hash]
    done = subprocess.run(command, capture_output=True, text=True)
    assert not done.stderr
    return done.returncode == 0


def alter(farm, *statements):
    with closing(sqlite3.connect(farm._config.home / "indexfarm.db")) as database, database:
        for statement in statements:
            assert database.execute(statement).rowcount, statement


@pytest.fixture(scope="module")
def _history(tmp_path_factory):
    """Loads that merge files, closes, a correction and an approval. The seals are of its start and end."""
    home = tmp_path_factory.mktemp("sealed")
    tables = market.market()
    with market.farm_with(home, market.until(tables, "2024-03-15"), INDICES) as farm:
        farm.run()
        early = farm.seal()
        for day in market.DAYS[(market.DAYS > "2024-03-15") & (market.DAYS <= "2024-04-10")]:
            farm.load({"equity_prices": market.until(tables, day)["equity_prices"]})
        farm.load(market.until(tables, "2024-04-10"))
        farm.run()
        rows = market.changed(tables, "bond_prices", "id == 'B1' and date == '2024-04-02'", bid=97.5)
        farm.correct(rows, reason='Vendor\'s notice "7": \u00e4\u20ac\U0001f4c8\n\\')
        close = tables["equity_prices"].query(WRONG_PRICE)["close"].item()
        market.changed(tables, "equity_prices", WRONG_PRICE, close=close * 100)
        farm.load(market.until(tables, "2024-04-11"))
        farm.approve(farm.run().run, reason="It is right")
        return home, early.hash, farm.seal().hash


@pytest.fixture
def sealed(_history, tmp_path):
    home, early, late = _history
    with Farm(shutil.copytree(home, tmp_path / "copy"), inline=True) as farm:
        yield farm, early, late


def test_every_table_is_sealed_or_declared_as_working_state():
    sealed = {part.table for part in SEALED}
    assert sealed.isdisjoint(WORKING_STATE)
    assert {table.name for table in record_tables()} == sealed | set(WORKING_STATE)


def test_rows_are_sealed_by_an_indexed_number_so_that_no_seal_reads_the_history(sealed):
    with sealed[0]._workspace.database.reading() as session:
        schema = inspect(session.connection())
        for part in SEALED:
            leading = [index["column_names"][0] for index in schema.get_indexes(part.table)]
            assert part.by in [*leading, schema.get_pk_constraint(part.table)["constrained_columns"][0]], part


def test_a_close_seals_its_own_rows_alone(sealed, tables):
    farm, _, _ = sealed
    farm.load({name: tables[name].query("date == '2024-04-12'") for name in ("bond_prices", "fx")})
    run = farm.run("BONDS").run
    with farm._workspace.database.reading() as session:
        last = sealing.last_seal(session)
    counts = {cover["table"]: cover["rows"] for cover in last.covers}
    assert (last.run_id, counts["publication"], counts["level"], counts["rebalance"]) == (run, 1, 1, 0)


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE level SET level = level + 0.01 WHERE date = '2024-03-05' AND index_id = 'BONDS'",
        "UPDATE level SET unrounded = unrounded * (1 + 2.3e-16) WHERE date = '2024-04-11'",
        "DELETE FROM level WHERE date = '2024-04-11' AND index_id = 'SHARES'",
        "INSERT INTO level VALUES ('BONDS', '2024-02-03', 1, 999, 999, 1)",
        "INSERT INTO level VALUES ('BONDS', '2024-03-05', 0, 999, 999, 1)",
        "INSERT INTO level VALUES ('BONDS', '2024-03-05', 9999, 999, 999, 1)",
        "UPDATE rebalance SET count = count + 1 WHERE date = '2024-02-29'",
        "DELETE FROM published_day WHERE date = '2024-04-11'",
        "UPDATE publication SET forward_only = 1 WHERE id = 1",
        "UPDATE definition SET text = text || ' ' WHERE index_id = 'BONDS'",
        "INSERT INTO definition (version, index_id, text) VALUES (1, 'NEW', '')",
        "UPDATE data_version SET user = 'somebody' WHERE kind = 'correction'",
        "UPDATE source_file SET sha256 = '0' WHERE id = 1",
        "DELETE FROM segment WHERE kind = 'overlay'",
        "UPDATE segment SET replaced_in = 2 WHERE id = 1",
        "UPDATE segment SET replaced_in = NULL WHERE replaced_in IS NOT NULL",
        "UPDATE audit_event SET reason = 'Agreed'",
        "DELETE FROM accepted_finding",
        "UPDATE run SET reason = 'Other' WHERE kind = 'correction'",
        "UPDATE seal SET sealed_at = '2020-01-01 00:00:00.000000' WHERE id = 2",
        "DELETE FROM seal WHERE id = 1",
        "DELETE FROM seal WHERE id = (SELECT max(id) FROM seal)",
    ],
)
def test_any_change_breaks_the_seal_for_the_product_and_for_the_script(sealed, change):
    farm, _, late = sealed
    alter(farm, change)
    assert problems(farm, late)
    assert not audited(farm._config.home, late)


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE level SET level = 'high' WHERE date = '2024-03-05'",
        "UPDATE publication SET outputs = '{' WHERE id = 1",
        "UPDATE seal SET covers = '[{}]' WHERE id = 1",
        "UPDATE seal SET reach = '{' WHERE id = 1",
        "ALTER TABLE audit_event DROP COLUMN reason",
    ],
)
def test_a_record_that_cannot_be_read_is_a_broken_seal(sealed, change):
    farm, _, late = sealed
    alter(farm, change)
    assert problems(farm, late)


@pytest.mark.parametrize(
    "query", ["SELECT file FROM segment", "SELECT holdings FROM rebalance", "SELECT file FROM published_day"]
)
def test_the_stored_files_are_covered(sealed, query):
    farm, _, late = sealed
    with closing(sqlite3.connect(farm._config.home / "indexfarm.db")) as database:
        name = database.execute(query).fetchone()[0][:40]
    (file,) = (farm._config.home / "store").rglob(f"{name}*")
    file.chmod(0o644)
    file.write_bytes(file.read_bytes() + b" ")
    assert name in problems(farm, late)[0]
    assert not audited(farm._config.home, late)


def test_a_seal_speaks_for_the_record_up_to_it_and_no_later_one_mends_it(sealed, tables):
    farm, early, late = sealed
    alter(farm, "UPDATE level SET level = 1 WHERE date = '2024-04-10'")
    assert not problems(farm, early) and audited(farm._config.home, early)
    farm.load({"fx": tables["fx"]})
    (found,) = problems(farm, farm.seal().hash)
    assert farm.seal().hash != late and "In the table level, a row was altered" in found


def test_work_that_publishes_nothing_makes_no_seal(sealed):
    farm, early, late = sealed
    farm.verify()
    farm.run(dry_run=True)
    farm.screen("BONDS", "2024-03")
    assert farm.seal().hash == late
    assert (farm.seal(as_of=1).hash, farm.seal(as_of=1).run) == (early, 1)
    assert farm.seal(as_of=farm.seal(as_of=1).time).hash == early
    with pytest.raises(InputError, match="no seal as of 2020-01-01"):
        farm.seal(as_of="2020-01-01")


def test_a_transaction_that_cannot_be_sealed_stores_nothing(sealed, tables):
    farm, _, late = sealed
    before = len(farm.data("fx"))

    def refuse(connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO seal"):
            raise OSError("The disk is full.")

    event.listen(farm._workspace.database.engine, "before_cursor_execute", refuse)
    with pytest.raises(OSError, match="disk is full"):
        farm.load({"fx": tables["fx"]})
    assert (len(farm.data("fx")), farm.seal().hash) == (before, late)


def test_a_seal_survives_cleaning_and_moves_between_the_databases(sealed, tables, tmp_path, postgres):
    farm, early, late = sealed
    farm.run(dry_run=True, full=True)
    clean(farm._workspace, 0, dry_run=False)
    assert not problems(farm, late) and audited(farm._config.home, late)
    backup(farm._workspace, tmp_path / "first")
    with Farm(tmp_path / "server", database_url=postgres.new_database(), inline=True) as server:
        restore(server._workspace, tmp_path / "first")
        assert server.seal().hash == late and not problems(server, late)
        server.load({name: tables[name].query("date == '2024-04-12'") for name in ("bond_prices", "fx")})
        for id in ("a_b", "B", "A-c"):  # Few collations sort these as their bytes do.
            server.define(toml=f'id = "{id}"\nextends = "BONDS"')
        assert server.run("BONDS", "a_b", "B", "A-c").state == "published"
        last = server.seal().hash
        backup(server._workspace, tmp_path / "second")
    assert audited(tmp_path / "second", last)
    with Farm(tmp_path / "back", inline=True) as back:
        restore(back._workspace, tmp_path / "second")
        assert [problems(back, hash) for hash in (early, late, last)] == [[], [], []]


def test_a_column_that_a_migration_adds_breaks_no_seal_and_is_sealed_itself(sealed, monkeypatch):
    farm, _, late = sealed
    tables = dict(sealing._tables())
    tables["level"] = tables["level"].to_metadata(type(tables["level"].metadata)())
    tables["level"].append_column(Column("later", Integer))
    monkeypatch.setattr(sealing, "_tables", lambda: tables)
    with farm._workspace.database.migrating() as session:
        session.connection().exec_driver_sql("ALTER TABLE level ADD COLUMN later INTEGER DEFAULT 7")
    after = farm.seal().hash
    assert not problems(farm, after) and audited(farm._config.home, after)
    alter(farm, "UPDATE level SET later = 8 WHERE date = '2024-03-05'")
    assert problems(farm, after) and not problems(farm, late)


@pytest.mark.parametrize("release", RELEASES)
def test_an_upgrade_gives_an_earlier_workspace_its_first_seal(release, tmp_path):
    unpack(release, tmp_path)
    with Farm(tmp_path / "workspace") as farm:
        first = farm.seal().hash
        assert not problems(farm, first) and audited(tmp_path / "workspace", first)
        alter(farm, "UPDATE level SET level = level + 1 WHERE publication_id = 1")
        assert problems(farm, first)


def test_each_manifest_has_the_seal_over_its_revision_and_never_changes(sealed, tables, tmp_path):
    farm, early, _ = sealed

    def manifest(day):
        out = tmp_path / "out" / str(len(list(tmp_path.glob("out/*"))))
        return farm.deliver("BONDS", date=day, out=out)

    backfilled = manifest("2024-03-12")
    assert backfilled["seal"] == early != farm.seal().hash  # Its constituents are kept from now on.
    farm.load(
        {name: tables[name].query("'2024-04-11' < date <= '2024-04-18'") for name in ("bond_prices", "fx")}
    )
    farm.run("BONDS")
    closed = farm.seal().hash
    assert manifest("2024-04-18")["seal"] == closed
    farm.announce("BONDS", month="2024-04")
    assert (manifest("2024-04-18")["revision"], manifest("2024-04-18")["seal"]) == (2, farm.seal().hash)
    assert manifest("2024-03-12") == backfilled
    clean(farm._workspace, 0, dry_run=False)
    assert not problems(farm, farm.seal().hash)


def test_the_commands(sealed):
    farm, _, late = sealed
    command = Command(farm._config.home)
    (row,) = command.rows("seal")
    assert (list(row), row["hash"]) == (["run", "time", "hash"], late)
    runs = len(farm.runs())
    assert "as it was sealed" in command("verify", "--seal", late.upper()).stdout
    alter(farm, "UPDATE audit_event SET user = 'somebody'")
    assert (
        "Error: In the table audit_event, a row was altered"
        in command("verify", "--seal", late, status=1).stderr
    )
    assert "has no seal" in farm.verify(seal="0" * 64).note
    assert (farm.verify(seal="").state, len(farm.runs())) == ("failed", runs)


def test_an_empty_workspace_has_no_seal(tmp_path):
    with Farm(tmp_path) as farm, pytest.raises(InputError, match="no seal yet"):
        farm.seal()
