"""A worker whose connections go silent, or that freezes whole, while everything else stays up."""

import psutil
import pytest

from tests.support.cluster import INDICES, NO_CLOSES, Cluster, result_of
from tests.support.swallowing_proxy import SwallowingProxy

pytestmark = pytest.mark.long

IMPATIENT = {"server_timeout_seconds": 4, "broker_answer_seconds": 2}


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory, postgres, valkey, family):
    """The worker's connections go through the proxies, and a command's if it is told to."""
    urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
    name = urls["database_url"].partition("?")[0].rpartition("/")[2]
    with Cluster(tmp_path_factory.mktemp("silence"), **urls, **IMPATIENT, **NO_CLOSES) as cluster:
        family.load_into(cluster.farm)
        cluster.to_database = SwallowingProxy(postgres.folder / ".s.PGSQL.5432")
        cluster.to_broker = SwallowingProxy(valkey.folder / "broker.sock")
        cluster.proxied_database = f"postgresql://farm@127.0.0.1:{cluster.to_database.port}/{name}"
        cluster.proxied_broker = f"redis://:{valkey.password}@127.0.0.1:{cluster.to_broker.port}/0"
        cluster.worker = cluster.start(
            "worker",
            "--concurrency=2",
            INDEXFARM_DATABASE_URL=cluster.proxied_database,
            INDEXFARM_BROKER_URL=cluster.proxied_broker,
        )
        yield cluster
        cluster.to_database.close()
        cluster.to_broker.close()


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.clear_traps()
    shared_cluster.forget_results()
    yield shared_cluster
    assert shared_cluster.worker.poll() is None


def test_the_database_goes_silent_as_a_step_records_its_result(cluster, family):
    cluster.to_database.silences_at = b"INSERT INTO step_result"
    assert result_of(cluster.start("run", *INDICES))["state"] == "published"
    assert cluster.to_database.silences_at is None
    cluster.assert_published_once(family)


def test_a_command_that_hears_no_answer_to_its_commit_records_one_run(cluster, family):
    cluster.to_database.only_after = b"INSERT INTO run "
    cluster.to_database.silences_at = b"COMMIT\0"
    command = cluster.start("run", *INDICES, INDEXFARM_DATABASE_URL=cluster.proxied_database)
    assert result_of(command)["state"] == "published"
    assert cluster.to_database.silences_at is None
    assert cluster.sql("SELECT count(*) FROM run") == [(1,)]
    cluster.assert_published_once(family)


def test_the_broker_goes_silent_as_a_command_first_names_a_queue(cluster, family):
    cluster.wait_for_workers()
    cluster.to_broker.only_after = b"indexfarm.probe"
    cluster.to_broker.silences_at = b"screening"
    command = cluster.start("run", *INDICES, INDEXFARM_BROKER_URL=cluster.proxied_broker)
    assert result_of(command)["state"] == "published"
    assert cluster.to_broker.silences_at is None
    cluster.assert_published_once(family)


def test_all_connections_to_the_broker_go_silent(cluster, family):
    cluster.set_trap("hold", "value .*2023-01")
    command = cluster.start("run", *INDICES)
    cluster.held_process()
    cluster.to_broker.silence_open_links()
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)


def test_a_whole_worker_that_freezes_as_it_publishes_loses_the_lock_and_publishes_once(cluster, family):
    cluster.set_trap("hold", "commit")
    command = cluster.start("run", *INDICES)
    cluster.held_process()
    frozen = [psutil.Process(cluster.worker.pid), *psutil.Process(cluster.worker.pid).children()]
    for process in frozen:
        process.suspend()
    try:
        cluster.clear_traps()
        with cluster.database.exclusive():
            assert cluster.sql("SELECT count(*) FROM level") == [(0,)]
    finally:
        for process in frozen:
            process.resume()
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)
