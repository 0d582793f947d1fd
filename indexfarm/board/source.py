"""The board's way to the record. All work is done in threads, and nobody waits for it without a limit."""

import asyncio
import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import TypeVar

from indexfarm.api.overview.index_record import IndexRecord, read_index
from indexfarm.api.overview.stamp import Stamp
from indexfarm.api.overview.states import Overview, OverviewReader
from indexfarm.api.service import Service
from indexfarm.config import Config
from indexfarm.errors import UnavailableError
from indexfarm.workers.monitoring.background import PATIENCE_SECONDS, in_background

Result = TypeVar("Result")

_THREADS = 4
"""So that a database that hangs takes no more, however often pages are refreshed."""
_KEPT_INDICES = 32


class NoAnswerError(UnavailableError):
    """The work may still be under way."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"The database or the store has given no answer for {seconds:g} s.")


class Source:
    def __init__(self, config: Config) -> None:
        self.service = Service(config)
        self.last_overview: Overview | None = None
        self.index_record = lru_cache(_KEPT_INDICES)(self._index_record)
        self._threads = asyncio.Semaphore(_THREADS)
        self._reading: asyncio.Future[Overview] | None = None
        self._reading_since = 0.0

    @cached_property
    def _overview_reader(self) -> OverviewReader:
        return OverviewReader(self.service.workspace)

    def _index_record(self, index_id: str, _: Stamp) -> IndexRecord:
        return read_index(self.service.workspace, index_id)

    async def call(self, work: Callable[[], Result], seconds: float = PATIENCE_SECONDS) -> Result:
        try:
            async with asyncio.timeout(seconds):
                await self._threads.acquire()
                working = _in_thread(work)
                working.add_done_callback(lambda _: self._threads.release())
                return await asyncio.shield(working)
        except TimeoutError:
            raise NoAnswerError(seconds) from None

    async def overview(self, seconds: float = PATIENCE_SECONDS) -> Overview:
        """One that was begun no earlier than this call. Those who wait together share it."""
        asked = time.monotonic()
        try:
            async with asyncio.timeout(seconds):
                while True:
                    reading = self.begin_overview()
                    is_new = self._reading_since >= asked
                    overview = await asyncio.shield(reading)
                    if is_new:
                        return overview
        except TimeoutError:
            raise NoAnswerError(seconds) from None

    def begin_overview(self) -> "asyncio.Future[Overview]":
        """Unless one is being read."""
        if self._reading is None or self._reading.done():
            self._reading_since = time.monotonic()
            self._reading = _in_thread(self._read_overview)
        return self._reading

    def _read_overview(self) -> Overview:
        self.last_overview = self._overview_reader.read()
        return self.last_overview


def _in_thread(work: Callable[[], Result]) -> "asyncio.Future[Result]":
    future = asyncio.wrap_future(in_background(work))
    # Whoever asked may have stopped waiting, and an error that nobody fetches would be logged as a fault.
    future.add_done_callback(lambda done: done.cancelled() or done.exception())
    return future
