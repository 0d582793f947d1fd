"""Farms of other shapes: with two beats, with missing or wrong workers, and behind a backfill."""

import re
import shutil
import signal
from datetime import date

import pytest

from indexfarm.models.lifecycle import RunKind
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.scheduler.execute.batch import execute
from indexfarm.scheduler.execute.packing import Batch, priority_of
from indexfarm.scheduler.execute.waves import advance
from indexfarm.tasks.broker import queue_lengths
from indexfarm.tasks.dispatch import dispatch
from indexfarm.tasks.sweeping import sweep
from indexfarm.workspace import Workspace
from tests.support.cluster import CELERY, INDICES, Cluster, result_of
from tests.support.command import wait_for

pytestmark = pytest.mark.long


def test_two_beats_load_the_inbox_and_close_once(tmp_path, postgres, valkey, family):
    inbox = tmp_path / "inbox"
    inbox.mkdir()
    valkey.client.flushall()
    urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
    with Cluster(tmp_path, inbox=inbox, settle_seconds=0.5, **urls) as cluster:
        family.define_in(cluster.farm)
        cluster.farm.load(*(path for path in family.files if not path.name.startswith("bond_prices")))
        cluster.start("worker", "-c", 2)
        cluster.start("beat")
        cluster.start("beat", program=CELERY)
        wait_for(lambda: len({line["pid"] for line in cluster.logged("waits for")}) == 2, "both beats")
        cluster.wait_for_workers()
        cluster.set_trap("hold", "value .*2023-01")
        (prices,) = family.data.glob("bond_prices*")
        shutil.copy(prices, inbox)
        cluster.held_process()
        cluster.clear_traps()
        wait_for(lambda: len(cluster.sql("SELECT * FROM run WHERE kind = 'screen'")) == 2, "the screenings")
        cluster.assert_published_once(family)
        assert cluster.sql("SELECT \"user\" FROM run WHERE kind = 'run'") == [("timetable",)]
        assert len(cluster.logged("file loaded")) == 1
        assert [path.name for path in inbox.rglob("bond_prices*")] == [prices.name]
        assert not (inbox / prices.name).exists()


def test_a_run_with_no_worker_says_so_and_a_plain_celery_worker_takes_it_up(new_cluster, family):
    cluster = new_cluster(worker_wait_seconds=1)
    refusal = cluster.command("run", *INDICES, status=1).stderr
    note = cluster.farm.status(1).note
    assert re.fullmatch("No worker is listening on the .*screening queue.", note)
    assert f"{note} Run 1 waits for one" in refusal
    cluster.start("worker", "-c", 2, program=CELERY)
    cluster.assert_published_once(family)


def test_a_worker_that_breaks_down_starts_afresh_only_if_it_had_lost_the_broker(new_cluster, valkey):
    cluster = new_cluster()
    cluster.set_trap("trip")
    assert cluster.start("worker", "-c", 1).wait(120) == 1

    worker = cluster.start("worker", "-c", 1)
    cluster.wait_for_workers()
    cluster.set_trap("trip")
    valkey.stop()
    valkey.start()
    wait_for(lambda: cluster.logged("starting it afresh"), "the breakdown")
    cluster.wait_for_workers()
    worker.send_signal(signal.SIGINT)
    assert worker.wait(120) == 0


def test_a_worker_of_another_version_refuses_steps(new_cluster, family, tmp_path):
    cluster = new_cluster(worker_wait_seconds=1)
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "version").write_text("0.0.9+old")
    old = cluster.start("worker", "-c", 1, TRAPS=tmp_path / "old")
    wait_for(lambda: cluster.logged("ready."), "the worker")
    wait_for(lambda: "0.0.9+old refuse steps" in cluster.command("run", *INDICES, status=1).stderr, "word")
    wait_for(lambda: cluster.logged("has version 0.0.9+old, and refuses steps"), "a refusal")
    findings = {row["check"]: row for row in cluster.command.json("doctor", status=1)}
    assert findings["versions"]["state"] == "problem"
    assert "has 0.0.9+old" in findings["versions"]["detail"]

    cluster.start("worker", "-c", 2)
    cluster.command.set(worker_wait_seconds=120)
    for (run,) in cluster.sql("SELECT id FROM run"):
        result_of(cluster.start("resume", run))
    cluster.assert_published_once(family)
    assert "step computed" not in old.log.read_text()


def test_a_worker_of_another_database_is_pointed_out(new_cluster, tmp_path):
    cluster = new_cluster(worker_wait_seconds=1)
    cluster.start("worker", "-c", 1, INDEXFARM_DATABASE_URL="", INDEXFARM_HOME=tmp_path / "elsewhere")
    wait_for(lambda: cluster.logged("ready."), "the worker")
    wait_for(
        lambda: "Some workers use the database" in cluster.command("run", *INDICES, status=1).stderr, "word"
    )


def test_a_daily_close_overtakes_a_backfill_that_fills_the_queue(new_cluster, monkeypatch):
    cluster = new_cluster()
    workspace = Workspace(cluster.config.model_copy(update={"stall_seconds": 1e-6}))
    cluster.command("run", *INDICES, "--to", "2023-06-28", "--inline")

    def send(request):
        wave = advance(workspace, submit(workspace, RunKind.RUN, request))
        if request.full:  # Its first wave has only a few small steps, which the others wait for.
            for batch in wave.batches:
                execute(workspace, wave.run.id, wave.run.plan_file, [step.name for step in batch.steps])
            wave = advance(workspace, wave.run.id)
        dispatch(cluster.app, workspace, wave)
        return wave.run.id

    with monkeypatch.context() as patch:
        # As many long tasks as ten years of a large index would make.
        patch.setattr("indexfarm.scheduler.execute.packing.TASK_SECONDS", 0)
        patch.setattr(
            "indexfarm.tasks.dispatch.priority_of", lambda batches: priority_of([Batch("", [], 600)])
        )
        backfill = send(Request(indices=["WORLD"], to=date(2023, 6, 28), full=True))
    close = send(Request(indices=list(INDICES)))
    waiting = queue_lengths(cluster.app)
    assert waiting["screening"] > 6
    sweep(cluster.app, workspace)
    assert queue_lengths(cluster.app) == waiting, "A run that waits its turn is not sent again."

    cluster.start("worker", "-c", 1)
    cluster.wait_until_idle()
    done = [line["run"] for line in cluster.logged("step computed")]
    assert done.index(backfill) >= done.count(close) - 1 > 0
    assert cluster.sql("SELECT id FROM run WHERE id > 1 ORDER BY finished_at") == [(close,), (backfill,)]
    workspace.database.close()
