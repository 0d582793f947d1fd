"""Each fault strikes a run that is under way. It must end as if nothing had happened, with nobody helping."""

import pickle
from base64 import b64encode
from json import dumps

import psutil
import pytest

from indexfarm import UnavailableError
from indexfarm.api.runs import status
from indexfarm.scheduler.execute.leases import MAX_ATTEMPTS
from indexfarm.scheduler.execute.waves import advance
from indexfarm.tasks.broker import listening_workers
from indexfarm.tasks.dispatch import dispatch
from indexfarm.workspace import Workspace
from tests.support.cluster import INDICES, NO_CLOSES, Cluster, kill_tree, published, result_of, survivors
from tests.support.command import wait_for

A_VALUATION = r"value .*2023-01"


class Farmyard(Cluster):
    """Two workers and a beat, which the tests share."""

    workers = ()

    def top_up(self):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.workers += [self.start("worker", "-c", 2) for _ in range(2 - len(self.workers))]
        self.wait_for_workers(2)

    def run_until_held(self, pattern=A_VALUATION):
        """Returns the command, and the process that is inside a step."""
        self.set_trap("hold", pattern)
        command, process = self.start("run", *INDICES), self.held_process()
        assert self.sql("SELECT state FROM run") == [("running",)]
        assert self.sql("SELECT count(*) FROM run_step WHERE state = 'computed'") != [(0,)]
        assert self.sql("SELECT count(*) FROM level") == [(0,)]
        return command, process

    def most_attempts(self):
        return self.sql("SELECT max(attempts) FROM run_step")[0][0]


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory, postgres, valkey, family):
    urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
    with Farmyard(tmp_path_factory.mktemp("faults"), **urls, **NO_CLOSES) as cluster:
        family.load_into(cluster.farm)
        cluster.start("beat")
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.clear_traps()
    shared_cluster.forget_results()
    shared_cluster.top_up()
    return shared_cluster


def test_a_pool_child_is_killed(cluster, family):
    command, child = cluster.run_until_held()
    child.kill()
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    assert cluster.most_attempts() == 2
    cluster.assert_published_once(family)


def test_a_whole_worker_is_killed(cluster, family):
    command, child = cluster.run_until_held()
    worker = next(worker for worker in cluster.workers if worker.pid == child.ppid())
    children = psutil.Process(worker.pid).children()
    worker.kill()
    wait_for(lambda: not survivors(children), "its children")
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    assert cluster.most_attempts() == 2
    cluster.assert_published_once(family)


def test_the_submitting_command_is_killed(cluster, family):
    command, _ = cluster.run_until_held()
    kill_tree(command)
    cluster.clear_traps()
    cluster.assert_published_once(family)


@pytest.mark.parametrize("empty", [False, True], ids=["with its data", "empty"])
def test_the_broker_is_restarted(cluster, family, valkey, empty):
    command, _ = cluster.run_until_held()
    valkey.client.set("witness", "1")
    valkey.stop()
    cluster.clear_traps()
    wait_for(lambda: cluster.sql("SELECT * FROM run_step WHERE state = 'running'") == [], "the steps to end")
    valkey.start(empty=empty)
    assert valkey.client.exists("witness") == (not empty)
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)


def test_workers_that_hold_messages_outlive_restarts_of_the_broker(cluster, family, valkey):
    """Whether Celery trips depends on which of a worker's connections fails first, hence several."""
    command, _ = cluster.run_until_held()

    def are_back():
        assert [worker.poll() for worker in cluster.workers] == [None, None]
        assert not cluster.logged("Unrecoverable error")
        return len(listening_workers(cluster.app, 0.3)) == 2

    for _ in range(3):
        noticed = len(cluster.logged("Connection to broker lost")) + 2
        valkey.stop()
        wait_for(lambda n=noticed: len(cluster.logged("Connection to broker lost")) >= n, "both to notice")
        valkey.start(empty=True)
        wait_for(are_back, "the workers to connect again")
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)
    wait_for(are_back, "the workers, which have acknowledged the old messages by now")


def test_beat_alone_finishes_a_run_that_lost_its_command_its_worker_and_its_messages(cluster, family, valkey):
    command, child = cluster.run_until_held()
    for process in (command, next(worker for worker in cluster.workers if worker.pid == child.ppid())):
        kill_tree(process)
    valkey.stop()
    valkey.start(empty=True)
    cluster.clear_traps()
    cluster.assert_published_once(family)
    assert cluster.sql("SELECT id FROM run")[0][0] in {line["run"] for line in cluster.logged("run stalled")}


@pytest.mark.parametrize("moment", [A_VALUATION, "publish"], ids=["in a step", "while publishing"])
def test_postgresql_is_restarted(cluster, family, postgres, moment):
    command, _ = cluster.run_until_held(moment)
    before = len(cluster.logged("trying again: The database"))
    postgres.stop()
    try:
        cluster.clear_traps()
        wait_for(lambda: len(cluster.logged("trying again: The database")) > before, "a retry")
    finally:
        postgres.start()
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)


def test_every_message_is_delivered_twice(cluster, family):
    cluster.set_trap("twice")
    result = result_of(cluster.start("run", *INDICES))
    doubled = set((cluster.traps / "doubled").read_text().split())
    assert doubled == {f"indexfarm.{name}" for name in ("screen", "calculate", "advance", "publish")}
    computed = [line["step"] for line in cluster.logged("step computed") if line["run"] == result["run"]]
    assert len(computed) == len(set(computed)) > 20
    cluster.assert_published_once(family)


