"""Each alert of docker/alerts.yaml, on what Flower really serves before and after the trouble it is for.

A test scrapes /metrics twice, and Prometheus's own promtool applies the rules to that history. Where an alert
waits for minutes, the test moves the recorded start of the trouble back.
"""

import os
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from datetime import timedelta

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from sqlmodel import update

from indexfarm.models.columns import now
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.notifications import Message, MessageState, Notification
from indexfarm.models.outbox import OutboxPosition
from indexfarm.models.published import Publication
from indexfarm.models.receivers import Receiver
from indexfarm.models.runs import Run, RunStep
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.scheduler.execute.leases import claim, worker_name
from indexfarm.scheduler.execute.waves import advance
from indexfarm.workers.monitoring.doctor import examine
from indexfarm.workspace import Workspace
from tests.support import market
from tests.support.cluster import NO_CLOSES, Cluster, kill_tree
from tests.support.command import wait_for
from tests.support.shared import ROOT
from tests.support.valkey import free_port
from tests.support.web import metrics, request

RULES = ROOT / "docker" / "alerts.yaml"
ALERTS = [rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]]
CALM_MINUTES = 60
TROUBLED_MINUTES = 25

pytestmark = pytest.mark.skipif(
    not shutil.which("promtool") and not os.environ.get("CI"), reason="needs promtool, of Prometheus"
)


class Watched(Cluster):
    """A workspace and a broker, with Flower. Runs are made inline."""

    def start_flower(self):
        self.port = free_port()
        self.start("flower", "--port", self.port)
        wait_for(lambda: request(self.port, "/healthcheck"), "Flower")

    def scrape(self):
        """Values by series, as promtool writes them."""
        families = text_string_to_metric_families(request(self.port, "/metrics").text)
        return {
            _series(sample): sample.value
            for family in families
            for sample in family.samples
            if sample.name.startswith(("indexfarm_", "flower_worker"))
        }

    @contextmanager
    def firing(self, alert, **labels):
        """The alert is silent before the block. After it, it fires once with these labels."""
        calm = self.scrape()
        yield
        assert_fires(self.folder, alert, labels, calm, self.scrape())

    def change(self, model, **columns):
        with self.database.writing() as session:
            session.exec(update(model).values(columns))

    def doctor(self, check):
        (finding,) = examine(self.config, [check])
        return finding


def _series(sample):
    labels = ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
    return f"{sample.name}{{{labels}}}"


def _minutes(value, count):
    return f"_x{count}" if value is None else " ".join([repr(value)] * count)


def assert_fires(folder, alert, labels, calm, troubled):
    history = []
    for series in calm.keys() | troubled.keys():
        before = _minutes(calm.get(series), CALM_MINUTES)
        after = _minutes(troubled.get(series), TROUBLED_MINUTES)
        history.append({"series": series, "values": f"{before} {after}"})
    chosen = "".join(f',{name}="{value}"' for name, value in labels.items())
    count = f'count(ALERTS{{alertname="{alert}",alertstate="firing"{chosen}}})'
    once = [{"labels": "{}", "value": 1}]
    expectations = [
        {"expr": count, "eval_time": f"{CALM_MINUTES - 1}m", "exp_samples": []},
        {"expr": count, "eval_time": f"{CALM_MINUTES + TROUBLED_MINUTES - 1}m", "exp_samples": once},
    ]
    test = {"interval": "1m", "input_series": history, "promql_expr_test": expectations}
    file = folder / f"{alert}.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    result = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def farm(tmp_path_factory, valkey):
    folder = tmp_path_factory.mktemp("alerts")
    with Watched(folder, broker_url=valkey.url, **NO_CLOSES) as cluster:
        (cluster.config.home / "settings.toml").write_text('outbox = "outbox"\nlate_seconds = 5000')
        cluster.farm.close()
        cluster.tables = {name: market.market()[name] for name in ("series", "holidays")}
        cluster.farm = market.farm_with(cluster.config.home, cluster.tables, ["CALM"])
        assert cluster.farm.run().state == "published"
        cluster.start_flower()
        yield cluster


@pytest.fixture
def under_way(farm):
    """The first wave of a run that no worker has been sent."""
    workspace = Workspace(farm.config)
    wave = advance(workspace, submit(workspace, RunKind.RUN, Request(indices=["CALM"], full=True)))
    yield workspace, wave
    farm.farm.cancel(wave.run.id)
    workspace.database.close()


