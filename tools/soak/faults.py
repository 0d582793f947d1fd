"""The faults. Each strikes on entry and is mended on exit, as a service manager or an operator would."""

import os
import random
import signal
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import redis

from tests.support.cluster import INDICES, kill_tree
from tests.support.valkey import MASTER_NAME, Valkey
from tools.soak.database import POSTGRES_PORT
from tools.soak.deployment import Deployment
from tools.soak.network import Host

_FAILOVER_SECONDS = 15
_ACKNOWLEDGED = """
    SELECT 'version', id FROM data_version UNION ALL SELECT 'publication', id FROM publication
    UNION ALL SELECT 'run', id FROM run UNION ALL SELECT 'decision', id FROM audit_event
"""


class NoTargetError(Exception):
    """There is nothing to strike just now."""


@dataclass
class Scene:
    farm: Deployment
    chance: random.Random
    seen: Counter
    until_the_end: ExitStack
    """For what is not mended before the work in hand is done."""
    publisher: int | None = None
    """The process that is in its publishing transaction. If there is one, it is the target."""

    def busy_process(self) -> tuple[Host, psutil.Process]:
        """A process of a pool that is in a step or is publishing, and its host."""
        if self.publisher:
            busy = {self.publisher}
        else:
            claims = self.farm.sql("SELECT worker FROM run_step WHERE state = 'running'")
            busy = {int(worker.split(":")[1]) for (worker,) in claims}
        for host, worker in self.farm.workers.items():
            for child in psutil.Process(worker.pid).children():
                if child.pid in busy and child.status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED):
                    return host, child
        raise NoTargetError

    def client_host(self) -> Host:
        """That of a busy worker, more often than not."""
        with suppress(NoTargetError):
            if self.publisher or self.chance.random() < 0.7:
                return self.busy_process()[0]
        return self.chance.choice([*self.farm.worker_hosts, self.farm.desk])

    def master(self) -> Valkey:
        """Only when the brokers have recovered from the last fault, so that they can fail over."""
        with suppress(redis.RedisError):
            if self.farm.valkey.can_fail_over():
                return self.farm.valkey.master()
        raise NoTargetError

    @contextmanager
    def losing_nothing(self) -> Iterator[Callable[[], None]]:
        """Around a promotion. Yields a function to call as the primary goes: all it has shown must last."""
        if not self.farm.postgres.can_fail_over():
            raise NoTargetError
        shown: set[tuple] = set()
        yield lambda: shown.update(self.farm.sql(_ACKNOWLEDGED))
        self.farm.postgres.replace_standby()
        lost = shown - set(self.farm.sql(_ACKNOWLEDGED))
        assert not lost, f"The promoted standby lacks what was acknowledged: {sorted(lost)}."
        self.seen["standbys promoted"] += 1

    def others_than(self, host: Host) -> list[Host]:
        return [other for other in self.farm.network.hosts if other is not host]

    def host_of(self, server: Valkey) -> Host:
        return next(host for host in self.farm.broker_hosts if host.address == server.host)

    def wait_for_failover(self, old: Valkey) -> None:
        """Sentinels may give one up, and that is a fault too."""
        deadline = time.monotonic() + _FAILOVER_SECONDS
        while self.farm.valkey.master() is old and time.monotonic() < deadline:
            time.sleep(0.2)
        has_moved = self.farm.valkey.master() is not old
        self.seen["failovers completed" if has_moved else "failovers that the Sentinels gave up"] += 1


@dataclass(frozen=True)
class Fault:
    strike: Callable[[Scene], AbstractContextManager[None]]
    victim: str
    """Faults overlap only if their victims differ."""


FAULTS: dict[str, Fault] = {}


def fault(victim: str) -> Callable[[Callable[[Scene], Iterator[None]]], None]:
    def register(function: Callable[[Scene], Iterator[None]]) -> None:
        FAULTS[function.__name__] = Fault(contextmanager(function), victim)

    return register


@contextmanager
def _frozen(parent: int) -> Iterator[None]:
    """The process and all its children."""
    pids = [parent, *(child.pid for child in psutil.Process(parent).children())]
    _signal(pids, signal.SIGSTOP)
    try:
        yield
    finally:
        _signal(pids, signal.SIGCONT)


def _signal(pids: list[int], number: int) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


@fault("worker")
def process_killed(scene):
    _, process = scene.busy_process()
    process.kill()
    yield


@fault("worker")
def process_frozen_for_good(scene):
    _, process = scene.busy_process()
    process.suspend()
    yield


@fault("worker")
def worker_killed(scene):
    host, _ = scene.busy_process()
    kill_tree(scene.farm.workers[host])
    yield
    scene.farm.start_worker(host)


@fault("worker")
def worker_frozen(scene):
    host, _ = scene.busy_process()
    with _frozen(scene.farm.workers[host].pid):
        yield


@fault("desk")
def beat_killed(scene):
    host = scene.chance.choice(list(scene.farm.beats))
    kill_tree(scene.farm.beats[host])
    yield
    scene.farm.start_beat(host)


@fault("desk")
def beat_frozen(scene):
    with _frozen(scene.chance.choice(list(scene.farm.beats.values())).pid):
        yield


@fault("desk")
def command_killed(scene):
    commands = scene.farm.live_commands()
    if not commands:
        raise NoTargetError
    kill_tree(scene.chance.choice(commands))
    yield


@fault("broker")
def failover_after_a_crash(scene):
    master = scene.master()
    master.stop()
    yield
    scene.wait_for_failover(master)
    master.start()


@fault("broker")
def failover_after_a_partition(scene):
    master = scene.master()
    host = scene.host_of(master)
    with scene.farm.network.cut(host, scene.others_than(host)):
        yield
        scene.wait_for_failover(master)


