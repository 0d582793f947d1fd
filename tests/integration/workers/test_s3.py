"""Farms whose store is on S3, and refuses writes at times."""

import pytest

from tests.support.cluster import INDICES, result_of
from tests.support.command import wait_for

pytestmark = pytest.mark.long


def test_two_workers_with_no_folder_in_common_finish_a_run_on_s3(new_cluster, s3, family, tmp_path):
    cluster = new_cluster(store_url=s3.new_bucket("apart"))
    homes = [tmp_path / name for name in ("one", "other")]
    for home, queues in zip(homes, ("screening,publishing", "calculation"), strict=True):
        home.mkdir()
        cluster.start("worker", "--queues", queues, "--concurrency", 1, INDEXFARM_HOME=home)
    result_of(cluster.start("run", *INDICES))
    cluster.assert_published_once(family)
    assert len(cluster.sql("SELECT DISTINCT worker FROM run_step")) == 2
    assert [path for home in homes for path in home.iterdir()] == []


def test_the_store_refuses_writes_for_a_while(new_cluster, s3, family):
    cluster = new_cluster(store_url=s3.new_bucket("refusing"), connect_seconds=120)
    cluster.start("worker", "-c", 2)
    before = s3.refused
    s3.refuses_writes = True
    command = cluster.start("run", *INDICES)
    wait_for(lambda: s3.refused >= before + 4, "the plan to be refused again and again")
    assert cluster.sql("SELECT * FROM run") == []
    cluster.set_trap("hold", "value .*2023-01")
    s3.refuses_writes = False

    cluster.held_process()
    s3.refuses_writes = True
    cluster.clear_traps()
    noted = "SELECT id FROM run WHERE state = 'running' AND note LIKE '%Writes are refused%'"
    wait_for(lambda: cluster.sql(noted), "the run to say why it waits")
    s3.refuses_writes = False
    result_of(command)
    cluster.assert_published_once(family)


def test_an_inline_run_waits_for_the_store_too(new_cluster, s3, family):
    cluster = new_cluster(store_url=s3.new_bucket("inline"))
    cluster.set_trap("hold", "value .*2023-01")
    command = cluster.start("run", *INDICES, "--inline")
    cluster.held_process()
    before = s3.refused
    s3.refuses_writes = True
    cluster.clear_traps()
    wait_for(lambda: s3.refused > before, "a write to be refused")
    wait_for(lambda: "Writes are refused" in command.log.read_text(), "the command to say why it waits")
    s3.refuses_writes = False
    result_of(command)
    cluster.assert_published_once(family)


def test_an_outage_that_lasts_fails_the_run_with_its_cause(new_cluster, s3):
    cluster = new_cluster(store_url=s3.new_bucket("lasting"))
    cluster.start("worker", "-c", 2, INDEXFARM_OUTAGE_SECONDS=1)
    cluster.set_trap("hold", "value .*2023-01")
    command = cluster.start("run", *INDICES)
    cluster.held_process()
    s3.refuses_writes = True
    try:
        cluster.clear_traps()
        result = result_of(command, status=1)
    finally:
        s3.refuses_writes = False
    assert result["state"] == "failed"
    assert "Writes are refused. Gave up after" in result["note"]
