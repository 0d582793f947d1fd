"""Checks a set-up. The checks run side by side, so that several parts that are down cost one wait."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from indexfarm.errors import IndexFarmError, InputError, UnavailableError, some_of, suggestion
from indexfarm.marketdata.backends import open_backend, round_trip
from indexfarm.models.columns import now
from indexfarm.models.inputs import head_version, segments_between
from indexfarm.models.schema import HEAD
from indexfarm.publishing.decisions.holds import OpenHold, latest_summaries, open_holds
from indexfarm.publishing.delivery.outbox import Outbox
from indexfarm.runtime.config import Config
from indexfarm.runtime.redaction import without_passwords
from indexfarm.scheduler.execute.leases import HeldStep, held_steps
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.scheduler.recovery import progress_of, running_runs
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.tasks.broker import (
    Workers,
    check_broker,
    listening_workers,
    queue_lengths,
    reaching_broker,
    why_unheard,
)
from indexfarm.version import software
from indexfarm.workers.beat import beat_report
from indexfarm.workers.broker_address import find_broker
from indexfarm.workers.celery_app import create_app
from indexfarm.workers.monitoring.background import PATIENCE_SECONDS, in_background
from indexfarm.workers.processes.valkey import origin_of, valkey_binary
from indexfarm.workers.webhook import queue
from indexfarm.workers.webhook.senders import senders_of
from indexfarm.workspace import Workspace

CHECKS = (
    "database",
    "store",
    "broker",
    "workers",
    "versions",
    "clocks",
    "beat",
    "inbox",
    "runs",
    "closes",
    "outbox",
    "webhook",
)

State = Literal["ok", "warning", "problem", "skipped"]
Verdict = tuple[State, str]

_ASKING_SECONDS = 1.5
_NAMED_STEPS = 3
_NO_FARM: Verdict = ("skipped", "No farm is running.")


@dataclass(frozen=True)
class Finding:
    check: str
    state: State
    detail: str


def examine(
    config: Config,
    checks: Sequence[str] = (),
    open_workspace: Callable[[], Workspace] | None = None,
    app: Any = None,
) -> Iterator[Finding]:
    """A server, which asks again and again, gives the workspace and the Celery app that it has open."""
    for name in checks:
        if name not in CHECKS:
            raise InputError(
                f"There is no check '{name}'.{suggestion(name, CHECKS)} Choose from: {', '.join(CHECKS)}."
            )
    doctor = _Doctor(config, open_workspace or (lambda: Workspace(config)), app)
    verdicts = {name: in_background(getattr(doctor, name)) for name in checks or CHECKS}
    wait(verdicts.values(), PATIENCE_SECONDS)
    causes_given: set[str] = set()
    for name, verdict in verdicts.items():
        yield _finding(name, verdict, causes_given)


def _finding(name: str, verdict: "Future[Verdict]", causes_given: set[str]) -> Finding:
    """Several checks fail for the same cause, which is given once."""
    try:
        state, detail = verdict.result(0)
    except TimeoutError:
        return Finding(name, "problem", f"No answer within {PATIENCE_SECONDS} seconds.")
    except IndexFarmError as error:
        if str(error) in causes_given:
            return Finding(name, "skipped", "See above.")
        causes_given.add(str(error))
        return Finding(name, "problem", without_passwords(str(error)))
    return Finding(name, state, without_passwords(detail))


class _Doctor:
    def __init__(self, config: Config, open_workspace: Callable[[], Workspace], app: Any) -> None:
        self._config = config
        self._url = find_broker(config)
        self._workspace = in_background(open_workspace).result
        self._app = in_background(lambda: self._connect(app)).result
        self._asked = time.time()
        self._workers: Callable[[], Workers] = in_background(self._ask_workers).result

    def _connect(self, app: Any) -> Any:
        app = app or (self._url and create_app(self._url, self._config))
        if app:
            check_broker(app)
        return app

    def _ask_workers(self) -> Workers:
        app = self._app()
        self._asked = time.time()
        return listening_workers(app, _ASKING_SECONDS) if app else {}

    def database(self) -> Verdict:
        database = self._workspace().database
        holder = database.lock_holder()
        # On SQLite, beginning to write would wait for that holder.
        with database.reading() if holder else database.writing() as session:
            detail = f"{database.url}, schema {HEAD}, data version {head_version(session)}."
        if holder is None:
            return "ok", detail
        if holder.seconds > self._config.server_timeout_seconds:
            return "problem", f"{holder} Nothing else can be loaded or published meanwhile. {detail}"
        state: State = "warning" if holder.seconds > self._config.lease_seconds / 2 else "ok"
        return state, f"{holder} {detail}"

    def store(self) -> Verdict:
        place = self._config.store_url or str(self._config.home / "store")
        try:
            workspace = self._workspace()
        except UnavailableError:
            round_trip(open_backend(place))
        else:
            workspace.probe_store(write=True)
            if missing := _missing_input(workspace):
                return "problem", f"{place} lacks {missing}, which the database refers to."
        return "ok", f"{place} can be written and read."

    def broker(self) -> Verdict:
        if not self._app():
            embedded = origin_of(valkey_binary())
            return "ok", f"None is set or running, so each calculation starts an embedded one: {embedded}."
        waiting = ", ".join(f"{length} in {queue}" for queue, length in queue_lengths(self._app()).items())
        if self._config.broker_url:
            return "ok", f"{self._url}. Messages: {waiting}."
        with reaching_broker():
            embedded = origin_of(Path(self._app().backend.client.info("server")["executable"]))
        return "ok", f"{self._url}, embedded: {embedded}. Messages: {waiting}."

    def workers(self) -> Verdict:
        workers = self._workers()
        if not self._url:
            return _NO_FARM
        if unheard := why_unheard(workers, self._config, QUEUES):
            return "problem", unheard
        return "ok", f"Every queue is served: {', '.join(sorted(workers))}."

    def versions(self) -> Verdict:
        versions = {name: about["software"] for name, about in self._workers().items()}
        others = sorted(
            f"{name} has {version}" for name, version in versions.items() if version != software()
        )
        detail = "; ".join([f"This is indexfarm {software()}", *others])
        return ("problem" if others else "ok"), f"{detail}."

    def clocks(self) -> Verdict:
        """Leases compare the times of different machines."""
        workers = self._workers()
        slack = self._config.lease_seconds / 2
        if not workers:
            return "skipped", "No worker answers."
        earliest = self._asked - slack
        latest = time.time() + slack
        off = [name for name, about in workers.items() if not earliest < about["time"] < latest]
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
        if refused:
            return "warning", f"Files in its refused folder: {refused:.0f}."
        return "ok", "None refused."

    def runs(self) -> Verdict:
        with self._workspace().database.reading() as session:
            runs = [progress_of(session, id) for id in running_runs(session)]
            steps = held_steps(session)
            holds = open_holds(session)
            summaries = latest_summaries(session)
        lapsed = [step for step in steps if step.silent_seconds > self._config.lease_seconds]
        renewed = [step for step in steps if step not in lapsed]
        concerns = [
            f"Nobody has worked on run {run.run_id} for {run.idle_seconds:.0f} s. {run.note}".strip()
            for run in runs
            if run.idle_seconds > 2 * self._config.stall_seconds
        ]
        concerns += [
            f"{_who_holds(step)}, which has been silent for {step.silent_seconds:.0f} s."
            for step in lapsed[:_NAMED_STEPS]
        ]
        concerns += map(_what_waits, holds)
        remarks = [f"{_who_holds(step)}." for step in renewed[:_NAMED_STEPS]]
        if warned := sorted(id for id, summary in summaries.items() if summary.warning_count):
            remarks.append(f"The last close of {some_of(warned)} had warnings: see `indexfarm notes INDEX`.")
        return ("warning" if concerns else "ok"), " ".join([f"{len(runs)} under way.", *concerns, *remarks])

    def closes(self) -> Verdict:
        if not self._url:
            return _NO_FARM
        timetable = Timetable(self._workspace())
        by_cause: dict[str, list[str]] = {}
        for id, why in timetable.agenda(timetable.standing(), now()).waiting.items():
            by_cause.setdefault(why, []).append(id)
        said = " ".join(f"{', '.join(ids)}: {why}" for why, ids in by_cause.items())
        return ("warning", said) if said else ("ok", "None is waiting.")

    def outbox(self) -> Verdict:
        if not self._config.outbox:
            return "skipped", "None is set."
        outbox = Outbox(self._workspace(), self._config.outbox)
        backlog = outbox.backlog()
        causes = backlog.causes
        try:
            outbox.check()
        except UnavailableError as error:
            causes = [str(error)]
        if not backlog.behind:
            return (
                ("problem", " ".join([*causes, "Nothing is owed."]))
                if causes
                else ("ok", "All is delivered.")
            )
        owed = f"Owed for {backlog.seconds:,.0f} s: {some_of(backlog.indices)}."
        if causes:
            return "problem", " ".join([*causes, owed])
        if backlog.seconds > self._config.outage_seconds:
            return "problem", f"{owed} Is beat running, and does it have the same INDEXFARM_OUTBOX?"
        return "warning", f"{owed} Beat or the next `run` delivers that."

    def webhook(self) -> Verdict:
        """Mostly from the record, since only beat may know the addresses."""
        senders = senders_of(self._config)
        for sender in senders:
            sender.check()
        with self._workspace().database.reading() as session:
            unsent = queue.summary(session)
        if not (unsent.waiting or unsent.refused):
            return ("ok", "No message is unsent.") if senders else ("skipped", "None is set.")
        counts = f"Messages refused: {unsent.refused}. Waiting: {unsent.waiting}. See `indexfarm webhook`."
        if unsent.causes:
            return "problem", " ".join([*unsent.causes, counts])
        if unsent.waiting_seconds > self._config.outage_seconds:
            return "problem", f"Nothing has tried to send. Is beat running, with the webhook set? {counts}"
        return "ok", counts


def _who_holds(step: HeldStep) -> str:
    return f"The step '{step.name}' of run {step.run_id} has been {step.age_seconds:.0f} s on {step.worker}"


def _what_waits(hold: OpenHold) -> str:
    return (
        f"Run {hold.run} is held for {some_of(hold.indices)}, and waits for approve or reject. {hold.message}"
    )


def _missing_input(workspace: Workspace) -> str | None:
    """The newest file of input, if the store lacks it, as one restored from too old a copy would."""
    try:
        with workspace.database.reading() as session:
            head = head_version(session)
            files = [segment.file for _, segment in segments_between(session, head - 10, head)]
    except UnavailableError:
        return None
    if files and workspace.store.backend.read(files[-1]) is None:
        return files[-1]
    return None
