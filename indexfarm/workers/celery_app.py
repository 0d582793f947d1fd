"""The Celery app and its settings."""

from functools import cache
from typing import Any
from urllib.parse import urlsplit

from celery import Celery, signals
from celery.worker.control import inspect_command
from kombu import Queue

from indexfarm.config import Config
from indexfarm.errors import InputError
from indexfarm.methods.registry import find_method, method_names
from indexfarm.scheduler.batching import PUBLISHING, QUEUES
from indexfarm.tasks.base import reaching_broker
from indexfarm.tasks.dispatch import PRIORITIES
from indexfarm.version import software
from indexfarm.workers.broker import find_broker

_TASK_MODULES = ["indexfarm.tasks.runs", "indexfarm.tasks.sweeping"]
_SCHEMES = {"redis": "redis", "rediss": "rediss", "valkey": "redis", "valkeys": "rediss"}
_SCHEMES |= dict.fromkeys(("redis+socket", "unix", "socket"), "redis+socket")


def create_app(broker_url: str, *, current: bool = False) -> Any:
    scheme = urlsplit(broker_url).scheme
    if scheme not in _SCHEMES:
        raise InputError("The broker must be Redis or Valkey: redis://, rediss:// or redis+socket:///PATH.")
    url = _SCHEMES[scheme] + broker_url.removeprefix(scheme)
    app = Celery("indexfarm", broker=url, backend=url, include=_TASK_MODULES, set_as_current=current)
    app.conf.update(
        accept_content=["json"],
        result_accept_content=["json"],
        task_queues=[Queue(name, routing_key=name) for name in QUEUES],
        task_default_queue=PUBLISHING,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_send_sent_event=True,
        worker_send_task_events=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "priority_steps": list(PRIORITIES),
            "visibility_timeout": 60,
            # Without these three, a dead worker's messages stay away 100 s longer than the timeout says.
            "unacked_restore_interval": 1,
            "unacked_restore_throttle": 1,
            "unacked_mutex_expire": 10,
        },
        result_expires=3600,
        result_backend_always_retry=True,
        result_backend_max_retries=8,
    )
    return app


@cache
def default_app() -> Any:
    """The app for the broker that the environment names, or else for the workspace's running farm."""
    url = find_broker(Config.load())
    if url is None:
        raise InputError("There is no broker: set INDEXFARM_BROKER_URL, or start one with `indexfarm up`.")
    return create_app(url, current=True)


def listening_workers(app: Any, seconds: float = 1) -> dict[str, dict[str, Any]]:
    """By name, the `software` and `queues` of each worker that answers in time."""
    with reaching_broker(), app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        replies = app.control.broadcast(
            "indexfarm_identity", reply=True, timeout=seconds, connection=connection
        )
    return {name: about for reply in replies for name, about in reply.items() if "software" in about}


def indexfarm_identity(state: Any) -> dict[str, Any]:
    """The worker's software version and queues."""
    consumer = state.consumer.task_consumer
    return {"software": software(), "queues": [queue.name for queue in consumer.queues] if consumer else []}


def _warm_up(**_: Any) -> None:
    """Import in the parent, so that each child is forked ready. Children have only 4 s to start."""
    software()
    for name in method_names():
        find_method(name).warm_up()


inspect_command()(indexfarm_identity)
signals.worker_init.connect(_warm_up)
