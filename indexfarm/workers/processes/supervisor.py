"""The whole farm on one machine: starts its parts, restarts those that die or freeze, and stops them."""

import fcntl
import logging
import os
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from indexfarm.errors import IndexFarmError, InputError, UnavailableError
from indexfarm.publishing.review.policy import idle_settings, record_second_approver
from indexfarm.runtime.config import Config
from indexfarm.runtime.patience import backoff, patiently
from indexfarm.scheduler.execute.packing import PUBLISHING, QUEUES
from indexfarm.tasks.broker import check_broker, listening_workers, why_unheard
from indexfarm.workers.beat import beat_report
from indexfarm.workers.broker_address import address_file
from indexfarm.workers.celery_app import create_app
from indexfarm.workers.flower_access import check_settings, is_listening, listen, web_url
from indexfarm.workers.processes.parts import Part, python_command
from indexfarm.workers.processes.valkey import EmbeddedBroker
from indexfarm.workspace import Workspace

_GRACE_SECONDS = 5
_START_SECONDS = 300
_STEADY_SECONDS = 30
_FAILED_STARTS = 3
_PUBLISHERS = 2
"""So that a close can publish while a backfill does."""
_LOG_BYTES = 50 << 20

log = logging.getLogger(__name__)


@dataclass
class _Watched:
    part: Part
    before_start: Callable[[int], None] = lambda deaths: None
    started: float = 0
    deaths: int = 0
    """In a row, without a steady life between."""
    restart_at: float | None = 0

    def keep_alive(self) -> None:
        moment = time.monotonic()
        if self.part.is_alive:
            _rotate(self.part.log)
        elif self.restart_at is None:
            was_steady = moment - self.started >= _STEADY_SECONDS
            self.deaths = 1 if was_steady else self.deaths + 1
            self.restart_at = moment + backoff(self.deaths - 1)
            log.warning(
                "part stopped: starting it again", extra={"part": self.part.name, "file": self.part.log}
            )
        elif moment >= self.restart_at:
            self.before_start(self.deaths)
            self.part.start()
            self.started = moment
            self.restart_at = None


def _record_policy(config: Config) -> None:
    workspace = Workspace(config)
    with closing(workspace.database):
        record_second_approver(workspace)
        with workspace.database.reading() as session:
            for warning in idle_settings(session, config):
                log.warning("%s", warning)


def run_farm(config: Config, workers: int, announce: Callable[[dict[str, str]], None]) -> None:
    """Until SIGINT or SIGTERM. `announce` gets the servers' addresses once every part answers."""
    check_settings(config)
    watched: list[_Watched] = []
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        patiently(lambda: Workspace(config).database.close(), config.connect_seconds, log.warning)
        address = stack.enter_context(_only_farm(config.home))
        with ExitStack() as ports:
            for server, place in _servers(config).items():
                ports.enter_context(listen(server, *place))
        patiently(lambda: _record_policy(config), config.connect_seconds, log.warning)
        logs = address_file(config.home).with_name("logs")
        logs.mkdir(exist_ok=True)
        url = config.broker_url or _start_broker(stack, watched, logs)
        app = create_app(url, config)
        parts = _parts(config, url, workers, logs)
        stack.callback(_stop, parts)
        if config.broker_url:
            patiently(lambda: check_broker(app), config.connect_seconds, log.warning)
        else:
            print(url, file=address, flush=True)
        watched += map(_Watched, parts)
        started = time.time()
        while not _all_answer(app, config, started):
            _keep_alive(watched)
            _require_progress(watched, time.time() - started)
        announce({server: web_url(*place) for server, place in _servers(config).items()})
        while True:
            _keep_alive(watched)
            for one in watched:
                one.part.kill_if_frozen(config.frozen_seconds)


def _servers(config: Config) -> dict[str, tuple[str, int]]:
    api = {"API": (config.api_address, config.api_port)} if config.api_port else {}
    return {"Flower": (config.flower_address, config.flower_port)} | api


@contextmanager
def _only_farm(home: Path) -> Iterator[IO[str]]:
    path = address_file(home)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = path.open("a")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None

    def lock() -> None:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(f"A farm is already running in the workspace {home}.") from None

    with file:
        patiently(lock, 0.5)  # Other commands hold it for an instant, to see whether there is a farm.
        file.truncate(0)
        yield file


def _start_broker(stack: ExitStack, watched: list[_Watched], logs: Path) -> str:
    data = logs.with_name("broker")
    broker = EmbeddedBroker(log=logs / "broker.log", data=data)
    stack.callback(shutil.rmtree, broker.folder, ignore_errors=True)
    stack.callback(broker.part.stop)

    def prepare(deaths: int) -> None:
        if deaths == _FAILED_STARTS - 1:
            log.warning("the broker's saved messages may be damaged: dropping them, for the sweep to resend")
            shutil.rmtree(data, ignore_errors=True)
        data.mkdir(mode=0o700, exist_ok=True)

    watched.append(_Watched(broker.part, prepare))
    while True:
        _keep_alive(watched)
        _require_progress(watched, 0)
        with suppress(UnavailableError):
            broker.wait_until_ready()
            return broker.url


def _parts(config: Config, broker_url: str, workers: int, logs: Path) -> list[Part]:
    calculating = [queue for queue in QUEUES if queue != PUBLISHING]
    commands = {
        "calculation": python_command("indexfarm.workers.processes.pool", str(workers), *calculating),
        "publishing": python_command("indexfarm.workers.processes.pool", str(_PUBLISHERS), PUBLISHING),
        "beat": python_command("indexfarm.workers.beat"),
        "flower": python_command("indexfarm.board.server"),
    }
    if config.api_port:
        commands["api"] = python_command("indexfarm.http.server")
    if config.serve_commands:
        commands["commands"] = python_command("indexfarm.cli.served.server")
    environment = config.environment() | {"INDEXFARM_BROKER_URL": broker_url}
    return [
        Part(name, line, logs / f"{name}.log", environment, _GRACE_SECONDS) for name, line in commands.items()
    ]


def _keep_alive(watched: list[_Watched]) -> None:
    for one in watched:
        one.keep_alive()
    time.sleep(0.1)


def _all_answer(app: Any, config: Config, started: float) -> bool:
    if not all(is_listening(*place) for place in _servers(config).values()):
        return False
    try:
        has_beat = beat_report(app).get("sweep", 0) > started
        return has_beat and not why_unheard(listening_workers(app, 0.3), config, QUEUES)
    except (OSError, UnavailableError):
        return False


def _require_progress(watched: list[_Watched], waited: float) -> None:
    failing = [one.part for one in watched if one.deaths >= _FAILED_STARTS]
    if failing:
        part = failing[0]
        raise IndexFarmError(f"The part '{part.name}' does not start. {part.log} ends:\n{part.last_words()}")
    if waited > _START_SECONDS:
        raise IndexFarmError(f"The farm does not answer. See the logs in {watched[0].part.log.parent}.")


def _stop(parts: list[Part]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # It takes seconds at most, and must not be left half done.
    log.info("stopping")
    for part in parts:
        part.release()
    for part in parts:
        part.stop()


def _rotate(path: Path) -> None:
    """Parts append to their logs, so one can be emptied under them."""
    with suppress(OSError):
        if path.stat().st_size > _LOG_BYTES:
            shutil.copyfile(path, path.with_suffix(".log.1"))
            os.truncate(path, 0)
