"""The timetable, sweep, ticks, outbox and webhook, on Celery beat: `python -m indexfarm.workers.beat`.

They run in beat's own process, not as messages. So they never wait behind a backfill, pile up in a queue or
fill Flower's list, and only beat's machine has to see the inbox.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import cached_property
from typing import Any

from celery.beat import Scheduler

from indexfarm.errors import IndexFarmError, UnavailableError
from indexfarm.models.columns import now
from indexfarm.publishing.delivery.claims import ClaimedError
from indexfarm.publishing.delivery.outbox import Outbox
from indexfarm.runtime.config import Config
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.timetable.announcing import Announcer
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.scheduler.timetable.inbox import INTRADAY, Inbox
from indexfarm.scheduler.timetable.ticks import LOOK_SECONDS, TickInbox
from indexfarm.tasks.broker import reaching_broker
from indexfarm.tasks.dispatch import dispatch
from indexfarm.tasks.sweeping import sweep
from indexfarm.workers.celery_app import default_app
from indexfarm.workers.webhook.notifier import Notifier
from indexfarm.workspace import Workspace

TIMETABLE_USER = "timetable"

_REPORT = "indexfarm.beat"

log = logging.getLogger(__name__)


def beat_report(app: Any) -> dict[str, float]:
    """When the `sweep` and the `timetable` last succeeded, and the inbox's `refused` files, where known."""
    with reaching_broker():
        return {name.decode(): float(value) for name, value in app.backend.client.hgetall(_REPORT).items()}


class _Jobs:
    def __init__(self, app: Any, config: Config) -> None:
        self._app = app
        self._config = config

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._config)

    @cached_property
    def _inbox(self) -> Inbox:
        if self._config.inbox is None:
            (self._config.inbox_folder / INTRADAY).mkdir(parents=True, exist_ok=True)
        elif not self._config.inbox_folder.is_dir():
            log.warning("this machine does not see the inbox", extra={"file": self._config.inbox_folder})
        return Inbox(self._workspace)

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(self._workspace)

    @cached_property
    def _announcer(self) -> Announcer:
        return Announcer(self._workspace)

    @cached_property
    def _ticks(self) -> TickInbox:
        return TickInbox(self._workspace)

    def ticks(self) -> None:
        if (self._config.inbox_folder / INTRADAY).is_dir():
            self._ticks.take()

    @cached_property
    def _outbox(self) -> Outbox:
        return Outbox(self._workspace, self._config.outbox or "")

    def outbox(self) -> None:
        with suppress(ClaimedError):
            self._outbox.fill()

    @cached_property
    def _notifier(self) -> Notifier:
        return Notifier(self._workspace)

    def webhook(self) -> None:
        self._notifier.notify(now())

    def sweep(self) -> None:
        sweep(self._app, self._workspace)
        self._report(sweep=time.time())

    def timetable(self) -> None:
        try:
            is_arriving = self._inbox.take()
            refused = self._inbox.count_refused()
        except OSError as error:
            # Data loaded by other means is still closed. The missing report raises the alarm.
            self._timetable.submit_due(now(), self._start)
            raise UnavailableError(f"The inbox cannot be used. {error.filename}: {error.strerror}.") from None
        if not is_arriving:
            self._timetable.submit_due(now(), self._start)
            if self._config.announce:
                self._announcer.announce_due(self._timetable.standing(), self._start)
        self._report(timetable=time.time(), **{} if refused is None else {"refused": refused})

    def _start(self, run_id: int) -> None:
        """Of two beats, only one gets the first wave."""
        if wave := advance(self._workspace, run_id, 0):
            dispatch(self._app, self._workspace, wave)

    def _report(self, **facts: float) -> None:
        with reaching_broker():
            self._app.backend.client.hset(_REPORT, mapping=facts)


class _Job(threading.Thread):
    """Works whenever it is woken. One that takes long misses its next turns, and holds up no other."""

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(name=work.__name__, daemon=True)
        self._work = work
        self.due = threading.Event()

    def run(self) -> None:
        said = ""
        while self.due.wait():
            self.due.clear()
            try:
                self._work()
                said = ""
            except Exception as error:
                if said != repr(error):
                    log.error(
                        "%s failed: %s", self.name, error, exc_info=not isinstance(error, IndexFarmError)
                    )
                said = repr(error)


class LocalScheduler(Scheduler):  # type: ignore[misc]
    """Keeps no state, since what is due follows from the database."""

    producer = None
    """Beat would otherwise wait for the broker before each entry."""

    def setup_schedule(self) -> None:
        config = Config.load(user=TIMETABLE_USER)
        jobs = _Jobs(self.app, config)
        self._jobs = {}
        intervals = {
            jobs.sweep: config.stall_seconds / 4,
            jobs.timetable: config.timetable_seconds,
            jobs.ticks: LOOK_SECONDS,
        }
        if config.outbox:
            intervals[jobs.outbox] = config.timetable_seconds
        if config.webhook_url:
            intervals[jobs.webhook] = config.timetable_seconds
        for work, seconds in intervals.items():
            job = self._jobs[work.__name__] = _Job(work)
            self.add(name=job.name, task=job.name, schedule=timedelta(seconds=seconds))
            job.due.set()
            job.start()
        log.info("beat started")

    def apply_async(self, entry: Any, *_: object, **__: object) -> None:
        self._jobs[entry.name].due.set()


def run_beat() -> None:
    default_app().Beat(quiet=True).run()


if __name__ == "__main__":
    run_beat()