def test_the_same_run_is_submitted_twice_at_once(cluster, family):
    cluster.set_trap("hold", "publish")
    commands = [cluster.start("run", *INDICES) for _ in range(2)]
    wait_for(lambda: len(list(cluster.traps.glob("held-*"))) == 2, "both runs to be about to publish")
    cluster.clear_traps()
    results = [result_of(command) for command in commands]
    assert sorted(result["indices"][0]["state"] for result in results) == ["published", "unchanged"]
    cluster.assert_published_once(family)


def test_a_run_that_is_sent_again_while_it_publishes_does_not_void_that_work(cluster, family):
    cluster.set_trap("hold", "publish")
    command = cluster.start("run", *INDICES)
    cluster.held_process()
    ((run, wave),) = cluster.sql("SELECT id, wave FROM run")
    workspace = Workspace(cluster.config)
    dispatch(cluster.app, workspace, advance(workspace, run))
    workspace.database.close()
    wait_for(lambda: len(cluster.held_pids()) == 2, "two publishers")
    cluster.clear_traps()
    assert result_of(command)["state"] == "published"
    assert cluster.sql("SELECT wave FROM run") == [(wave,)]
    cluster.assert_published_once(family)


def test_the_store_folder_vanishes_for_a_while(cluster, family):
    command, _ = cluster.run_until_held()
    store = cluster.config.home / "store"
    away = store.rename(store.with_name("away"))
    try:
        cluster.clear_traps()
        wait_for(lambda: "The store at" in cluster.sql("SELECT note FROM run")[0][0], "a retry")
        assert not store.exists()
    finally:
        away.rename(store)
    assert result_of(command)["state"] == "published"
    cluster.assert_published_once(family)


def test_an_outage_just_after_publication_does_not_fail_the_call(cluster, monkeypatch):
    run_result = status.run_result
    outages = [UnavailableError("The store cannot be used.")]

    def unreachable_at_first(*arguments):
        if outages:
            raise outages.pop()
        return run_result(*arguments)

    monkeypatch.setattr(status, "run_result", unreachable_at_first)
    assert cluster.farm.run(*INDICES).state == "published" and not outages


def test_a_step_that_keeps_killing_its_worker_is_named_and_fails_only_its_index(cluster, family):
    cluster.set_trap("kill", "index HEDGED")
    result = result_of(cluster.start("run", *INDICES), status=1)
    states = {index["index"]: (index["state"], index["message"]) for index in result["indices"]}
    assert states["HEDGED"][1].startswith(f"The step 'index HEDGED' lost its worker {MAX_ATTEMPTS} times.")
    assert states["WORLD"] == states["IN_EUR"] == ("published", "")
    assert len((cluster.traps / "killed").read_text().splitlines()) == MAX_ATTEMPTS

    cluster.clear_traps()
    assert result_of(cluster.start("resume", result["run"]))["steps"]["computed"] == 2  # And its days.
    assert published(cluster.farm) == family.expected


def test_a_publication_that_keeps_killing_its_worker_fails_the_run(cluster):
    cluster.set_trap("kill", "publish")
    # So impatient that it sends the run again between deaths, which leaves stale messages about.
    result = result_of(cluster.start("run", *INDICES, INDEXFARM_STALL_SECONDS=0.5), status=1)
    assert result["note"].startswith("The task indexfarm.publish lost its worker")
    assert cluster.sql("SELECT count(*) FROM level") == [(0,)]


def test_status_shows_what_waits_for_what_and_cancel_stops_the_run(cluster, family):
    command, child = cluster.run_until_held()
    ((run,),) = cluster.sql("SELECT id FROM run")
    waiting = {row["what"]: row for row in cluster.farm.status(run).waiting}
    assert any(f":{child.pid}:" in row["waits"] and row["state"] == "running" for row in waiting.values())
    assert waiting["HEDGED"]["waits"].startswith("for value")

    assert cluster.command.json("cancel", run)["state"] == "cancelled"
    cluster.clear_traps()
    assert result_of(command, status=1)["state"] == "cancelled"
    assert cluster.sql("SELECT count(*) FROM level") == [(0,)]
    assert result_of(cluster.start("resume", run))["state"] == "published"
    assert published(cluster.farm) == family.expected


def test_a_pickled_message_is_refused_unopened(cluster, family, valkey):
    witness = cluster.folder / "unpickled"

    class Witness:
        def __reduce__(self):
            return witness.touch, ()

    message = {
        "body": b64encode(pickle.dumps(([Witness()], {}, {}))).decode(),
        "content-type": "application/x-python-serialize",
        "content-encoding": "binary",
        "headers": {"task": "indexfarm.advance", "id": "pickled"},
        "properties": {
            "body_encoding": "base64",
            "delivery_tag": "pickled",
            "delivery_info": {"exchange": "", "routing_key": "publishing"},
        },
    }
    valkey.client.lpush("publishing", dumps(message))
    wait_for(lambda: cluster.logged("Refusing to deserialize untrusted content"), "the refusal")
    assert not witness.exists()
    result_of(cluster.start("run", *INDICES))
    cluster.assert_published_once(family)


def test_logs_name_the_run_and_the_step_and_no_password(cluster, valkey):
    run = result_of(cluster.start("run", "WORLD"))["run"]
    assert {"run": run, "step": "index WORLD"} in [
        {name: line[name] for name in ("run", "step")} for line in cluster.logged("step computed")
    ]
    assert cluster.logged("Connected to redis://")
    assert not [log.name for log in cluster.folder.glob("*.log") if valkey.password in log.read_text()]
