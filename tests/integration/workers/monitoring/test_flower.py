"""What Flower shows of a farm at work, and to whom. SCREENSHOTS=docs/images renews the docs' pictures."""

import json
import os
import re
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest

from tests.support.browser import chromium
from tests.support.cluster import CELERY, INDICES, NO_CLOSES, Cluster, listening_on, result_of
from tests.support.command import wait_for
from tests.support.valkey import free_port
from tests.support.web import metrics, request

LOGIN = "operator:made-up-secret"
WORKERS = ("calculator@farm", "publisher@farm")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, valkey, family):
    with Cluster(tmp_path_factory.mktemp("flower"), broker_url=valkey.url, **NO_CLOSES) as cluster:
        family.load_into(cluster.farm)
        cluster.port = free_port()
        cluster.flower = cluster.start("flower", "--port", cluster.port)
        for name, queues in zip(WORKERS, ("screening,calculation", "publishing"), strict=True):
            cluster.start("worker", "-c", 1, "-Q", queues, "-n", name)
        cluster.start("beat")
        wait_for(lambda: request(cluster.port, "/healthcheck"), "Flower")
        wait_for(lambda: all("stats" in api(cluster, "workers").get(w, ()) for w in WORKERS), "the workers")
        yield cluster


def api(cluster, path):
    return json.loads(request(cluster.port, f"/api/{path}").text)


def tasks_of(cluster, run):
    return [task for task in api(cluster, "tasks").values() if f"'run': {run}," in (task["kwargs"] or "")]


def finished_run(cluster, *arguments, status=0):
    result = result_of(cluster.start(*arguments), status)

    def is_shown():
        tasks = tasks_of(cluster, result["run"])
        if result["state"] == "failed":
            return ("indexfarm.publish", "FAILURE") in {(task["name"], task["state"]) for task in tasks}
        return f"'{result['state']}'" in {task["result"] for task in tasks}

    wait_for(is_shown, "Flower to see the run end")
    return result


@pytest.fixture
def page():
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1640, "height": 600})
        page.set_default_timeout(120_000)
        yield page


def test_a_browser_finds_the_workers_and_named_tasks_during_a_run(cluster, page, tmp_path):
    pictures = Path(os.environ.get("SCREENSHOTS") or tmp_path)
    cluster.set_trap("hold", "index HEDGED")
    command = cluster.start("run", *INDICES, "--full")
    try:
        cluster.held_process()
        wait_for(lambda: api(cluster, "tasks?state=STARTED"), "Flower to see the step")
        ((run,),) = cluster.sql("SELECT id FROM run WHERE state = 'running'")
        page.goto(f"http://127.0.0.1:{cluster.port}/workers")
        for name in WORKERS:
            page.locator("tr", has_text=name).filter(has_text="Online").first.wait_for()
        page.get_by_role("link", name="Tasks", exact=True).click()
        held = page.locator("tr", has_text="STARTED").filter(has_text="indexfarm.calculate").inner_text()
        assert re.search(rf"run {run} · HEDGED.* · 2022-\d\d-\d\d to 2023-", held)
        assert "computed, 0 reused" in page.locator("tr", has_text="indexfarm.screen").first.inner_text()
        page.screenshot(path=pictures / "flower.png", full_page=True)
    finally:
        cluster.clear_traps()
    assert result_of(command)["state"] == "published"


def test_a_task_shows_its_run_indices_dates_and_result(cluster):
    result = finished_run(cluster, "run", "WORLD", "--full")
    tasks = tasks_of(cluster, result["run"])
    assert {task["name"].removeprefix("indexfarm.") for task in tasks} == {
        *("screen", "calculate", "advance", "publish")
    }
    named = r"'indices': 'WORLD', 'dates': '\d{4}-"
    assert [task["kwargs"] for task in tasks if not re.search(named, task["kwargs"])] == []
    counts = (re.match(r"'(\d+) computed", task["result"] or "") for task in tasks)
    assert sum(int(count[1]) for count in counts if count) == result["steps"]["computed"]
    assert "WORLD" in request(cluster.port, f"/task/{tasks[0]['uuid']}").text


def test_a_failure_shows_its_cause_and_is_counted(cluster):
    before = metrics(cluster.port)["indexfarm_failed_runs_total"]
    cluster.farm.define(toml='id = "IN_ISK"\nextends = "SOLWABIG"\ncurrency = "ISK"')
    result = finished_run(cluster, "run", "IN_ISK", status=1)
    failed = [task for task in tasks_of(cluster, result["run"]) if task["state"] == "FAILURE"]
    assert sorted(task["name"] for task in failed) == ["indexfarm.calculate", "indexfarm.publish"]
    cause = result["indices"][0]["message"]
    assert "ISK" in cause and all(cause in task["exception"] and task["retries"] == 0 for task in failed)
    seen = metrics(cluster.port)
    assert seen["indexfarm_failed_runs_total"] == before + 1
    assert seen["indexfarm_index_failed IN_ISK"] == 1


