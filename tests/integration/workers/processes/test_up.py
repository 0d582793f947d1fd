"""`indexfarm up`, and the embedded farm behind the Python API."""

import json
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.cluster import INDICES, NO_CLOSES, Cluster, listening_on, result_of, survivors
from tests.support.command import Command, wait_for
from tests.support.valkey import free_port
from tests.support.web import request


class OneMachine(Cluster):
    def bring_up(self):
        self.port = free_port()
        self.up = self.start("up", "--workers", 1, "--flower-port", self.port)
        wait_for(lambda: self.up.out.read_text() or self.up.poll() is not None, "Flower's address")
        assert self.up.poll() is None, self.up.log.read_text()
        url = (self.config.home / "farm" / "broker.url").read_text().strip()
        self.socket = Path(url.removeprefix("redis+socket://"))

    def descendants(self):
        return psutil.Process(self.up.pid).children(recursive=True)

    def parts(self):
        """Each is the child of a guard."""
        return [part for guard in psutil.Process(self.up.pid).children() for part in guard.children()]


@pytest.fixture(scope="module")
def shared_machine(tmp_path_factory, family):
    with OneMachine(tmp_path_factory.mktemp("up"), **NO_CLOSES) as machine:
        family.load_into(machine.farm)
        machine.up = None
        yield machine


@pytest.fixture
def machine(shared_machine):
    if shared_machine.up is None or shared_machine.up.poll() is not None:
        shared_machine.bring_up()
    return shared_machine


def test_it_prints_flowers_address_once_flower_answers(machine):
    assert machine.up.out.read_text() == f"Flower: http://127.0.0.1:{machine.port}\n"
    assert request(machine.port, "/").status == 200


def test_a_second_approver_that_it_is_started_with_binds_every_other_shell(tmp_path):
    with OneMachine(tmp_path, second_approver=True, **NO_CLOSES) as strict:
        strict.bring_up()
        second_approver, _ = Command(strict.config.home).rows("policy")
    assert (second_approver["value"], second_approver["recorded"]) == ("true", "true")


def test_only_this_machine_reaches_flower_and_only_the_owner_the_broker(machine):
    assert listening_on(machine.descendants()) == {("127.0.0.1", machine.port)}
    assert machine.socket.is_socket()
    for path in (machine.socket, machine.socket.parent, machine.config.home / "farm"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o700


def test_a_second_farm_in_the_workspace_is_refused(machine):
    assert "already running" in machine.command("up", "--flower-port", free_port(), status=1).stderr


def test_a_port_that_is_taken_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refusal = Command(tmp_path)("up", "--flower-port", port, status=1).stderr
    assert f"Flower cannot listen on port {port}" in refusal


def test_every_part_that_dies_or_freezes_comes_back_and_a_run_uses_them(machine, family):
    parts = machine.parts()
    before = machine.descendants()
    assert len(parts) == 6
    parts[-1].suspend()
    for part in parts[:-1]:
        part.kill()
    wait_for(lambda: not survivors(before), "the children of the parts to end")
    wait_for(lambda: request(machine.port, "/healthcheck"), "Flower")
    wait_for(lambda: machine.command.start("doctor", "workers", "beat", "--strict").wait() == 0, "the rest")
    restarted = {line["part"] for line in machine.logged("part stopped")}
    assert restarted == {"broker", "calculation", "publishing", "beat", "flower", "commands"}

    result_of(machine.start("run", *INDICES))
    machine.assert_published_once(family)
    workers = {int(name.split(":")[1]) for (name,) in machine.sql("SELECT worker FROM run_step")}
    assert workers < {process.pid for process in machine.descendants()}

    def shown():
        return json.loads(request(machine.port, "/api/tasks?state=SUCCESS").text).values()

    wait_for(lambda: "indexfarm.publish" in {task["name"] for task in shown()}, "Flower to show the run")


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_it_leaves_nothing_behind(machine, stop):
    processes = machine.descendants()
    machine.up.send_signal(stop)
    status = machine.up.wait(120)
    if stop == signal.SIGKILL:
        wait_for(lambda: not survivors(processes), "the parts to notice")
    else:
        assert status == 0
    assert survivors(processes) == []
    assert not machine.socket.parent.exists()
    assert request(machine.port, "/") is None
    assert "Traceback" not in machine.up.log.read_text()


TWO_RUNS = """
import gc
from indexfarm import Farm

for full in (False, True):
    print(Farm(workers=1).run("WORLD", to="2023-01-31", full=full).state)
    gc.collect()
"""


def test_a_program_that_outlives_its_embedded_farms_hears_no_more_of_them(tmp_path, family):
    with Cluster(tmp_path) as cluster:
        family.load_into(cluster.farm)
        ended = subprocess.run(
            [sys.executable, "-c", TWO_RUNS], env=cluster.command.environment, capture_output=True, text=True
        )
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "published\npublished\n", "")