def test_index_late(farm):
    """The market's data ends in June 2024."""
    with farm.firing("IndexLate", index="LATE"):
        farm.farm.define(toml=market.definition("CALM").replace('"CALM"', '"LATE"'))
        farm.farm.run("LATE")


def test_index_late_goes_by_the_setting(farm):
    seen = farm.scrape()
    assert seen["indexfarm_late_after_seconds{}"] == 5000
    late = 'indexfarm_lateness_seconds{index="CALM"}'
    assert_fires(farm.folder, "IndexLate", {"index": "CALM"}, seen | {late: 4990}, seen | {late: 5010})


def test_index_failed_and_run_failed(farm):
    with farm.firing("IndexFailed", index="BROKEN"), farm.firing("RunFailed"):
        definition = market.definition("CALM").replace('"CALM"', '"BROKEN"')
        farm.farm.define(toml=definition.replace("windows = [10]", "windows = [500]"))
        assert farm.farm.run("BROKEN").state == "failed"


def test_restatement_held(farm):
    with farm.firing("RestatementHeld"):
        rows = farm.tables["series"].query("id == 'FUND_A' and date == '2024-04-15'")
        held = farm.farm.correct({"series": rows.assign(value=rows["value"] + 1)}, reason="Late", hold=True)
    seen = metrics(farm.port)
    assert (seen["indexfarm_index_held approval CALM"], seen["indexfarm_index_held check CALM"]) == (1, 0)
    farm.farm.reject(held.run, reason="Wrong")


def test_close_held(farm):
    last = farm.tables["series"].query("date == date.max()")
    tenfold = last["value"].where(last["id"] != "FUND_A", last["value"] * 10)
    with farm.firing("CloseHeld", index="CALM"):
        farm.farm.load({"series": last.assign(date="2024-06-17", value=tenfold)})
        held = farm.farm.run("CALM")
    assert metrics(farm.port)["indexfarm_findings CALM hold"] > 0
    finding = farm.doctor("runs")
    assert finding.state == "warning" and f"Run {held.run} is held for CALM" in finding.detail
    assert "2024-06-17" in finding.detail
    farm.farm.reject(held.run, reason="Wrong")
    assert farm.doctor("runs").state == "ok"


def test_run_stalled(farm, under_way):
    with farm.firing("RunStalled"):
        for model in (Run, RunStep):
            farm.change(model, seen_at=now() - timedelta(minutes=11))
    assert "Nobody has worked on run" in farm.doctor("runs").detail


def test_step_slow(farm, under_way):
    workspace, wave = under_way
    step = wave.batches[0].steps[0].name
    with workspace.database.writing() as session:
        claim(session, wave.run, step, workspace.config.lease_seconds)
    with farm.firing("StepSlow", run=wave.run.id, step=step, worker=worker_name()):
        farm.change(RunStep, seconds=1000)
    assert metrics(farm.port)["indexfarm_oldest_step_seconds"] >= 1000
    said = rf"The step '{step}' of run {wave.run.id} has been 1\d\d\d s on {worker_name()}"
    assert re.search(said, farm.doctor("runs").detail)

    farm.change(RunStep, seen_at=now() - timedelta(seconds=60))
    finding = farm.doctor("runs")
    assert finding.state == "warning" and re.search(f"{said}, which has been silent for", finding.detail)


def test_lock_held(farm, monkeypatch):
    calm = farm.scrape()
    long_ago = time.time() - 200
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: long_ago)
        with farm.database.exclusive():
            patch.undo()
            troubled = farm.scrape()
            finding = farm.doctor("database")
            holder = farm.database.lock_holder().who
    assert holder.endswith(f":{os.getpid()}")
    assert_fires(farm.folder, "LockHeld", {"holder": holder}, calm, troubled)
    assert finding.state == "problem" and holder in finding.detail
    assert farm.doctor("database").state == "ok"


def test_queue_stuck(farm, valkey):
    with farm.firing("QueueStuck", queue="screening"):
        farm.app.send_task("none", queue="screening", ignore_result=True)
    valkey.client.delete("screening")


def test_little_reuse(farm):
    with farm.firing("LittleReuse"):
        farm.change(Run, computed=2000)


