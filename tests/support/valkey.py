"""A Valkey server of the tests' own, on loopback, with a password."""

import secrets
import shutil
import socket
import subprocess

import redis

from indexfarm.workers.processes.valkey import valkey_binary
from tests.support.command import wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Valkey:
    def __init__(self, folder):
        self.folder, self.port, self.password = folder, free_port(), secrets.token_hex(8)
        self.url = f"redis://:{self.password}@127.0.0.1:{self.port}/0"
        self.client = redis.Redis("127.0.0.1", self.port, password=self.password, retry=None)
        self._server = None

    def start(self, *, empty=False):
        if empty:
            shutil.rmtree(self.folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = ["bind 127.0.0.1", f"port {self.port}", f"requirepass {self.password}", "appendonly yes"]
        settings += ["unixsocket broker.sock", 'save ""']
        (self.folder / "valkey.conf").write_text("\n".join(settings))
        command = [valkey_binary(), "./valkey.conf"]
        self._server = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        wait_for(self._answers, "Valkey")

    def stop(self):
        """At once, as in a crash."""
        self._server.kill()
        self._server.wait()

    def _answers(self):
        try:
            return self.client.ping()
        except redis.RedisError:
            return False
