"""The Celery app and its settings."""

import gc
from functools import cache
from typing import Any

from celery import Celery, current_app, signals
from celery.utils.log import current_process_index
from celery.worker.control import inspect_command
from kombu import Queue

from indexfarm.errors import InputError
from indexfarm.methods.registry import find_method, method_names
from indexfarm.patches.celery_results import use_unsubscribed_backends
from indexfarm.runtime.config import Config
from indexfarm.runtime.logs import current_run, log_as_json
from indexfarm.runtime.startup import tune_memory
from indexfarm.scheduler.execute.packing import PUBLISHING, QUEUES
from indexfarm.tasks.broker import identity
from indexfarm.version import software
from indexfarm.workers.broker_address import find_broker
from indexfarm.workers.connection import connection_settings
from indexfarm.workers.watchdog import Notices, Watchdog

_PROCESS_START_SECONDS = 120
"""Celery's 4 are enough for a forked process. A spawned one has everything to import."""


class FarmApp(Celery):  # type: ignore[misc]
    """A spawned process, as on macOS, inherits nothing. It gets the app, and so imports this module."""

    def __init__(self, *arguments: Any, notices: Notices | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        use_unsubscribed_backends(self)
        self.notices = notices

    def __reduce_keys__(self) -> dict[str, Any]:
        return {**super().__reduce_keys__(), "notices": self.notices}


def create_app(broker_url: str, config: Config | None = None, *, current: bool = False) -> Any:
    config = config or Config.load()
    connection = connection_settings(broker_url, config.broker_answer_seconds)
    app = FarmApp(
        "indexfarm",
        backend=connection["result_backend"],
        include=["indexfarm.tasks.runs"],
        set_as_current=current,
    )
    app.conf.update(
        connection,
        accept_content=["json"],
        result_accept_content=["json"],
        # A list in Redis needs no declaring. If kombu reconnects to declare, it sends on the closed channel.
        task_queues=[Queue(name, routing_key=name, no_declare=True) for name in QUEUES],
        task_default_queue=PUBLISHING,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_send_sent_event=True,
        worker_send_task_events=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_lost_wait=1,
        worker_proc_alive_timeout=_PROCESS_START_SECONDS,
        worker_consumer="indexfarm.patches.celery_consumer:SurvivingConsumer",
        beat_scheduler="indexfarm.workers.beat:LocalScheduler",
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # Or a broker that refuses a write ends the worker.
        result_expires=3600,
        result_backend_always_retry=True,
        result_backend_max_retries=8,
    )
    return app


@cache
def default_app() -> Any:
    """The app for the broker that the environment names, or else for the workspace's running farm."""
    config = Config.load()
    url = find_broker(config)
    if url is None:
        raise InputError("There is no broker: set INDEXFARM_BROKER_URL, or start one with `indexfarm up`.")
    return create_app(url, config, current=True)


def indexfarm_identity(state: Any) -> dict[str, Any]:
    """The worker's software version, queues, database and time."""
    consumer = state.consumer.task_consumer
    return identity(Config.load(), [queue.name for queue in consumer.queues] if consumer else [])


def _set_up_logging(logfile: str | None = None, **_: Any) -> None:
    log_as_json(Config.load().log_level, logfile)


def _note_run(kwargs: dict[str, Any], **_: Any) -> None:
    current_run.set(kwargs.get("run"))


def warm_up(**_: Any) -> None:
    """Import in the parent, so that each child that is forked is ready."""
    software()
    for name in method_names():
        find_method(name).warm_up()


def _watch_the_pool(sender: Any, **_: Any) -> None:
    sender.app.notices = Notices()
    signals.worker_ready.connect(Watchdog(Config.load(), sender.app.notices).start, weak=False)


def _enter_the_pool(**_: Any) -> None:
    if current_process_index() is not None:  # Celery's solo pool has no processes.
        tune_memory()
        current_app.notices.enrol(Config.load())


def _collect_young_cycles(**_: Any) -> None:
    """A few objects can hold large arrays, and `tune_memory` would leave them for very long."""
    gc.collect(1)


inspect_command()(indexfarm_identity)
signals.worker_init.connect(warm_up)
signals.worker_init.connect(_watch_the_pool)
signals.worker_process_init.connect(_enter_the_pool)
signals.task_postrun.connect(_collect_young_cycles)
signals.setup_logging.connect(_set_up_logging)
signals.task_prerun.connect(_note_run)
