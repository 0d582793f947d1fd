"""A proxy on loopback before a unix socket. A link that goes silent stays open, and passes nothing on."""

import socket
import threading
from contextlib import suppress


class SwallowingProxy:
    def __init__(self, path):
        self.silences_at = None
        """The next link on which a client sends these bytes goes silent, just after them."""
        self.only_after = None
        """Bytes that some client must send before `silences_at` counts."""
        self.silences_new_links = False
        self._path = str(path)
        self._links = []
        self._silent = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def silence_open_links(self):
        self._silent.update(self._links)

    def close(self):
        for link in [(self._listener,), *self._links]:
            _shut(link)
            for end in link:
                end.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                server = socket.socket(socket.AF_UNIX)
                server.connect(self._path)
                link = (client, server)
                self._links.append(link)
                if self.silences_new_links:
                    self._silent.add(link)
                for source, target in (link, reversed(link)):
                    threading.Thread(target=self._pump, args=(link, source, target), daemon=True).start()

    def _pump(self, link, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if link in self._silent:
                    continue
                if self.only_after and self.only_after in data:
                    self.only_after = None
                if not self.only_after and self.silences_at and self.silences_at in data:
                    data = data[: data.index(self.silences_at) + len(self.silences_at)]
                    self.silences_at = None
                    self._silent.add(link)
                target.sendall(data)
        if link not in self._silent:
            _shut(link)


def _shut(link):
    for end in link:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
