"""Valkey servers of the tests' own, on loopback, with a password."""

import secrets
import shutil
import socket
import subprocess

import redis

from indexfarm.workers.processes.valkey import valkey_binary
from tests.support.command import wait_for

MASTER_NAME = "farm"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Valkey:
    """`launcher` goes before the command, to start it in the network namespace that has `host`."""

    arguments = ()

    def __init__(self, folder, *settings, password=None, host="127.0.0.1", launcher=()):
        self.folder = folder
        self.host = host
        self.port = free_port()
        self.password = password or secrets.token_hex(8)
        self.url = f"redis://:{self.password}@{host}:{self.port}/0"
        self.client = redis.Redis(host, self.port, password=self.password, socket_timeout=10, retry=None)
        self.settings = list(settings)
        self.process = None
        self._launcher = launcher

    def start(self, *, empty=False):
        """It keeps its own changes to its settings, such as whose replica it is."""
        if empty:
            shutil.rmtree(self.folder / "appendonlydir")
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / "valkey.conf").exists():
            settings = [f"bind {self.host}", f"port {self.port}", f"requirepass {self.password}"]
            (self.folder / "valkey.conf").write_text("\n".join(settings + self._more_settings()))
        command = [*self._launcher, valkey_binary(), "./valkey.conf", *self.arguments]
        with (self.folder / "valkey.log").open("a") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log)
        wait_for(self._answers, "Valkey")
        return self

    def stop(self):
        """At once, as in a crash."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def _more_settings(self):
        return ["unixsocket broker.sock", "appendonly yes", 'save ""', *self.settings]

    def _answers(self):
        try:
            return self.client.ping()
        except redis.RedisError:
            return False


class Sentinel(Valkey):
    arguments = ("--sentinel",)

    def _more_settings(self):
        return self.settings


class ReplicatedValkey:
    """A master and a replica, watched by Sentinels. Each place is a `host` and a `launcher`."""

    def __init__(self, folder, server_places=({}, {}), sentinel_places=({}, {}, {})):
        password = secrets.token_hex(8)
        replicating = (f"masterauth {password}", "repl-diskless-sync-delay 0")
        self.servers = [
            Valkey(folder / f"server{number}", *replicating, password=password, **place)
            for number, place in enumerate(server_places)
        ]
        master, replica = self.servers
        replica.settings.append(f"replicaof {master.host} {master.port}")
        majority = len(sentinel_places) // 2 + 1
        watching = (
            f"sentinel monitor {MASTER_NAME} {master.host} {master.port} {majority}",
            f"sentinel auth-pass {MASTER_NAME} {password}",
            f"sentinel down-after-milliseconds {MASTER_NAME} 1500",
            f"sentinel failover-timeout {MASTER_NAME} 4000",
        )
        self.sentinel_password = secrets.token_hex(8)
        self.sentinels = [
            Sentinel(folder / f"sentinel{number}", *watching, password=self.sentinel_password, **place)
            for number, place in enumerate(sentinel_places)
        ]
        hosts = ",".join(f"{sentinel.host}:{sentinel.port}" for sentinel in self.sentinels)
        options = f"master_name={MASTER_NAME}&sentinel_password={self.sentinel_password}"
        self.url = f"sentinel://:{password}@{hosts}/0?{options}"

    def __enter__(self):
        try:
            for server in self.servers:
                server.start()
            wait_for(self._is_replicating, "the replica")
            for sentinel in self.sentinels:
                sentinel.start()
            wait_for(self.can_fail_over, "the Sentinels")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for server in (*self.sentinels, *self.servers):
            server.stop()

    def master(self):
        """The one that the last Sentinel names."""
        port = self.sentinels[-1].client.sentinel_masters()[MASTER_NAME]["port"]
        return next(server for server in self.servers if server.port == port)

    def can_fail_over(self):
        views = [sentinel.client.sentinel_masters()[MASTER_NAME] for sentinel in self.sentinels]
        are_agreed = len({view["port"] for view in views}) == 1
        know_all = all(view["num-other-sentinels"] == len(views) - 1 and view["num-slaves"] for view in views)
        return are_agreed and know_all and self._is_replicating()

    def _is_replicating(self):
        links = [server.client.info("replication").get("master_link_status") for server in self.servers]
        return links.count("up") == 1
