"""Checks a set-up. The checks run side by side, so that several parts that are down cost one wait."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from indexfarm.config import Config
from indexfarm.errors import IndexFarmError, InputError, UnavailableError, suggestion
from indexfarm.marketdata.backends import open_backend
from indexfarm.marketdata.store import digest_of
from indexfarm.models.columns import now
from indexfarm.models.inputs import head_version, segments_between
from indexfarm.models.schema import HEAD
from indexfarm.redaction import without_passwords
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.scheduler.recovery import progress_of, running_runs
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.tasks.broker import Workers, check_broker, listening_workers, queue_lengths, why_unheard
from indexfarm.version import software
from indexfarm.workers.beat import beat_report
from indexfarm.workers.broker_address import find_broker
from indexfarm.workers.celery_app import create_app
from indexfarm.workers.processes.valkey import valkey_binary
from indexfarm.workspace import Workspace

CHECKS = ("database", "store", "broker", "workers", "versions", "clocks", "beat", "inbox", "runs", "closes")

State = Literal["ok", "warning", "problem", "skipped"]
Verdict = tuple[State, str]
Result = TypeVar("Result")

_PATIENCE_SECONDS = 8
_ASKING_SECONDS = 1.5
_NO_FARM: Verdict = ("skipped", "No farm is running.")


@dataclass(frozen=True)
class Finding:
    check: str
    state: State
    detail: str


def examine(config: Config, checks: Sequence[str] = ()) -> Iterator[Finding]:
    for name in set(checks) - set(CHECKS):
        raise InputError(
            f"There is no check '{name}'.{suggestion(name, CHECKS)} Choose from: {', '.join(CHECKS)}."
        )
    doctor = _Doctor(config)
    verdicts = {name: _begin(getattr(doctor, name)) for name in checks or CHECKS}
    wait(verdicts.values(), _PATIENCE_SECONDS)
    seen = set()
    for name, verdict in verdicts.items():
        try:
            state, detail = verdict.result(0)
        except (IndexFarmError, TimeoutError) as error:
            detail = str(error) or f"No answer within {_PATIENCE_SECONDS} seconds."
            state, detail = ("skipped", "See above.") if str(error) in seen else ("problem", detail)
            seen.add(str(error) or name)
        yield Finding(name, state, without_passwords(detail))


def _begin(work: Callable[[], Result]) -> "Future[Result]":
    """In a thread that does not keep the process alive if it hangs."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class _Doctor:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._url = find_broker(config)
        self._workspace = _begin(lambda: Workspace(config)).result
        self._app = _begin(self._connect).result
        self._asked = time.time()
        self._workers: Callable[[], Workers] = _begin(self._ask_workers).result

    def _connect(self) -> Any:
        app = self._url and create_app(self._url, self._config)
        if app:
            check_broker(app)
        return app

    def _ask_workers(self) -> Workers:
        app = self._app()
        self._asked = time.time()
        return listening_workers(app, _ASKING_SECONDS) if app else {}

    def database(self) -> Verdict:
        database = self._workspace().database
        with database.writing() as session:
            return "ok", f"{database.url}, schema {HEAD}, data version {head_version(session)}."

    def store(self) -> Verdict:
        place = self._config.store_url or str(self._config.home / "store")
        try:
            backend = self._workspace().store.backend
            with self._workspace().database.reading() as session:
                head = head_version(session)
                newest = [segment.file for _, segment in segments_between(session, head - 10, head)][-1:]
        except UnavailableError:
            backend = open_backend(place)
            newest = []
        probe = uuid.uuid4().bytes
        name = f"{digest_of(probe)}.json.gz"  # Named like ours, so that `clean` takes one that is left.
        backend.write(name, probe)
        is_kept = backend.read(name) == probe
        backend.delete(name)
        if not is_kept:
            return "problem", f"{place} does not give back what was written."
        if newest and backend.read(newest[0]) is None:
            return "problem", f"{place} lacks {newest[0]}, which the database refers to."
        return "ok", f"{place} can be written and read."

    def broker(self) -> Verdict:
        if not self._app():
            valkey_binary()
            return "ok", "None is set or running, so each calculation starts an embedded one."
        waiting = ", ".join(f"{length} in {queue}" for queue, length in queue_lengths(self._app()).items())
        return "ok", f"{self._url}. Messages: {waiting}."

    def workers(self) -> Verdict:
        workers = self._workers()
        if not self._url:
            return _NO_FARM
        unheard = why_unheard(workers, self._config, QUEUES)
        return (
            ("problem", unheard)
            if unheard
            else ("ok", f"Every queue is served: {', '.join(sorted(workers))}.")
        )

    def versions(self) -> Verdict:
        others = [
            f"{name} has {w['software']}"
            for name, w in self._workers().items()
            if w["software"] != software()
        ]
        return "problem" if others else "ok", "; ".join(
            [f"This is indexfarm {software()}", *sorted(others)]
        ) + "."

    def clocks(self) -> Verdict:
        """Leases compare the times of different machines."""
        workers = self._workers()
        slack = self._config.lease_seconds / 2
        if not workers:
            return "skipped", "No worker answers."
        off = [
            name for name, w in workers.items() if not self._asked - slack < w["time"] < time.time() + slack
        ]
        if off:
            return "problem", f"The clock of {', '.join(sorted(off))} is more than {slack:g} seconds off."
        return "ok", "The workers' clocks agree with this one."

    def beat(self) -> Verdict:
        if not self._app():
            return _NO_FARM
        report = beat_report(self._app())
        if time.time() - report.get("sweep", 0) > 2 * self._config.stall_seconds:
            return "warning", "No beat is running, so nothing closes indices or sweeps for stalled runs."
        return "ok", "It is running."

    def inbox(self) -> Verdict:
        refused = beat_report(self._app()).get("refused") if self._app() else None
        if refused is None:
            return "skipped", "No beat has seen an inbox."
        return (
            ("warning", f"Files in its refused folder: {refused:.0f}.")
            if refused
            else ("ok", "None refused.")
        )

    def runs(self) -> Verdict:
        with self._workspace().database.reading() as session:
            runs = [progress_of(session, id) for id in running_runs(session)]
        idle = [run for run in runs if run.idle_seconds > 2 * self._config.stall_seconds]
        said = (
            f"Nobody has worked on run {run.run_id} for {run.idle_seconds:.0f} s. {run.note}" for run in idle
        )
        return ("warning", " ".join(map(str.strip, said))) if idle else ("ok", f"{len(runs)} under way.")

    def closes(self) -> Verdict:
        if not self._url:
            return _NO_FARM
        timetable = Timetable(self._workspace())
        by_cause: dict[str, list[str]] = {}
        for id, why in timetable.agenda(timetable.standing(), now()).waiting.items():
            by_cause.setdefault(why, []).append(id)
        said = " ".join(f"{', '.join(ids)}: {why}" for why, ids in by_cause.items())
        return ("warning", said) if said else ("ok", "None is waiting.")
