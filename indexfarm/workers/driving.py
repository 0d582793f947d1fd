"""Takes a submitted run to its end: on the configured or running farm, on an embedded one, or inline."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from indexfarm.errors import RefusedError, UnavailableError
from indexfarm.models.lifecycle import RunState
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.finish import conclude
from indexfarm.scheduler.inline import run_inline
from indexfarm.scheduler.recovery import Progress, interrupt, is_running, progress_of, set_note
from indexfarm.workers.processes.embedded import EmbeddedFarm
from indexfarm.workspace import Workspace

Watcher = Callable[[Progress], None]

_CHECK_SECONDS = 1.0
_COUNT_SECONDS = 0.25
_QUIET_SECONDS = 2.0

# The result says what went wrong. Without this, Python would print each warning of the log as well.
logging.getLogger("indexfarm").addHandler(logging.NullHandler())


@contextmanager
def _interrupting(workspace: Workspace, run_id: int) -> Iterator[None]:
    """For a run whose workers end with this command."""
    try:
        yield
    except BaseException as error:
        with suppress(UnavailableError):
            interrupt(workspace, run_id)
        error.add_note(f"`indexfarm resume {run_id}` carries on from here.")
        raise


def _progress(workspace: Workspace, run_id: int) -> Progress:
    with workspace.database.reading() as session:
        return progress_of(session, run_id)


def _waiting(run_id: int, cause: str) -> Progress:
    """For a run whose progress may be out of reach."""
    return Progress(run_id, RunState.RUNNING, 0, 0, frozenset(), 0, cause)


def drive_inline(workspace: Workspace, run_id: int, watcher: Watcher | None) -> None:
    done = threading.Event()
    outage = ""  # Stays in view until a step is done.

    def watch() -> None:
        nonlocal outage
        steps_done = 0
        while watcher and not done.wait(_COUNT_SECONDS):
            with suppress(UnavailableError):
                progress = _progress(workspace, run_id)
                if progress.done != steps_done:
                    outage = ""
                steps_done = progress.done
                watcher(replace(progress, note=outage or progress.note))

    def tell(cause: str) -> None:
        nonlocal outage
        outage = cause
        if watcher:
            watcher(_waiting(run_id, cause))

    thread = threading.Thread(target=watch, name="progress", daemon=True)
    thread.start()
    try:
        with _interrupting(workspace, run_id):
            run_inline(workspace, run_id, tell)
    finally:
        done.set()
        thread.join()


class FarmDriver:
    """The workers carry a run by themselves. This starts it, watches it, and sends again what gets lost."""

    def __init__(self, workspace: Workspace, broker_url: str, embedded: EmbeddedFarm | None) -> None:
        self._workspace = workspace
        self._url = broker_url
        self._embedded = embedded
        self._last_checked = time.monotonic()
        self._last_heard = time.monotonic()
        self._last_counted = -math.inf

    @cached_property
    def _app(self) -> Any:
        from indexfarm.workers.celery_app import create_app

        return create_app(self._url, self._workspace.config)

    def drive(self, run_id: int, watcher: Watcher | None) -> None:
        try:
            if self._embedded is None:
                self._start_and_watch(run_id, watcher)
            else:
                with _interrupting(self._workspace, run_id):
                    self._start_and_watch(run_id, watcher)
        except KeyboardInterrupt as stop:
            if self._embedded is None:
                stop.add_note(f"Run {run_id} goes on in the farm. `indexfarm cancel {run_id}` stops it.")
            raise
        finally:
            self._close()

    def hand_over(self, run_id: int) -> None:
        try:
            self.start(run_id)
        finally:
            self._close()

    def _close(self) -> None:
        if "_app" in vars(self):
            self._app.close()

    def start(self, run_id: int) -> None:
        """A run with nothing to compute ends here, without troubling a worker."""
        while (wave := advance(self._workspace, run_id)) and not wave.batches:
            conclude(self._workspace, run_id, wave.run.wave)
        if wave:
            from indexfarm.tasks.broker import check_broker
            from indexfarm.tasks.dispatch import dispatch

            if self._embedded:
                self._embedded.keep_alive()
            check_broker(self._app)  # Fails at once where sending would retry for long.
            dispatch(self._app, self._workspace, wave)

    def _start_and_watch(self, run_id: int, watcher: Watcher | None) -> None:
        started = time.monotonic()
        self._last_checked = started
        self._last_heard = started
        is_sent = False
        while True:
            try:
                if not is_sent:
                    self.start(run_id)
                    is_sent = True
                if not is_running(self._workspace, run_id):
                    return
                if unheard := self._look_closer(run_id, watcher):
                    break
            except UnavailableError as error:
                if time.monotonic() - self._last_checked > self._patience(error, is_sent):
                    error.add_note(
                        f"Run {run_id} is recorded, and `indexfarm resume {run_id}` carries it on."
                    )
                    raise
                if watcher:
                    watcher(_waiting(run_id, f"{error} Trying again."))
                self._last_heard = time.monotonic()
                time.sleep(0.5)
            # Asking costs the workers CPU, so a long run is asked less often.
            time.sleep(min(0.1, 0.015 + (time.monotonic() - started) / 100))
        raise UnavailableError(
            f"{unheard} Run {run_id} waits for one: start `indexfarm worker`, or cancel the run."
        )

    def _look_closer(self, run_id: int, watcher: Watcher | None) -> str | None:
        """Now and then, as counting the steps costs more than asking for the end."""
        if time.monotonic() - self._last_counted < _COUNT_SECONDS:
            return None
        progress = _progress(self._workspace, run_id)
        self._last_counted = time.monotonic()
        if progress.state is not RunState.RUNNING:
            return None
        if watcher:
            watcher(progress)
        return self._why_to_give_up(progress)

    def _patience(self, error: UnavailableError, is_sent: bool) -> float:
        """A server that has never answered may be a wrong address, and is given up on sooner."""
        from indexfarm.tasks.broker import WritesRefusedError

        if isinstance(error, RefusedError):
            return 0
        config = self._workspace.config
        has_answered = is_sent or isinstance(error, WritesRefusedError)
        return config.outage_seconds if has_answered else config.connect_seconds

    def _why_to_give_up(self, progress: Progress) -> str | None:
        """Checks on the run now and then. Returns why no worker takes it, once that has lasted too long."""
        if time.monotonic() - self._last_checked < _CHECK_SECONDS:
            return None
        unheard = self._check(progress)
        self._last_checked = time.monotonic()
        waited = self._last_checked - self._last_heard
        return unheard if waited > self._workspace.config.worker_wait_seconds else None

    def _check(self, progress: Progress) -> str | None:
        """Look after a quiet run. Returns why no worker can take it, if none can."""
        from indexfarm.tasks.broker import listening_workers, why_unheard
        from indexfarm.tasks.sweeping import revive

        if self._embedded:
            self._embedded.keep_alive()
        elif progress.idle_seconds >= _QUIET_SECONDS:
            workers = listening_workers(self._app)
            if unheard := why_unheard(workers, self._workspace.config, progress.queues):
                set_note(self._workspace, progress.run_id, unheard)
                return unheard
        self._last_heard = time.monotonic()
        revive(self._app, self._workspace, progress)
        return None