def test_a_queue_shows_its_length_even_with_no_worker_on_it(cluster):
    cluster.app.control.cancel_consumer("screening", destination=WORKERS[:1], reply=True, timeout=60)
    # A read of the queue that is already waiting still takes one message.
    wait_for(lambda: cluster.app.send_task("none", queue="screening") and _screening_length(cluster), "one")
    try:
        before = _screening_length(cluster)
        for priority in (0, 3, 9):
            cluster.app.send_task("none", queue="screening", priority=priority)
        assert _screening_length(cluster) >= before + 2
        assert metrics(cluster.port)["indexfarm_queue_length screening"] == _screening_length(cluster)
        assert "screening" in request(cluster.port, "/broker").text
    finally:
        with cluster.app.connection_for_write() as connection:
            connection.default_channel.queue_purge("screening")
        cluster.app.control.add_consumer("screening", destination=WORKERS[:1], reply=True, timeout=60)


def _screening_length(cluster):
    return next(
        q["messages"] for q in api(cluster, "queues/length")["active_queues"] if q["name"] == "screening"
    )


def test_our_metrics_follow_the_record(cluster):
    result_of(cluster.start("run", *INDICES))
    before, started = metrics(cluster.port), datetime.now(UTC)
    prices = cluster.farm.data("bond_prices", start="2023-03-15", end="2023-03-15")
    held = cluster.farm.correct(
        {"bond_prices": prices.assign(bid=prices["bid"] - 1)}, reason="Late", hold=True
    )
    seen = metrics(cluster.port)
    assert (before["indexfarm_held_restatements"], seen["indexfarm_held_restatements"]) == (0, 1)
    for kind in ("computed", "reused"):
        name = f"indexfarm_steps_{kind}_total"
        assert seen[name] - before[name] == held.steps[kind] > 0
    # The sample ends on Friday 30 June 2023. Monday's close is at 17:00 in New York.
    last_day, due = datetime(2023, 6, 30, tzinfo=UTC), datetime(2023, 7, 3, 21, tzinfo=UTC)
    assert seen["indexfarm_last_published_day_timestamp_seconds WORLD"] == last_day.timestamp()
    lateness = seen["indexfarm_lateness_seconds WORLD"]
    assert started.timestamp() <= due.timestamp() + lateness <= datetime.now(UTC).timestamp()
    assert seen[f"flower_worker_online {WORKERS[0]}"] == 1
    cluster.farm.reject(held.run, reason="Wrong")


def test_without_a_login_it_listens_on_loopback_and_only_shows(cluster):
    assert listening_on([psutil.Process(cluster.flower.pid)]) == {("127.0.0.1", cluster.port)}
    assert request(cluster.port, f"/api/worker/shutdown/{WORKERS[0]}", method="POST").status == 403
    assert request(cluster.port, "/api/tasks", Host="elsewhere.example").status == 403
    assert request(cluster.port, "/api/tasks").getheader("Access-Control-Allow-Origin") is None


def test_no_page_shows_the_brokers_password(cluster, valkey):
    wait_for(lambda: "conf" in api(cluster, "workers?refresh=1")[WORKERS[0]], "the worker's settings")
    for path in ("/", "/broker", "/tasks", "/metrics", "/api/workers", f"/worker/{WORKERS[0]}"):
        response = request(cluster.port, path)
        assert response.status == 200 and valkey.password not in response.text, path
    assert valkey.password not in cluster.flower.log.read_text()


def test_another_address_is_refused_without_a_login(cluster):
    plain = cluster.start("flower", "--address=0.0.0.0", f"--port={cluster.port}", program=CELERY)
    ours = cluster.start("flower", "--address", "0.0.0.0", "--port", cluster.port)
    whole = cluster.start("up", "--flower-port", cluster.port, INDEXFARM_FLOWER_ADDRESS="0.0.0.0")
    for process, status in ((plain, 1), (ours, 2), (whole, 2)):
        assert process.wait(120) == status
        assert "needs authentication" in process.log.read_text()


def test_a_login_covers_the_metrics_too_and_leaves_the_command_line(cluster):
    port = free_port()
    flower = cluster.start("flower", "--port", port, "--basic-auth", LOGIN)
    wait_for(lambda: request(port, "/healthcheck"), "Flower")
    for path in ("/", "/metrics", "/api/tasks", "/api/queues/length", "/broker", "/tasks/datatable"):
        assert request(port, path).status == request(port, path, login="operator:guess").status == 401, path
    assert metrics(port, LOGIN)["indexfarm_up database"] == 1
    assert LOGIN not in psutil.Process(flower.pid).cmdline()
