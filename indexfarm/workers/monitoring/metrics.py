"""The farm's own Prometheus metrics. They come from the record, so a restart loses none."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from sqlmodel import Session, col, func, select

from indexfarm.errors import IndexFarmError, InputError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.runs import Outcome, Run
from indexfarm.publishing.decisions.holds import latest_summaries, open_holds
from indexfarm.publishing.delivery.outbox import Outbox
from indexfarm.runtime.config import Config
from indexfarm.scheduler.execute.leases import held_steps
from indexfarm.scheduler.recovery import progress_of, running_runs
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.scheduler.timetable.readiness import lateness
from indexfarm.tasks.broker import check_broker, queue_lengths
from indexfarm.workers.beat import beat_report
from indexfarm.workers.monitoring.background import PATIENCE_SECONDS, in_background
from indexfarm.workers.webhook import queue
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


def _gauge(name: str, description: str, value: float) -> Metric:
    return GaugeMetricFamily(f"indexfarm_{name}", description, value)


def _counter(name: str, description: str, value: float | None) -> Metric:
    return CounterMetricFamily(f"indexfarm_{name}", description, value or 0)


def _labelled(name: str, description: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"indexfarm_{name}", description, labels=labels)


def _gauges(name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
    family = _labelled(name, description, label)
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class FarmCollector:
    def __init__(self, app: Any, config: Config) -> None:
        self._app = app
        self._config = config
        self._readings: dict[str, Future[list[Metric]]] = {}

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._config)

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(self._workspace)

    def collect(self) -> Iterator[Metric]:
        """A source that is down shows in `indexfarm_up`, and takes only its own metrics away."""
        sources: dict[str, Callable[[], Iterator[Metric]]] = {
            "database": self._of_database,
            "store": self._of_indices,
            "broker": self._of_broker,
        }
        readings = {name: self._reading(name, source) for name, source in sources.items()}
        wait(readings.values(), PATIENCE_SECONDS)
        up = dict.fromkeys(sources, 0)
        for name, reading in readings.items():
            try:
                yield from reading.result(0)
                up[name] = 1
            except TimeoutError:
                log.warning("metrics are missing: the %s gives no answer", name)
            except IndexFarmError as error:
                log.warning("metrics are missing: %s", error)
        yield _gauges("up", "Whether this source can be used, and its metrics be read.", "source", up)

    def _reading(self, name: str, source: Callable[[], Iterator[Metric]]) -> "Future[list[Metric]]":
        """A source that has not answered the last scrape yet is not asked again."""
        if name not in self._readings or self._readings[name].done():
            self._readings[name] = in_background(lambda: list(source()))
        return self._readings[name]

    def _of_database(self) -> Iterator[Metric]:
        yield from self._of_runs()
        yield from self._of_holds()
        yield from self._of_work_under_way()
        yield from self._of_webhook()
        if self._config.outbox:
            yield from self._of_outbox(self._config.outbox)

    def _of_runs(self) -> Iterator[Metric]:
        totals = select(func.sum(Run.computed), func.sum(Run.reused))
        failures = select(func.count()).where(Run.state == RunState.FAILED, Run.kind != RunKind.DRY_RUN)
        with self._workspace.database.reading() as session:
            computed, reused = session.exec(totals).one()
            failed = session.exec(failures).one()
            idle = [progress_of(session, id).idle_seconds for id in running_runs(session)]
        yield _counter("steps_computed", "Steps that runs have computed.", computed)
        yield _counter("steps_reused", "Steps that runs have found stored.", reused)
        yield _counter("failed_runs", "Runs that ended as failed.", failed)
        yield _gauge("running_runs", "Runs under way.", len(idle))
        yield _gauge(
            "run_idle_seconds", "The longest that a run under way has seen no work.", max([0, *idle])
        )

    def _of_holds(self) -> Iterator[Metric]:
        with self._workspace.database.reading() as session:
            holds = open_holds(session)
            summaries = latest_summaries(session)
        yield _gauge("held_restatements", "Runs that wait for approve or reject.", len(holds))
        held = _labelled("index_held", "Whether it waits for approve or reject.", "index", "cause")
        by_checks = {id for hold in holds for id in hold.by_checks}
        for_approval = {id for hold in holds for id in hold.indices if id not in hold.by_checks}
        for id in sorted(summaries.keys() | by_checks | for_approval):
            held.add_metric([id, "check"], id in by_checks)
            held.add_metric([id, "approval"], id in for_approval)
        yield held
        findings = _labelled("findings", "What the checks found in its last close.", "index", "severity")
        for id, summary in summaries.items():
            findings.add_metric([id, "hold"], summary.finding_count)
            findings.add_metric([id, "warn"], summary.warning_count)
        yield findings

    def _of_work_under_way(self) -> Iterator[Metric]:
        database = self._workspace.database
        holder = database.lock_holder()
        with database.reading() as session:
            steps = held_steps(session)
        yield _gauges(
            "lock_held_seconds",
            "How long this process has held the farm's lock.",
            "holder",
            {holder.who: holder.seconds} if holder else {"": 0},
        )
        oldest = steps[0].age_seconds if steps else 0
        yield _gauge("oldest_step_seconds", "The age of the oldest step under way.", oldest)
        ages = _labelled(
            "step_seconds", "The age of a step that has outlasted a lease.", "run", "step", "worker"
        )
        for step in steps:
            if step.age_seconds > self._config.lease_seconds:  # Or every scrape would begin new series.
                ages.add_metric([str(step.run_id), step.name, step.worker], step.age_seconds)
        yield ages

    def _of_outbox(self, url: str) -> Iterator[Metric]:
        failing = "outbox_failing", "Whether the last try failed, for any index."
        try:
            backlog = Outbox(self._workspace, url).backlog()
        except InputError:  # Its address is wrong.
            yield _gauge(*failing, True)
            return
        yield _gauge("outbox_owed_indices", "Indices that the outbox is owed files of.", len(backlog.behind))
        yield _gauge("outbox_owed_seconds", "For how long the oldest have been owed.", backlog.seconds)
        yield _gauge(*failing, bool(backlog.failures))

    def _of_webhook(self) -> Iterator[Metric]:
        with self._workspace.database.reading() as session:
            unsent = queue.summary(session)
        yield _gauge("webhook_waiting_seconds", "The age of the oldest that waits.", unsent.waiting_seconds)
        yield _gauge("webhook_refused_messages", "Messages that a receiver has refused.", unsent.refused)

    def _of_indices(self) -> Iterator[Metric]:
        self._workspace.probe_store()  # The timetable remembers what it has read, and would miss a loss.
        standing = self._timetable.standing()
        moment = now()
        context = standing.context
        ids = standing.in_use
        with self._workspace.database.reading() as session:
            failed = _last_failed(session)
        days = {id: found.last_day for id, found in standing.published.items()}
        yield _gauges(
            "last_published_day_timestamp_seconds",
            "The last published day, at midnight UTC.",
            "index",
            {id: datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp() for id, day in days.items()},
        )
        yield _gauges(
            "lateness_seconds",
            "Time since the close of the first day that is not published.",
            "index",
            {id: lateness(context, context.catalog[id], days.get(id), moment) for id in ids},
        )
        yield _gauge("late_after_seconds", "The lateness that counts as late.", self._config.late_seconds)
        yield _gauges(
            "index_failed", "Whether its last run failed it.", "index", {id: id in failed for id in ids}
        )

    def _of_broker(self) -> Iterator[Metric]:
        check_broker(self._app)
        yield _gauges(
            "queue_length", "Messages waiting, over all priorities.", "queue", queue_lengths(self._app)
        )
        report = beat_report(self._app)
        ages = {job: time.time() - report.get(job, 0) for job in ("sweep", "timetable")}
        yield _gauges("beat_age_seconds", "Time since this job of beat last succeeded.", "task", ages)
        yield _gauge("inbox_refused_files", "Files in the inbox's refused folder.", report.get("refused", 0))


def _last_failed(session: Session) -> set[str]:
    last_runs = (
        select(Outcome.index_id, func.max(Outcome.run_id).label("run_id"))
        .join(Run)
        .where(Run.kind == RunKind.RUN)
        .group_by(Outcome.index_id)
        .subquery()
    )
    is_last = (col(Outcome.index_id) == last_runs.c.index_id) & (col(Outcome.run_id) == last_runs.c.run_id)
    failed = select(Outcome.index_id).join(last_runs, is_last).where(Outcome.state == OutcomeState.FAILED)
    return set(session.exec(failed))
