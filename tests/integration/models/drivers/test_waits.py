"""Frozen processes and silent connections hang nothing, and slow work is left alone."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest
from sqlalchemy import text

from indexfarm.errors import UnavailableError
from indexfarm.models.database import Database
from tests.support.command import wait_for
from tests.support.postgres import sql
from tests.support.swallowing_proxy import SwallowingProxy

TIMEOUT = 1.5
FREEZING_WRITER = """
import os, signal, sys
from indexfarm.models.database import Database
with Database(sys.argv[1], float(sys.argv[2])).exclusive() as session:
    session.connection().exec_driver_sql("INSERT INTO note VALUES ('frozen')")
    os.kill(os.getpid(), signal.SIGSTOP)
"""


def opened(url, timeout=TIMEOUT):
    database = Database(url, timeout)
    with database.exclusive() as session:
        session.connection().exec_driver_sql("CREATE TABLE IF NOT EXISTS note (words text)")
    return closing(database)


def write(database, words):
    with database.exclusive() as session:
        session.connection().execute(text("INSERT INTO note VALUES (:words)"), {"words": words})


def notes(database):
    with database.reading() as session:
        return session.connection().exec_driver_sql("SELECT words FROM note").scalars().all()


@contextmanager
def frozen_writer(url, timeout):
    command = [sys.executable, "-c", FREEZING_WRITER, url, str(timeout)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            yield process
        finally:
            process.kill()


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def proxy(postgres):
    with closing(SwallowingProxy(postgres.folder / ".s.PGSQL.5432")) as started:
        yield started


@pytest.fixture
def proxied(url, proxy):
    name = url.partition("@/")[2].partition("?")[0]
    with opened(f"postgresql://farm@127.0.0.1:{proxy.port}/{name}") as database:
        yield database


def test_postgresql_ends_a_frozen_writer_which_then_commits_nothing(url):
    with opened(url, 30) as database, frozen_writer(url, 3) as frozen:
        assert database.lock_holder().who.endswith(f":{frozen.pid}")
        write(database, "next")
        assert database.lock_holder() is None
        frozen.send_signal(signal.SIGCONT)
        assert "UnavailableError" in frozen.communicate()[1]
        assert notes(database) == ["next"]


def test_a_writer_that_stops_after_a_batch_of_statements_is_ended_too(url):
    with opened(url, 6) as database, opened(url, 1) as stopping:
        with pytest.raises(UnavailableError), stopping.exclusive() as session:
            session.connection().exec_driver_sql("INSERT INTO note VALUES (%s)", [("one",), ("two",)])
            write(database, "next")
        assert notes(database) == ["next"]


def test_sqlite_names_a_frozen_writer_and_goes_on_once_that_is_killed(tmp_path):
    url = f"sqlite:///{tmp_path}/farm.db"
    with opened(url, 0.1) as database:
        with frozen_writer(url, 30) as frozen:
            with pytest.raises(
                UnavailableError, match=rf"lock has been held .* by indexfarm .*:{frozen.pid}"
            ):
                write(database, "blocked")
            assert database.lock_holder().pid == frozen.pid
            assert notes(database) == []
        assert database.lock_holder() is None
        write(database, "next")
        assert notes(database) == ["next"]


def test_a_wait_for_a_lock_that_another_program_keeps_ends_with_its_name(url):
    with opened(url, 1) as database, psycopg.connect(url, application_name="somebody") as other:
        other.execute("SELECT pg_advisory_lock(502243619)")
        with pytest.raises(UnavailableError, match=r"held for \d+ s by somebody"):
            write(database, "blocked")
        assert other.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.parametrize("last_bytes", [b"INSERT INTO", b"half of it"], ids=["statement", "values"])
def test_a_connection_that_goes_silent_is_dropped_and_its_lock_freed(proxied, proxy, last_bytes):
    proxy.silences_at = last_bytes
    with pytest.raises(UnavailableError, match="no answer came"):
        write(proxied, "half of it arrives")
    write(proxied, "next")
    assert notes(proxied) == ["next"]


def test_idle_connections_that_went_silent_are_replaced_unnoticed(proxied, proxy):
    proxy.silence_open_links()
    write(proxied, "next")
    assert notes(proxied) == ["next"]


def test_a_server_that_is_silent_altogether_is_an_outage(proxied, proxy):
    with pytest.raises(UnavailableError, match="no answer came"), proxied.reading() as session:
        proxy.silences_new_links = True
        proxy.silence_open_links()
        session.connection().exec_driver_sql("SELECT 1")
    with pytest.raises(UnavailableError, match="timeout expired"):
        notes(proxied)


def test_slow_work_outlasts_the_timeout_and_the_servers_own_limits(postgres):
    limits = ("statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout")
    url = postgres.new_database(**dict.fromkeys(limits, "1s"))

    def publish_slowly():
        with database.exclusive() as session:
            session.connection().exec_driver_sql(
                f"INSERT INTO note SELECT 'slow' FROM pg_sleep({2 * TIMEOUT})"
            )

    def back_up_slowly():
        with database.reading() as session:
            time.sleep(2 * TIMEOUT)
            session.connection().exec_driver_sql("SELECT * FROM note")

    with opened(url) as database, ThreadPoolExecutor() as pool:
        slow = [pool.submit(publish_slowly), pool.submit(back_up_slowly)]
        wait_for(lambda: database.lock_holder() or slow[0].done(), "the lock to be taken")
        write(database, "waited")
        for work in slow:
            work.result()
    assert sql(url, "SELECT words FROM note") == [("slow",), ("waited",)]
