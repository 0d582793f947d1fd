"""The compose file's own commands, settings and health checks, as processes: no Docker engine is needed.

Only what a container would supply is replaced: host names, ports, mounted folders and the servers' binaries.
"""

import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from indexfarm.runtime.config import Config
from indexfarm.workers.processes.valkey import valkey_binary
from tests.support.cluster import Cluster, kill_tree
from tests.support.command import wait_for
from tests.support.shared import ROOT
from tests.support.valkey import free_port
from tests.support.web import metrics, request

pytestmark = pytest.mark.long

DOCKER = ROOT / "docker"
TEXT = (DOCKER / "compose.yaml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]
POOLS = ("screening", "calculation", "publishing")
PASSWORDS = {f"{name}_PASSWORD": secrets.token_hex(16) for name in ("POSTGRES", "REDIS", "FLOWER")}


ENV_FILE = PASSWORDS | {"OUTBOX": "./clients"}
SET_BY_THE_FILE = {"home", "database_url", "broker_url", "store_url", "inbox", "serve_commands"}
SET_BY_THE_FILE |= {"flower_address", "flower_port", "flower_basic_auth", "api_address", "api_port"}


def interpolated(text):
    """As Compose does it, given ENV_FILE."""

    def value(match):
        name, sign, other = match.groups()
        return (other if name in ENV_FILE else "") if sign == "+" else ENV_FILE.get(name, other)

    for _ in ("inner", "outer"):
        text = re.sub(r"\$\{(\w+):([?+-])([^{}]*)\}", value, text)
    return text.replace("$$", "$")


@pytest.fixture
def configured(tmp_path):
    """Gives the services as Compose itself reads them, with these lines in `.env`."""
    compose = shutil.which("docker-compose")
    if not compose and not os.environ.get("CI"):
        pytest.skip("needs docker-compose")
    if subprocess.check_output([compose, "version", "--short"], text=True).startswith("1."):
        pytest.skip("needs docker-compose 2 or later")
    shutil.copy(DOCKER / "compose.yaml", tmp_path)

    def read(**lines):
        (tmp_path / ".env").write_text("".join(f"{name}={value}\n" for name, value in lines.items()))
        command = [compose, "config", "--format", "json"]
        done = subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return {name: one for name, one in json.loads(done.stdout)["services"].items() if "build" in one}

    return read


class Host(Cluster):
    def __init__(self, folder, database_url):
        redis_port, self.flower_port = free_port(), free_port()
        self.api_port = free_port()
        super().__init__(folder, database_url=database_url, store_url=str(folder / "data" / "store"))
        self.command.environment = {
            name: value for name, value in self.command.environment.items() if "INDEXFARM" not in name
        }
        self._local = {
            "postgresql://farm@postgres/farm": database_url,
            "@redis:6379": f"@127.0.0.1:{redis_port}",
            "/data/": f"{folder}/data/",
            "0.0.0.0": "127.0.0.1",
            "5555": str(self.flower_port),
            "8000": str(self.api_port),
        }
        (folder / "data" / "inbox").mkdir(parents=True)
        (folder / "bin").mkdir()
        server = f'exec {shlex.quote(str(valkey_binary()))} "$@" --bind 127.0.0.1 --port {redis_port}'
        for name, script in {"redis-server": server, "hostname": 'echo "$SERVICE"'}.items():
            (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / "bin" / name).chmod(0o755)

    def run_in(self, service, words):
        def here(text):
            text = re.sub("|".join(map(re.escape, self._local)), lambda found: self._local[found[0]], text)
            return interpolated(text).replace("%h", service)

        settings = {name: here(value) for name, value in SERVICES[service]["environment"].items() if value}
        path = os.pathsep.join([str(self.folder / "bin"), str(Path(sys.executable).parent), os.defpath])
        own = {"PATH": path, "SERVICE": service, "INDEXFARM_HOME": self.folder / service}
        # The first argument names the log.
        program = ["sh", "-c", 'exec "$@"']
        return self.start(service, *map(here, words), program=program, **settings, **own)

    def up(self, service):
        return self.run_in(service, SERVICES[service]["command"])

    def is_healthy(self, service):
        kind, *words = SERVICES[service]["healthcheck"]["test"]
        return self.run_in(service, ["sh", "-c", *words] if kind == "CMD-SHELL" else words).wait(120) == 0


@pytest.fixture
def host(tmp_path, postgres):
    with Host(tmp_path, postgres.new_database()) as started:
        yield started


def test_its_services_load_the_inbox_publish_and_pass_their_health_checks(host, family):
    host.up("redis")
    assert host.up("migrate").wait(120) == 0
    assert not host.is_healthy("beat")
    family.define_in(host.farm)
    for path in family.files:
        shutil.copy(path, host.folder / "data" / "inbox")
    parts = {name: host.up(name) for name in (*POOLS, "beat", "flower", "api")}
    host.assert_published_once(family)
    for name in parts:
        wait_for(lambda name=name: host.is_healthy(name), f"{name} to be healthy")
    wait_for(lambda: list(host.folder.glob("data/outbox/HEDGED/*/manifest.json")), "the delivery")
    assert request(host.flower_port, "/metrics").status == 401
    seen = metrics(host.flower_port, f"operator:{PASSWORDS['FLOWER_PASSWORD']}")
    assert seen["indexfarm_steps_computed_total"] > 0 and seen["indexfarm_up broker"] == 1
    bearer = f"Bearer {host.farm.add_user('fund', 'client', indices=['HEDGED'])}"
    listed = json.loads(request(host.api_port, "/v1/indices", Authorization=bearer).text)
    assert [index["id"] for index in listed] == ["HEDGED"]

    kill_tree(parts["flower"])
    assert not host.is_healthy("flower")
    said = "".join(path.read_text() for kind in ("log", "out") for path in host.folder.glob(f"*.{kind}"))
    assert [name for name, password in PASSWORDS.items() if password in said] == []


def test_every_setting_in_the_env_file_reaches_every_part(configured):
    """A new setting needs a line in the file's `x-settings`."""
    given = {
        f"INDEXFARM_{name.upper()}": f"my {name}" for name in Config.model_fields.keys() - SET_BY_THE_FILE
    }
    given["AWS_ACCESS_KEY_ID"] = "made-up"
    for service in configured(**PASSWORDS, **given).values():
        assert {name: service["environment"].get(name) for name in given} == given


@pytest.mark.parametrize("outbox", [None, "/mnt/clients"])
def test_every_part_has_the_outbox_and_a_folder_of_the_host_switches_it_on(configured, outbox):
    lines = {"WEBHOOK_URL": "https://desk.example/"} | ({"OUTBOX": outbox} if outbox else {})
    for service in configured(**PASSWORDS, **lines).values():
        (volume,) = (volume for volume in service["volumes"] if volume["target"] == "/data/outbox")
        settings = service["environment"]
        assert volume["source"] == (outbox or "outbox")
        assert settings["INDEXFARM_OUTBOX"] == ("/data/outbox" if outbox else "")
        assert settings["INDEXFARM_WEBHOOK_URL"] == "https://desk.example/"
        assert settings.get("AWS_ACCESS_KEY_ID") is None


def test_it_has_no_default_password_no_root_and_its_ports_on_loopback():
    assert set(re.findall(r"\$\{(\w*PASSWORD)(.?.?)", TEXT)) == {(name, ":?") for name in PASSWORDS}
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:5555:5555", "127.0.0.1:8000:8000"]
    assert [name for name, service in SERVICES.items() if "healthcheck" not in service] == ["migrate"]
    assert re.findall(r"^USER (.*)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE) == ["10001"]
