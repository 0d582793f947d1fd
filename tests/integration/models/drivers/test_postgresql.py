"""PostgreSQL set up otherwise than ours: its defaults, roles, encodings, standbys and poolers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from indexfarm import Farm, InputError
from indexfarm.errors import RefusedError, UnavailableError
from indexfarm.models.database import Database, parse_url
from tests.support.command import wait_for
from tests.support.market import changed, definition, farm_with, fresh, market, published
from tests.support.postgres import PGBOUNCER, sql

INDICES = ("CALM",)
ODD_DEFAULTS = {
    "default_transaction_isolation": "serializable",
    "TimeZone": "Pacific/Kiritimati",
    "DateStyle": "German, DMY",
    "IntervalStyle": "sql_standard",
    "extra_float_digits": "-10",
    "array_nulls": "off",
    "client_encoding": "LATIN1",
    "standard_conforming_strings": "off",
    "synchronous_commit": "off",
}
REASON = "Kurs für 東京"


def shown(database, setting):
    with database.exclusive() as session:
        return session.connection().exec_driver_sql(f"SHOW {setting}").scalar()


def publish_and_correct(home, **options):
    tables = market()
    with farm_with(home, tables, INDICES, **options) as farm:
        assert farm.run().state == "published"
        wrong = changed(tables, "series", "id == 'FUND_A' and date == '2024-05-28'", value=101.0)
        assert farm.correct(wrong, reason=REASON).state == "published"
        assert REASON in farm.audit().to_csv()
        return published(farm, INDICES), tables


@pytest.fixture(scope="module")
def on_sqlite(tmp_path_factory):
    seen, tables = publish_and_correct(tmp_path_factory.mktemp("corrected"))
    assert seen == fresh(tmp_path_factory.mktemp("fresh"), tables, INDICES)
    return seen


@pytest.mark.parametrize(
    ("options", "defaults"),
    [("", ODD_DEFAULTS), ("ENCODING SQL_ASCII TEMPLATE template0", {})],
    ids=["odd defaults", "SQL_ASCII"],
)
def test_the_record_is_bit_identical_to_sqlites(postgres, tmp_path, on_sqlite, options, defaults):
    url = postgres.new_database(options, **defaults)
    assert publish_and_correct(tmp_path, database_url=url)[0] == on_sqlite


@pytest.mark.skipif(not PGBOUNCER, reason="PgBouncer is not installed")
def test_the_farm_works_behind_pgbouncer_in_transaction_mode(postgres, tmp_path, on_sqlite):
    url = postgres.new_database(**ODD_DEFAULTS)
    with postgres.pgbouncer() as port:
        pooled = f"{url}&port={port}"
        with closing(Database(pooled)) as other, other.reading(), other.reading(), other.reading():
            pass  # The pooler now has three server connections. Of two, the pings would take one.
        assert publish_and_correct(tmp_path, database_url=pooled)[0] == on_sqlite
        assert sql(pooled, "SHOW idle_in_transaction_session_timeout") == [("0",)]


@pytest.mark.parametrize("isolation", ["repeatable read", "serializable"])
def test_who_waited_for_the_lock_sees_what_its_holder_committed(postgres, isolation):
    url = postgres.new_database(default_transaction_isolation=isolation)
    sql(url, "CREATE TABLE correction (id integer)")

    def count_corrections():
        with database.exclusive() as session:
            return session.connection().exec_driver_sql("SELECT count(*) FROM correction").scalar()

    with closing(Database(url)) as database, ThreadPoolExecutor() as pool:
        with database.exclusive() as session:
            session.connection().exec_driver_sql("INSERT INTO correction VALUES (1)")
            counted = pool.submit(count_corrections)
            wait_for(lambda: sql(url, "SELECT 1 FROM pg_locks WHERE NOT granted"), "a waiter")
        assert counted.result() == 1


@pytest.mark.parametrize(("default", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_a_publication_is_committed_at_least_durably(postgres, default, used):
    with closing(Database(postgres.new_database(synchronous_commit=default))) as database:
        assert shown(database, "synchronous_commit") == used


def test_the_users_own_options_stand(postgres):
    options = "application_name=desk&connect_timeout=77&options=-c%20lock_timeout%3D7s"
    with closing(Database(f"{postgres.new_database()}&{options}")) as database:
        assert shown(database, "application_name") == "desk"
        assert shown(database, "lock_timeout") == "7s"
        with database.reading() as session:
            used = session.connection().connection.driver_connection.info.get_parameters()
        assert used["connect_timeout"] == "77"


@pytest.mark.parametrize(
    ("url", "host", "port"),
    [
        ("postgresql://farm:a,b@one:5433,two/farm", "one,two", "5433,"),
        ("postgres://[::1]:1,%2Ftmp:2/farm?sslmode=require", "::1,/tmp", "1,2"),
        ("postgresql://farm@one,two/farm?port=7", "one,two", "7,7"),
        ("postgresql://farm:a,b@one/farm", None, None),
    ],
)
def test_lists_of_hosts_are_read_as_libpq_reads_them(url, host, port):
    parsed = parse_url(url)
    assert (parsed.query.get("host"), parsed.query.get("port"), parsed.database) == (host, port, "farm")


def test_a_standby_is_read_and_passed_over_in_a_list_of_hosts(postgres, tmp_path):
    url = postgres.new_database()
    with Farm(tmp_path, database_url=url) as farm:
        farm.load({"series": market()["series"]})
    name = parse_url(url).database
    folder = str(postgres.folder).replace("/", "%2F")
    with postgres.standby() as port:
        with Farm(tmp_path, database_url=f"postgresql://farm@{folder}:{port}/{name}") as farm:
            assert len(farm.data("series")) == len(market()["series"])
            with pytest.raises(UnavailableError, match="it is a standby"):
                farm.define(toml=definition("CALM"))
        hosts = f"{folder}:1,{folder}:{port},{folder}:5432"
        with Farm(tmp_path, database_url=f"postgresql://farm@{hosts}/{name}") as farm:
            assert farm.define(toml=definition("CALM"))


def test_missing_privileges_are_named_and_the_listed_ones_are_enough(postgres, tmp_path, on_sqlite):
    url = postgres.new_database()
    role = f"user_of_{parse_url(url).database}"
    sql(url, f"CREATE ROLE {role} LOGIN")
    limited = url.replace("farm@", f"{role}@")
    with pytest.raises(RefusedError, match=r"permission denied for schema public\..*CREATE"):
        Farm(tmp_path, database_url=limited).runs()
    with Farm(tmp_path, database_url=url) as owner:
        owner.runs()
    with pytest.raises(RefusedError, match=r"permission denied for table.*SELECT"):
        Farm(tmp_path, database_url=limited).runs()
    sql(url, f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}")
    sql(url, f"GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
    assert publish_and_correct(tmp_path, database_url=limited)[0] == on_sqlite


@pytest.mark.parametrize(
    ("option", "cause"),
    [("options=-csearch_path%3Dnowhere", "search_path must name"), ("sslmod=require", "sslmod")],
)
def test_a_wrong_option_is_named(postgres, tmp_path, option, cause):
    with pytest.raises(RefusedError, match=cause):
        Farm(tmp_path, database_url=f"{postgres.new_database()}&{option}").runs()


def test_text_that_the_databases_encoding_lacks_is_refused(postgres, tmp_path):
    url = postgres.new_database("ENCODING LATIN1 TEMPLATE template0")
    with Farm(tmp_path, database_url=url, user="東京") as farm, pytest.raises(InputError, match="UTF8"):
        farm.define(toml=definition("CALM"))
