"""Hosts in network namespaces of their own, on a bridge that leads nowhere else."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.command import wait_for

SUBNET = "192.0.2"
"""Reserved for documentation, so that it is no real machine's."""
DELAY_MILLISECONDS = 40
JITTER_MILLISECONDS = 20

OBSERVER = f"{SUBNET}.1"


def _run(*command: object, script: str | None = None) -> str:
    words = list(map(str, command))
    return subprocess.run(words, input=script, text=True, check=True, stdout=subprocess.PIPE).stdout


def _ip(*lines: str, launcher: tuple[str, ...] = ()) -> None:
    _run(*launcher, "ip", "-batch", "-", script="\n".join(lines) + "\n")


class Host:
    def __init__(self, name: str, number: int) -> None:
        self.name = name
        self.address = f"{SUBNET}.{number}"
        self.link = f"link{number}"
        holder = subprocess.Popen(["unshare", "--net", "sleep", "infinity"])
        namespace = Path(f"/proc/{holder.pid}/ns/net")
        wait_for(lambda: namespace.readlink() != Path("/proc/self/ns/net").readlink(), "a namespace")
        self.launcher = ("nsenter", f"--net={namespace}")
        _ip(
            f"link add name {self.link} type veth peer name eth0 netns {holder.pid}",
            f"link set dev {self.link} master farm up",
        )
        _ip(
            f"address add {self.address}/24 dev eth0",
            "link set dev eth0 up",
            "link set dev lo up",
            launcher=self.launcher,
        )

    def connections_to(self, port: int) -> list[int]:
        """The local ports of this host's open connections to a port of any other."""
        lines = _run(*self.launcher, "ss", "-Htn", "state", "established", f"dport = :{port}").splitlines()
        return [int(line.split()[2].rpartition(":")[2]) for line in lines]

    @contextmanager
    def dropping(self, name: str, incoming: str, outgoing: str) -> Iterator[None]:
        """Packets that match vanish, and neither side is told."""
        rules = f"""
            table ip {name} {{
                chain incoming {{ type filter hook input priority 0; {incoming} drop; }}
                chain outgoing {{ type filter hook output priority 0; {outgoing} drop; }}
            }}
        """
        _run(*self.launcher, "nft", "-f", "-", script=rules)
        try:
            yield
        finally:
            _run(*self.launcher, "nft", "delete", "table", "ip", name)


class Network:
    """The soak itself sits on the bridge. No cut separates it from a host, so that it can always watch."""

    def __init__(self, folder: Path) -> None:
        if [name for _, name in socket.if_nameindex()] != ["lo"]:
            raise SystemExit("A seed needs an empty network namespace. Start it with `python -m tools.soak`.")
        _ip(
            "link set dev lo up",
            "link add name farm up type bridge",
            f"address add {OBSERVER}/24 dev farm",
        )
        self.hosts: list[Host] = []
        self._start_delay_line(folder)

    def add_host(self, name: str) -> Host:
        self.hosts.append(Host(name, 10 + len(self.hosts)))
        return self.hosts[-1]

    def _start_delay_line(self, folder: Path) -> None:
        """A second bridge, joined to the first through wirefilter, which needs no netem in the kernel."""
        _ip(
            "link add name far up type bridge",
            "tuntap add dev far_end mode tap",
            "tuntap add dev near_end mode tap",
            "link set dev far_end master far up",
            "link set dev near_end master farm up",
        )
        hub = folder / "hub"
        delay = f"{DELAY_MILLISECONDS}+{JITTER_MILLISECONDS}"
        with (folder / "delay.txt").open("w") as log:
            quiet = {"stdout": log, "stderr": log}
            subprocess.run(["vde_switch", "--daemon", "--hub", "--tap", "far_end", "--sock", hub], **quiet)
            never_ending, _ = os.pipe()
            subprocess.Popen(
                ["wirefilter", "-v", f"{hub}:tap://near_end", "-d", delay], stdin=never_ending, **quiet
            )

    @contextmanager
    def delayed(self, host: Host) -> Iterator[None]:
        """All that the host sends or receives."""
        self._move(host, "far")
        try:
            yield
        finally:
            self._move(host, "farm")

    def _move(self, host: Host, bridge: str) -> None:
        forgetting = (f"link set dev {name} type bridge fdb_flush" for name in ("farm", "far"))
        _ip(f"link set dev {host.link} master {bridge}", *forgetting)

    @contextmanager
    def cut(self, host: Host, others: list[Host]) -> Iterator[None]:
        addresses = ", ".join(other.address for other in others)
        name = f"cut{time.monotonic_ns()}"
        with host.dropping(name, f"ip saddr {{ {addresses} }}", f"ip daddr {{ {addresses} }}"):
            yield

    def check(self, client: Host, server: Host, port: int) -> None:
        """A fault that changed nothing would prove nothing."""
        connect = f"exec 3<>/dev/tcp/{server.address}/{port}"

        def connects() -> bool:
            return subprocess.run([*client.launcher, "timeout", "3", "bash", "-c", connect]).returncode == 0

        with self.cut(client, [server]):
            assert not connects(), "A cut link carries packets."
        wait_for(connects, "the mended link")
        with self.delayed(server):
            wait_for(connects, "the delayed link")
            fastest = min(_seconds_to_connect(server.address, port) for _ in range(3))
        assert fastest > 2 * (DELAY_MILLISECONDS - JITTER_MILLISECONDS) / 1000, "A delayed link is not."


def _seconds_to_connect(address: str, port: int) -> float:
    started = time.monotonic()
    with suppress(TimeoutError):
        socket.create_connection((address, port), 5).close()
    return time.monotonic() - started
