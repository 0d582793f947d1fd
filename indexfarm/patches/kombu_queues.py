"""Looks into queues as kombu keeps them in Redis, which it has no interface for."""

import base64
import json
from collections.abc import Iterator
from typing import Any

_MESSAGES_AT_ONCE = 200


def _lists(channel: Any, queue: str) -> list[str]:
    """A queue is one Redis list for each priority."""
    return [channel._q_for_pri(queue, priority) for priority in channel.priority_steps]


def queue_length(channel: Any, queue: str) -> int:
    return sum(channel.client.llen(name) for name in _lists(channel, queue))


def waiting_arguments(channel: Any, queue: str) -> Iterator[dict[str, Any]]:
    """The keyword arguments of each task that waits. Messages that are no tasks are passed over."""
    for name in _lists(channel, queue):
        for start in range(0, channel.client.llen(name), _MESSAGES_AT_ONCE):
            for message in channel.client.lrange(name, start, start + _MESSAGES_AT_ONCE - 1):
                yield _keyword_arguments(message)


def _keyword_arguments(message: bytes) -> dict[str, Any]:
    try:
        body = base64.b64decode(json.loads(message)["body"])
        _, kwargs, _ = json.loads(body)
        return dict(kwargs)
    except (ValueError, KeyError, TypeError):
        return {}
