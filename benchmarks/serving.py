"""The HTTP API under many readers and with a large index, against the same server's emptiest answer."""

import http.client
import json
import random
import socket
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pandas as pd

from benchmarks.board import publish_many
from benchmarks.measuring import Bench, Figure, Workspace, timed
from indexfarm import Farm
from indexfarm.sample import write_sample

_INDICES = 1000
_READERS = 20
_REQUESTS = 50
_BONDS = 30_000
_DAYS = pd.bdate_range("2024-01-01", "2025-01-31")


class _Client:
    def __init__(self, port: int, token: str) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port)
        self._headers = {"Authorization": f"Bearer {token}"}

    def close(self) -> None:
        self._connection.close()

    def pages(self, path: str) -> list[bytes]:
        self._connection.request("GET", path, headers=self._headers)
        answer = self._connection.getresponse()
        body = answer.read()
        if answer.status != 200:
            raise SystemExit(f"{path} gave {answer.status}: {body!r}")
        link = answer.getheader("Link")
        return [body, *(self.pages(link[link.index("/v1/") : link.index(">")]) if link else ())]


@contextmanager
def _serving(workspace: Workspace) -> Iterator[Callable[[], "closing[_Client]"]]:
    """Gives a function that connects as a client with every index."""
    with Farm(workspace.home) as farm:
        token = farm.add_user("reader", "client", indices=["*"])
    (workspace.home / "settings.toml").write_text("api_requests_a_minute = 1_000_000")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with workspace.part_running("serve", "--port", port):
        yield lambda: closing(_Client(port, token))


def _under_load(
    connect: Callable[[], "closing[_Client]"], paths: list[str], pause: float
) -> tuple[float, float]:
    """The 95th percentile of the seconds that a request takes, and the requests a second."""

    def read(seed: int) -> list[float]:
        chance = random.Random(seed)
        seconds = []
        with connect() as client:
            for path in chance.choices(paths, k=_REQUESTS):
                time.sleep(chance.uniform(0, 2 * pause))
                seconds.append(timed(lambda path=path: client.pages(path)).seconds)
        return seconds

    started = time.perf_counter()
    with ThreadPoolExecutor(_READERS) as readers:
        seconds = [one for own in readers.map(read, range(_READERS)) for one in own]
    return statistics.quantiles(seconds, n=20)[-1], len(seconds) / (time.perf_counter() - started)


def measure(bench: Bench) -> Iterator[Figure]:
    count = bench.size(_INDICES)
    publish_many(bench, count, _DAYS)
    with _serving(bench.workspace("board")) as connect:
        paths = [f"/v1/indices/RISK{number:04}/levels" for number in range(count)]
        floor, _ = _under_load(connect, ["/docs"], 0)
        for readers, pause in (("who never pause", 0), ("who each ask four times a second", 0.25)):
            slow, rate = _under_load(connect, paths, pause)
            yield Figure(
                f"A year of levels, {count:,} indices, {_READERS} readers {readers}",
                f"{1000 * slow:.0f} ms at the 95th percentile, {rate:.0f} a second",
                f"{slow / floor:.1f} times a page that reads nothing",
            )

    bonds = bench.workspace("bonds")
    bonds("load", write_sample(bench.folder / "data", bonds=bench.size(_BONDS), years=1).folder)
    definition = bench.folder / "world.toml"
    definition.write_text(
        'id = "WORLD"\nextends = "SOLWABIG"\nstart_date = 2023-05-31\nbase_date = 2023-05-31'
    )
    bonds("define", definition)
    bonds("run", "WORLD")
    with _serving(bonds) as connect, connect() as client:
        path = "/v1/indices/WORLD/constituents"
        rows = sum(len(json.loads(page)) for page in client.pages(path))
        ours = bench.median(lambda: timed(lambda: client.pages(path)))
    command = bench.median(lambda: bonds("composition", "WORLD", "--date", "2023-06-15", "--format", "json"))
    against = f"{ours.seconds / command.seconds:.2f} times the command `composition`"
    yield Figure(f"{rows:,} constituents, all pages", str(ours), against)
