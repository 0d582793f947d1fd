"""Celery's Redis backends, for senders that follow a run in SQL and never wait for a task's result."""

from typing import Any

from celery.backends.redis import RedisBackend, SentinelBackend
from celery.result import task_join_will_block


class UnsubscribedBackend(RedisBackend):  # type: ignore[misc]
    def add_pending_result(self, result: Any, *arguments: Any, **options: Any) -> Any:
        """A chord subscribes to its tasks' results even where waiting for them is denied.

        The garbage collector would unsubscribe, and retry for 20 s if the broker had gone by then.
        """
        if task_join_will_block():
            return result
        return super().add_pending_result(result, *arguments, **options)


class UnsubscribedSentinelBackend(UnsubscribedBackend, SentinelBackend):  # type: ignore[misc]
    pass


def use_unsubscribed_backends(app: Any) -> None:
    app.loader.override_backends = {
        "redis": f"{__name__}:UnsubscribedBackend",
        "rediss": f"{__name__}:UnsubscribedBackend",
        "sentinel": f"{__name__}:UnsubscribedSentinelBackend",
    }
