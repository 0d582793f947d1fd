"""Apprise tells only whether a message went out. The service's answer is taken from `requests`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import requests

_answers: ContextVar[list[requests.Response] | None] = ContextVar("answers", default=None)


@cache
def _listen() -> None:
    send = requests.Session.send

    def send_and_keep(session: requests.Session, *arguments: Any, **options: Any) -> requests.Response:
        answer = send(session, *arguments, **options)
        if (kept := _answers.get()) is not None:
            kept.append(answer)
        return answer

    requests.Session.send = send_and_keep  # type: ignore[method-assign,assignment]


@contextmanager
def kept_answers() -> Iterator[list[requests.Response]]:
    """Yields a list that gets the answer to each request made within the block."""
    _listen()
    kept: list[requests.Response] = []
    token = _answers.set(kept)
    try:
        yield kept
    finally:
        _answers.reset(token)
