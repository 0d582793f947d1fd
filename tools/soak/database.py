"""PostgreSQL on two hosts: a primary, and a synchronous standby that can take its place."""

import shutil
import subprocess
from contextlib import ExitStack

import psutil

from tests.support.command import wait_for
from tests.support.postgres import Postgres
from tools.soak.network import SUBNET, Host

POSTGRES_PORT = 5432
_REPLICATING = {
    "synchronous_standby_names": "*",
    "wal_keep_size": "256MB",
    "wal_retrieve_retry_interval": "200ms",
}


class HostedPostgres(Postgres):
    """The soak reaches it through its unix socket, which no fault of the network touches."""

    def __init__(self, host: Host) -> None:
        super().__init__()
        self.host = host
        with (self.folder / "data" / "pg_hba.conf").open("a") as access:
            print(f"host all all {SUBNET}.0/24 trust\nhost replication all {SUBNET}.0/24 trust", file=access)
        with (self.folder / "data" / "postgresql.conf").open("a") as settings:
            settings.writelines(f"{name} = '{value}'\n" for name, value in _REPLICATING.items())

    def start(self) -> None:
        server = self._on_its_host("postgres", "-D", "data", "-k", self.folder, "-h", self.host.address, "-F")
        self._server = subprocess.Popen(server, cwd=self.folder, stderr=subprocess.DEVNULL)
        wait_for(self._answers, "PostgreSQL")

    def follow(self, primary: "HostedPostgres") -> None:
        """Starts afresh, from a copy of it."""
        shutil.rmtree(self.folder / "data")
        source = ("-h", primary.folder, "-U", "farm")  # Past the network, whose faults may go on meanwhile.
        copy = self._on_its_host("pg_basebackup", *source, "-D", "data", "-R", "-N", "-c", "fast")
        subprocess.run(copy, cwd=self.folder, check=True)
        with (self.folder / "data" / "postgresql.auto.conf").open("a") as settings:
            print(f"primary_conninfo = 'host={primary.host.address} user=farm'", file=settings)
        self.start()

    def ask(self, query: str) -> object:
        with self._connect() as connection:
            return connection.execute(query).fetchone()[0]

    @property
    def process(self) -> psutil.Process:
        return psutil.Process(self._server.pid)

    def _on_its_host(self, program: str, *arguments: object) -> list[str]:
        user = ("--setuid", self._user["user"], "--setgid", self._user["group"])
        return list(map(str, (*self.host.launcher, *user, self._binaries / program, *arguments)))


class ReplicatedPostgres:
    """A commit always waits for the standby, so the farm stands still while there is none."""

    def __init__(self, hosts: list[Host], stack: ExitStack) -> None:
        self.hosts = hosts
        self.primary, self.standby = map(HostedPostgres, hosts)
        self.primary.start()
        stack.callback(self.primary.remove)
        self._attach_standby()
        stack.callback(self.standby.remove)
        name = self.primary.new_database().partition("?")[0].rpartition("/")[2]
        self.url = f"postgresql://farm@{','.join(host.address for host in hosts)}/{name}"
        folders = f"{self.primary.folder},{self.standby.folder}"
        self.local_url = f"postgresql://farm@/{name}?host={folders}&target_session_attrs=read-write"

    def can_fail_over(self) -> bool:
        return bool(self.primary.ask("SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'"))

    def promote(self) -> None:
        assert self.standby.ask("SELECT pg_promote()"), "The standby was not promoted."
        self.primary, self.standby = self.standby, self.primary

    def replace_standby(self) -> None:
        """The former primary may have commits that nobody was told of, so it cannot just follow."""
        self.standby.stop()
        self._attach_standby()

    def _attach_standby(self) -> None:
        self.standby.follow(self.primary)
        wait_for(self.can_fail_over, "the standby")