def test_no_worker_once_the_last_is_killed(farm):
    worker = farm.start("worker", "-c", 1, "-n", "last@farm")
    online = "flower_worker_online last@farm"
    wait_for(lambda: metrics(farm.port).get(online), "the worker")
    calm = wait_for(
        lambda: (seen := farm.scrape())['flower_worker_online{worker="last@farm"}'] and seen, "it"
    )
    kill_tree(worker)
    wait_for(lambda: metrics(farm.port)[online] == 0, "Flower to miss it", 60)
    assert_fires(farm.folder, "NoWorker", {}, calm, farm.scrape())


def test_inbox_refused_and_beat_silent(farm, valkey):
    beat = farm.start("beat", INDEXFARM_SETTLE_SECONDS=0.1)
    wait_for(lambda: metrics(farm.port)["indexfarm_beat_age_seconds timetable"] < 600, "beat")
    with farm.firing("InboxRefused"):
        (farm.config.inbox_folder / "notes.csv").write_text("no,table\n1,2\n")
        wait_for(lambda: metrics(farm.port)["indexfarm_inbox_refused_files"], "the refusal")
    with farm.firing("BeatSilent", task="timetable"):
        kill_tree(beat)
        valkey.client.hincrbyfloat("indexfarm.beat", "timetable", -700)


def test_outbox_failing_for_a_share_that_is_gone_and_when_nobody_delivers(farm):
    outbox = farm.config.home / "outbox"
    with farm.firing("OutboxFailing"):
        share = outbox.rename(outbox.with_name("away"))
        farm.farm.run("CALM", to="2024-06-14")
    share.rename(outbox)
    farm.farm.run("CALM", to="2024-06-14")
    with farm.firing("OutboxFailing"):
        farm.change(OutboxPosition, publication_id=0)
        farm.change(Publication, published_at=now() - timedelta(minutes=16))
        farm.change(Receiver, known_since=now() - timedelta(days=1))
    seen = metrics(farm.port)
    assert seen["indexfarm_outbox_failing"] == 0 and seen["indexfarm_outbox_owed_indices"] > 0


def test_webhook_failing_for_a_refusal_and_for_a_message_that_waits(farm):
    with farm.firing("WebhookFailing"), farm.database.writing() as session:
        session.add(Notification(id=1, key="hold-1-1", noted_at=now() - timedelta(minutes=6), message={}))
        session.flush()
        session.add(Message(notification_id=1, receiver="webhook", state=MessageState.REFUSED))
    farm.change(Message, state=MessageState.SENT)
    with farm.firing("WebhookFailing"):
        farm.change(Message, state=MessageState.WAITING)
    assert "Is beat running" in farm.doctor("webhook").detail


def test_source_down_for_a_store_that_is_gone_or_unmounted(farm):
    store = farm.config.home / "store"
    with farm.firing("SourceDown", source="store"):
        moved = store.rename(store.with_name("moved"))
    store.mkdir()
    assert metrics(farm.port)["indexfarm_up store"] == 0
    moved.replace(store)
    assert metrics(farm.port)["indexfarm_up store"] == 1


def test_source_down_for_a_broker_that_refuses_writes(farm, valkey):
    with farm.firing("SourceDown", source="broker"):
        valkey.client.config_set("maxmemory", 1)
    valkey.client.config_set("maxmemory", 0)


def test_source_down_for_the_database_and_for_flower_itself(farm):
    def rename_table(old, new):
        with farm.database.writing() as session:
            session.connection().exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")

    with farm.firing("SourceDown", source="database"):
        rename_table("run", "damaged")
    rename_table("damaged", "run")
    assert_fires(farm.folder, "SourceDown", {}, farm.scrape(), {})


def test_each_alert_has_a_test_and_an_answer_and_each_metric_a_meaning(farm):
    tested = re.findall(r'(?:firing\(|assert_fires\(farm.folder, )"(\w+)"', (ROOT / __file__).read_text())
    assert set(tested) == set(ALERTS)
    runbook = (ROOT / "docs" / "how-to/runbook.md").read_text()
    assert [alert for alert in ALERTS if f"`{alert}`" not in runbook] == []
    manual = (ROOT / "docs" / "reference/metrics.md").read_text()
    served = re.findall(r"# TYPE (indexfarm_\w+)", request(farm.port, "/metrics").text)
    assert len(served) > 10 and [name for name in served if f"`{name}`" not in manual] == []
