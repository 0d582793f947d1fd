"""A farm on eight hosts: PostgreSQL and Valkey with a standby each, Sentinels, two workers, and a desk."""

import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg

from tests.support.cluster import TRAPPED, Cluster
from tests.support.command import wait_for
from tests.support.valkey import ReplicatedValkey
from tests.support.webhook import Webhook
from tools.soak.database import POSTGRES_PORT, ReplicatedPostgres
from tools.soak.network import OBSERVER, Host, Network

SETTINGS = {
    "lease_seconds": 3,
    "stall_seconds": 3,
    "server_timeout_seconds": 4,
    "broker_answer_seconds": 3,
    "timetable_seconds": 2,
    "settle_seconds": 0.5,
    "worker_wait_seconds": 300,
}
"""Short limits, so that a fault of a few seconds outlasts them."""


class Deployment:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.network = Network(folder)
        self.database_hosts = [self.network.add_host(f"database {number}") for number in (1, 2)]
        self.broker_hosts = [self.network.add_host(f"broker {number}") for number in (1, 2)]
        self.worker_hosts = [self.network.add_host(f"worker {number}") for number in (1, 2)]
        self.desk = self.network.add_host("desk")
        witness = self.network.add_host("witness")

        self.postgres = ReplicatedPostgres(self.database_hosts, stack)
        self.network.check(self.desk, self.postgres.primary.host, POSTGRES_PORT)
        self._local_url = self.postgres.local_url
        self._observer = None

        places = [{"host": host.address, "launcher": host.launcher} for host in (*self.broker_hosts, witness)]
        self.valkey = stack.enter_context(ReplicatedValkey(folder / "valkey", places[:2], places))
        self.store = folder / "store"
        urls = {"database_url": self._local_url, "broker_url": self.valkey.url, "store_url": str(self.store)}
        self.cluster = stack.enter_context(Cluster(folder / "farm", **urls, **SETTINGS))
        self.outbox = folder / "outbox"
        self.webhook = stack.enter_context(Webhook(OBSERVER))
        self.cluster.command.set(
            database_url=self.postgres.url, outbox=self.outbox, webhook_url=self.webhook.url
        )
        self.cluster.command.environment["no_proxy"] = OBSERVER
        self.workers: dict[Host, subprocess.Popen] = {}
        self.beats: dict[Host, subprocess.Popen] = {}
        self.commands: list[subprocess.Popen] = []

    def start_parts(self) -> None:
        for host in self.worker_hosts:
            self.start_worker(host)
        for host in (self.desk, self.worker_hosts[0]):
            self.start_beat(host)
        wait_for(lambda: len(self.cluster.logged("ready.")) == len(self.workers), "the workers", 600)

    def start_worker(self, host: Host) -> None:
        self.workers[host] = self._start(host, "worker", "-c", 2)

    def start_beat(self, host: Host) -> None:
        self.beats[host] = self._start(host, "beat")

    def start_command(self, *arguments: object) -> subprocess.Popen:
        self.commands = [*self.live_commands(), self._start(self.desk, *arguments)]
        return self.commands[-1]

    def live_commands(self) -> list[subprocess.Popen]:
        return [command for command in self.commands if command.poll() is None]

    def _start(self, host: Host, *arguments: object) -> subprocess.Popen:
        return self.cluster.start(*arguments, program=[*host.launcher, *TRAPPED])

    def require_parts_alive(self) -> None:
        parts = (*self.workers.values(), *self.beats.values())
        ended = [f"{part.log} (status {part.returncode})" for part in parts if part.poll() is not None]
        assert not ended, f"A part ended that was not killed: see {', '.join(ended)}."

    def sql(self, query: str, *values: object) -> list[tuple]:
        """It connects again if PostgreSQL has been restarted, or has failed over."""
        if self._observer:
            with suppress(psycopg.OperationalError):
                return self._observer.execute(query, values or None).fetchall()
        self._observer = psycopg.connect(self._local_url, autocommit=True)
        return self._observer.execute(query, values or None).fetchall()
