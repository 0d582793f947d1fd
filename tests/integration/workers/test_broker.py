"""Brokers that refuse writes, fail over, or are of the wrong kind."""

import re
import ssl
from contextlib import contextmanager

import pytest

from indexfarm import InputError
from indexfarm.runtime.config import Config
from indexfarm.workers.celery_app import create_app
from indexfarm.workers.connection import connection_settings
from indexfarm.workers.monitoring.doctor import examine
from tests.support.cluster import CELERY, INDICES, NO_CLOSES, Cluster, result_of
from tests.support.command import wait_for
from tests.support.valkey import ReplicatedValkey, Valkey, free_port


def doctor_on(url, home):
    (finding,) = examine(Config.load(home=home, broker_url=url), ["broker"])
    return finding


@contextmanager
def read_only(client):
    client.replicaof("127.0.0.1", free_port())
    yield "read only replica"
    client.replicaof("NO", "ONE")


@contextmanager
def full(client):
    client.config_set("maxmemory", 1)
    yield "maxmemory"
    client.config_set("maxmemory", 0)


def test_a_broker_that_refuses_writes_ends_no_part_and_no_command(new_cluster, family, valkey, tmp_path):
    cluster = new_cluster(connect_seconds=0.1, **NO_CLOSES)
    parts = [cluster.start("worker", "-c", 2), cluster.start("beat")]
    cluster.wait_for_workers()
    for refusing in (read_only, full):
        cluster.forget_results()
        cluster.clear_traps()
        cluster.set_trap("hold", "value .*2023-01")
        under_way = cluster.start("run", *INDICES)
        cluster.held_process()
        with refusing(valkey.client) as cause:
            cluster.clear_traps()
            beginning = cluster.start("run", *INDICES)
            finding = doctor_on(valkey.url, tmp_path / "doctor")
            assert finding.state == "problem"
            assert finding.detail.startswith("The broker refuses writes") and cause in finding.detail
            wait_for(lambda: cause in parts[0].log.read_text(), "the worker to be refused")
            wait_for(lambda: cause in parts[1].log.read_text(), "beat to be refused")
            wait_for(lambda: cause in beginning.log.read_text(), "the command to be refused")  # noqa: B023
        assert [result_of(command)["state"] for command in (under_way, beginning)] == ["published"] * 2
        cluster.assert_published_once(family)
    assert [part.poll() for part in parts] == [None, None]
    assert not cluster.logged("Unrecoverable error")


@pytest.fixture(scope="module")
def replicated(tmp_path_factory):
    with ReplicatedValkey(tmp_path_factory.mktemp("sentinel")) as servers:
        yield servers


def test_mistakes_with_sentinels_are_named(replicated, tmp_path):
    assert doctor_on(replicated.url, tmp_path).state == "ok"
    mistakes = {
        replicated.sentinels[0].url: "that of a Sentinel. Write it as sentinel://",
        replicated.url.replace("master_name=farm", "master_name=farn"): "master_name is wrong",
        replicated.url.replace("master_name=farm&", ""): "must name the master",
        replicated.url + "x": "Check sentinel_password",
    }
    for url, words in mistakes.items():
        finding = doctor_on(url, tmp_path)
        assert finding.state == "problem" and words in finding.detail
        assert replicated.sentinel_password not in finding.detail


def test_a_run_outlives_a_failover_and_the_first_sentinel(replicated, family, tmp_path):
    with Cluster(tmp_path, broker_url=replicated.url, **NO_CLOSES) as cluster:
        family.load_into(cluster.farm)
        worker = cluster.start("worker", "-c", 2)
        cluster.set_trap("hold", "value .*2023-01")
        command = cluster.start("run", *INDICES)
        cluster.held_process()
        old = replicated.master()
        old.stop()
        replicated.sentinels[0].stop()
        cluster.clear_traps()
        assert result_of(command)["state"] == "published"
        cluster.assert_published_once(family)
        assert replicated.master() is not old and worker.poll() is None

        # What Flower shows of a worker's settings.
        shown = wait_for(lambda: cluster.app.control.inspect(limit=1).conf(), "the worker's settings")
        said = repr(shown) + worker.log.read_text() + command.log.read_text()
        assert old.password not in said and replicated.sentinel_password not in said


def test_redis_cluster_is_refused(tmp_path):
    with (
        Valkey(tmp_path / "node", "cluster-enabled yes", f"cluster-port {free_port()}") as node,
        Cluster(tmp_path, broker_url=node.url) as cluster,
    ):
        for url in (node.url, node.url.replace("/0", "/1"), node.url.replace("redis:", "rediscluster:")):
            assert "Redis Cluster, which is not supported" in doctor_on(url, tmp_path / "home").detail
        workers = {2: cluster.start("worker"), 1: cluster.start("worker", program=CELERY)}
        for status, worker in workers.items():
            assert worker.wait(120) == status
            assert "Redis Cluster, which is not supported" in " ".join(worker.log.read_text().split())


@pytest.mark.parametrize(
    "url",
    [
        "sentinel://:a%40b@one,two:5000/3?master_name=farm",
        "sentinel://:a%40b@one:26379/3;sentinel://:a%40b@two:5000/3?master_name=farm",
        "sentinel://:a%40b@one/3?master_name=farm;sentinel://two:5000",
    ],
)
def test_sentinels_are_listed_with_commas_or_as_in_celery(url):
    settings = connection_settings(url, 6)
    assert settings["broker_url"] == "sentinel://:a%40b@one:26379/3;sentinel://:a%40b@two:5000/3"
    assert settings["broker_transport_options"]["master_name"] == "farm"


def test_tls_to_sentinels_checks_certificates():
    app = create_app("sentinels://localhost?master_name=farm&ssl_ca_certs=/ca.pem")
    checked = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_ca_certs": "/ca.pem"}
    pool = app.backend.client.connection_pool
    (sentinel,) = pool.sentinel_manager.sentinels
    for connections in (pool, sentinel.connection_pool):
        assert "SSL" in connections.connection_class.__name__
        assert checked.items() <= connections.connection_kwargs.items()
    assert app.conf.broker_use_ssl == checked


@pytest.mark.parametrize("hosts", ["one:x", "one,,two", "one:1/a"])
def test_a_wrong_list_of_sentinels_is_refused(hosts):
    with pytest.raises(InputError, match=re.escape("not of the form sentinel://")):
        connection_settings(f"sentinel://{hosts}?master_name=farm", 6)
