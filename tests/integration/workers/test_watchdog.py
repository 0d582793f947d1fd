"""A pool whose processes freeze, stick in native code, or work on one step for long."""

import json
import time

import psutil
import pytest

from indexfarm.tasks.broker import queue_lengths
from tests.support.cluster import INDICES, NO_CLOSES, SPAWNING, Cluster, result_of, survivors
from tests.support.command import wait_for
from tests.support.valkey import Valkey

pytestmark = pytest.mark.long

LAST_STEP = "index HEDGED"


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory, valkey, family):
    """On SQLite, whose lock only the end of its holder frees."""
    with Cluster(tmp_path_factory.mktemp("watchdog"), broker_url=valkey.url, **NO_CLOSES) as cluster:
        family.load_into(cluster.farm)
        cluster.worker = cluster.start("worker", "-c", 2)
        yield cluster


def wait_until_at_rest(cluster, valkey):
    def has_messages():
        return valkey.client.hlen("unacked") or any(queue_lengths(cluster.app).values())

    # Twice, as one on its way between the two places can be missed.
    wait_for(lambda: not has_messages() and not has_messages(), "the last message to be done")


@pytest.fixture
def cluster(shared_cluster, valkey):
    shared_cluster.clear_traps()
    # SQLite gives the next run the same number, which a killed process's message would fit.
    wait_until_at_rest(shared_cluster, valkey)
    shared_cluster.forget_results()
    yield shared_cluster
    assert shared_cluster.worker.poll() is None


def last_step(cluster, column):
    return cluster.sql(f"SELECT {column} FROM run_step WHERE name = '{LAST_STEP}'")[0][0]


@pytest.mark.parametrize("moment", [LAST_STEP, "commit"], ids=["in a step", "holding the farm's lock"])
def test_a_frozen_process_is_killed_and_the_run_goes_on(cluster, family, moment):
    cluster.set_trap("hold", moment)
    command = cluster.start("run", *INDICES)
    process = cluster.held_process()
    process.suspend()
    cluster.clear_traps()
    wait_for(lambda: not survivors([process]), "the frozen process to be killed")
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)


def test_a_spawned_process_is_watched_too_and_logs_as_a_forked_one_does(tmp_path, family):
    with Valkey(tmp_path / "valkey") as valkey, Cluster(tmp_path, broker_url=valkey.url) as cluster:
        family.load_into(cluster.farm)
        cluster.command("run", "IN_EUR", "--inline")
        cluster.set_trap("hold", LAST_STEP)
        cluster.start("worker", "-c", 1, PYTHONPATH=SPAWNING)
        command = cluster.start("run", "HEDGED")
        process = cluster.held_process()
        assert "spawn_main" in " ".join(process.cmdline())
        process.suspend()
        cluster.clear_traps()
        wait_for(lambda: not survivors([process]), "the frozen process to be killed")
        assert result_of(command)["state"] == "published"
        assert wait_for(lambda: cluster.logged("run published"), "its line")[0]["run"] == 2


@pytest.mark.parametrize("trap", ["hold", "spin"], ids=["in Python", "in native code"])
def test_a_long_step_keeps_its_lease_until_cancel_frees_its_process(cluster, trap):
    cluster.set_trap(trap, LAST_STEP)
    command = cluster.start("run", *INDICES)
    process = cluster.held_process()
    wait_for(lambda: last_step(cluster, "seconds") > 3, "the step to outlive its first lease")
    assert last_step(cluster, "attempts") == 1
    cluster.farm.cancel(cluster.sql("SELECT id FROM run")[0][0])
    wait_for(lambda: not survivors([process]), "the process to be freed")
    assert result_of(command, status=1)["state"] == "cancelled"


def test_the_copy_of_a_long_step_takes_no_process(cluster, family, valkey):
    cluster.set_trap("hold", LAST_STEP)
    command = cluster.start("run", *INDICES)
    cluster.held_process()
    # As if the message had been out for longer than the broker's visibility timeout.
    (tag,) = wait_for(lambda: len(tags := valkey.client.zrange("unacked_index", 0, -1)) == 1 and tags, "one")
    valkey.client.zadd("unacked_index", {tag: time.time() - 3600})

    def is_put_off():
        messages = (json.loads(entry)[0] for entry in valkey.client.hvals("unacked"))
        return any(message["headers"]["eta"] for message in messages)

    wait_for(is_put_off, "the copy")
    assert cluster.farm.run("WORLD", full=True).state == "published"
    assert len(cluster.held_pids()) == 1
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)
    wait_until_at_rest(cluster, valkey)


def test_a_step_stuck_in_native_code_fails_at_its_time_limit(tmp_path, family):
    """On a pool of one process, which the publication needs too."""
    with Valkey(tmp_path / "valkey") as valkey, Cluster(tmp_path, broker_url=valkey.url) as cluster:
        family.load_into(cluster.farm)
        cluster.command("run", "IN_EUR", "--inline")
        cluster.set_trap("block", LAST_STEP)
        cluster.start("worker", "-c", 1, INDEXFARM_STEP_LIMIT_SECONDS=4, INDEXFARM_LEASE_SECONDS=4)
        result = result_of(cluster.start("run", "HEDGED"), status=1)
        (failed,) = (index for index in result["indices"] if index["state"] == "failed")
        assert failed["message"].startswith(f"The step '{LAST_STEP}' passed its time limit of 4 seconds")
        assert [psutil.pid_exists(pid) for pid in cluster.held_pids()] == [False]