@fault("broker")
def failover_on_request(scene):
    master = scene.master()
    try:
        scene.farm.valkey.sentinels[-1].client.execute_command("SENTINEL", "FAILOVER", MASTER_NAME)
    except redis.ResponseError:
        raise NoTargetError from None
    yield
    scene.wait_for_failover(master)


@fault("broker")
def sentinel_killed(scene):
    sentinel = scene.chance.choice(scene.farm.valkey.sentinels)
    sentinel.stop()
    yield
    sentinel.start()


@fault("broker")
def broker_frozen(scene):
    with _frozen(scene.master().process.pid):
        yield


@fault("broker")
def broker_emptied(scene):
    """With its connections closed, as after a restart without its data."""
    client = scene.master().client
    client.flushall()
    client.client_kill_filter(_type="normal", skipme=True)
    yield


@fault("broker")
def broker_full(scene):
    client = scene.master().client
    client.config_set("maxmemory", 1)
    yield
    client.config_set("maxmemory", 0)


@fault("messages")
def messages_doubled(scene):
    scene.farm.cluster.set_trap("twice")
    yield
    (scene.farm.cluster.traps / "twice").unlink()


@fault("database")
def database_crashed(scene):
    scene.farm.postgres.primary.stop()
    yield
    scene.farm.postgres.primary.start()


@fault("database")
def database_frozen(scene):
    with _frozen(scene.farm.postgres.primary.process.pid):
        yield


@fault("database")
def standby_promoted_after_a_crash(scene):
    postgres = scene.farm.postgres
    with scene.losing_nothing() as note_what_is_shown:
        note_what_is_shown()
        postgres.primary.stop()
        yield
        postgres.promote()


@fault("database")
def standby_promoted_after_a_partition(scene):
    """The old primary is alive until it is fenced, and its clients' connections just fall silent."""
    postgres = scene.farm.postgres
    host = postgres.primary.host
    with scene.losing_nothing() as note_what_is_shown, scene.farm.network.cut(host, scene.others_than(host)):
        yield
        note_what_is_shown()
        postgres.promote()
        postgres.standby.stop()


@fault("database")
def standby_promoted_after_it_was_cut_off(scene):
    """Commits meanwhile reach the primary's log alone, and are lost. An asynchronous standby fails this."""
    postgres = scene.farm.postgres
    link = scene.farm.network.cut(postgres.standby.host, [postgres.primary.host])
    with scene.losing_nothing() as note_what_is_shown, link:
        yield
        note_what_is_shown()
        postgres.primary.stop()
        postgres.promote()


@contextmanager
def _unmounted(folder: Path) -> Iterator[None]:
    """Its mount point stays behind, empty."""
    volume = folder.rename(folder.with_name(f"{folder.name} volume"))
    folder.mkdir()
    yield
    # A write that was under way may have landed there. Mounting hides it, so it must not have counted.
    folder.rename(folder.with_name(f"hidden{time.monotonic_ns()}"))
    volume.rename(folder)


@fault("store")
def store_unmounted(scene):
    with _unmounted(scene.farm.store):
        yield


@fault("outbox")
def outbox_unmounted(scene):
    with _unmounted(scene.farm.outbox):
        yield


@fault("outbox")
def outbox_folder_unusable(scene):
    """Of one index. The link leads nowhere."""
    folder = scene.farm.outbox / scene.chance.choice(INDICES)
    try:
        folder.rmdir()
        folder.symlink_to("nowhere")
    except OSError:  # A delivery has just come.
        raise NoTargetError from None
    yield
    folder.unlink()


@fault("webhook")
def webhook_failing(scene):
    """The next messages are not taken, whenever they come."""
    if scene.farm.sql("SELECT 1 FROM message WHERE state = 'refused' AND refusals > 2"):
        raise NoTargetError  # Its pauses double, and would soon pass for a hang.
    scene.farm.webhook.headers = scene.chance.choice([{}, {"Retry-After": "2"}])
    scene.farm.webhook.next_statuses = scene.chance.sample([400, 404, 429, 500, 503], 2)
    yield


@fault("webhook")
def webhook_silent(scene):
    scene.farm.webhook.may_answer.clear()
    yield
    scene.farm.webhook.may_answer.set()


@fault("link")
def link_to_database_cut(scene):
    with scene.farm.network.cut(scene.client_host(), scene.farm.database_hosts):
        yield


@fault("link")
def link_to_broker_cut(scene):
    with scene.farm.network.cut(scene.client_host(), scene.farm.broker_hosts):
        yield


@fault("link")
def host_cut_off(scene):
    host = scene.client_host()
    with scene.farm.network.cut(host, scene.others_than(host)):
        yield


@fault("delay")
def link_delayed(scene):
    host = scene.chance.choice([scene.client_host(), *scene.farm.database_hosts, *scene.farm.broker_hosts])
    with scene.farm.network.delayed(host):
        yield


@fault("link")
def database_connections_silent(scene):
    _silence(scene, POSTGRES_PORT)
    yield


@fault("link")
def broker_connections_silent(scene):
    _silence(scene, scene.master().port)
    yield


def _silence(scene: Scene, port: int) -> None:
    """As when a firewall forgets them: a host's open connections carry nothing more, while new ones work."""
    host = scene.client_host()
    ports = ", ".join(map(str, host.connections_to(port)))
    if not ports:
        raise NoTargetError
    incoming = f"tcp sport {port} tcp dport {{ {ports} }}"
    outgoing = f"tcp dport {port} tcp sport {{ {ports} }}"
    scene.until_the_end.enter_context(host.dropping(f"silent{time.monotonic_ns()}", incoming, outgoing))
