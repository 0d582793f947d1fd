"""The board's way to the record. All work is done in threads, and nobody waits for it without a limit."""

import asyncio
import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

from indexfarm.api.overview.health import Health, read_health
from indexfarm.api.overview.index_record import IndexRecord, read_index
from indexfarm.api.overview.screening import Coming, Decisions, read_decisions
from indexfarm.api.overview.stamp import Stamp
from indexfarm.api.overview.states import Overview, OverviewReader
from indexfarm.api.service import Service
from indexfarm.api.users.access import Users, UsersReader
from indexfarm.errors import UnavailableError
from indexfarm.runtime.config import Config
from indexfarm.workers.monitoring.background import PATIENCE_SECONDS, in_background

Result = TypeVar("Result")

_THREADS = 4
"""So that a database that hangs takes no more, however often pages are refreshed."""
_KEPT_INDICES = 32
_KEPT_SCREENINGS = 3
"""Each may have a million rows."""
_HEALTH_SECONDS = 5


class NoAnswerError(UnavailableError):
    """The work may still be under way."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"The database or the store has given no answer for {seconds:g} s.")


class SharedReading(Generic[Result]):
    """One reading is under way at a time, and those who wait together share it."""

    def __init__(self, read: Callable[[], Result]) -> None:
        self.last: Result | None = None
        self._read = read
        self._reading: asyncio.Future[Result] | None = None
        self._since = 0.0

    async def fresh(self, seconds: float = PATIENCE_SECONDS) -> Result:
        """One that was begun no earlier than this call."""
        asked = time.monotonic()
        try:
            async with asyncio.timeout(seconds):
                while self._reading is None or self._since < asked:
                    reading = self.begin()
                    if self._since < asked:
                        await asyncio.shield(reading)
                return await asyncio.shield(self._reading)
        except TimeoutError:
            raise NoAnswerError(seconds) from None

    def begin(self, unless_within_seconds: float = 0) -> "asyncio.Future[Result]":
        """Unless one is under way, or was begun that lately."""
        is_due = time.monotonic() - self._since >= unless_within_seconds
        if self._reading is None or (self._reading.done() and is_due):
            self._since = time.monotonic()
            self._reading = _in_thread(self._read_and_keep)
        return self._reading

    def _read_and_keep(self) -> Result:
        self.last = self._read()
        return self.last


class Source:
    def __init__(self, config: Config, app: Any = None) -> None:
        self.service = Service(config)
        users = UsersReader()
        self.users: SharedReading[Users] = SharedReading(lambda: users.read(self.service.workspace))
        self.overview: SharedReading[Overview] = SharedReading(lambda: self._overview_reader.read())
        self.index_record = lru_cache(_KEPT_INDICES)(self._index_record)
        self._decisions = lru_cache(_KEPT_SCREENINGS)(self._read_decisions)
        self._health = SharedReading(lambda: read_health(config, lambda: self.service.workspace, app))
        self._threads = asyncio.Semaphore(_THREADS)

    @cached_property
    def _overview_reader(self) -> OverviewReader:
        return OverviewReader(self.service.workspace)

    def _index_record(self, index_id: str, _: Stamp) -> IndexRecord:
        return read_index(self.service.workspace, index_id)

    def health(self) -> Health | None:
        """The last, while the next is begun: asking the workers takes too long for a page to wait."""
        self._health.begin(_HEALTH_SECONDS)
        return self._health.last

    def decisions(self, coming: Coming) -> Decisions | None:
        if coming.latest is None:
            return None
        earlier = coming.earlier and coming.earlier.id
        return self._decisions(
            coming.index.id, coming.latest.id, earlier, coming.announced and coming.announced.at
        )

    def _read_decisions(self, index_id: str, run: int, earlier: int | None, _announced: object) -> Decisions:
        return read_decisions(self.service.workspace, index_id, run, earlier)

    async def call(self, work: Callable[[], Result], seconds: float = PATIENCE_SECONDS) -> Result:
        try:
            async with asyncio.timeout(seconds):
                await self._threads.acquire()
                working = _in_thread(work)
                working.add_done_callback(lambda _: self._threads.release())
                return await asyncio.shield(working)
        except TimeoutError:
            raise NoAnswerError(seconds) from None


def _in_thread(work: Callable[[], Result]) -> "asyncio.Future[Result]":
    future = asyncio.wrap_future(in_background(work))
    # Whoever asked may have stopped waiting, and an error that nobody fetches would be logged as a fault.
    future.add_done_callback(lambda done: done.cancelled() or done.exception())
    return future
