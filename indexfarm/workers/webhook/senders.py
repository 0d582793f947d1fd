"""Sends one message: as plain JSON to a web address, or through Apprise to chat, paging or mail.

An address is a secret, so no error names more of it than its host or its scheme.
"""

import base64
import hashlib
import http.client
import json
import logging
import re
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.runtime.config import Config
from indexfarm.runtime.redaction import without_passwords
from indexfarm.version import __version__

ADDRESS_PREFIX = "webhook "
TIMEOUT_SECONDS = 10

_PASSING_STATUSES = (408, 425, 429)
_LONGEST_PAUSE = timedelta(days=1)
_ANSWER_BYTES = 2000
_SHOWN_CHARACTERS = 300
_SHORTEST_SECRET = 6
_URGENCY = {"hold": "warning", "warning": "warning", "restatement": "info", "test": "info"}
"""Apprise's, which sets a page's severity and a chat message's colour. The other events are a `failure`."""


class NotSentError(UnavailableError):
    def __init__(self, cause: str, *, is_refusal: bool = False, retry_at: datetime | None = None) -> None:
        super().__init__(cause)
        self.is_refusal = is_refusal
        """It has turned down the message or the address. Otherwise it is down, or busy."""
        self.retry_at = retry_at
        """Until then it has asked to be left alone."""


class Sender(ABC):
    def __init__(self, url: str, name: str) -> None:
        self._url = url
        self._name = name
        digest = hashlib.sha256(without_passwords(url).encode()).hexdigest()
        self.address = f"{ADDRESS_PREFIX}{name} #{digest[:8]}"
        """What the record knows it by."""

    def check(self) -> None:  # noqa: B027
        """Raises NotSentError if nothing could ever be sent to this address. It sends nothing."""

    @abstractmethod
    def send(self, message: dict[str, Any]) -> None:
        """Raises NotSentError."""

    def _answered(self, status: int, retry_after: str | None, body: bytes) -> NotSentError:
        words = self._shown(body[:_ANSWER_BYTES].decode(errors="replace"))
        cause = f"The webhook at {self._name} answers with the status {status}{words and ': '}{words}."
        is_refusal = status < 500 and status not in _PASSING_STATUSES
        return NotSentError(cause, is_refusal=is_refusal, retry_at=_time_of(retry_after or ""))

    def _shown(self, text: str) -> str:
        """Another's words, on one short line. They may repeat the address."""
        pieces = re.split(r"[/:@?&=#]", self._url.partition("://")[2])
        secrets = {*pieces, *map(unquote, pieces)} - {self._name}
        for secret in sorted(secrets, key=len, reverse=True):
            if len(secret) >= _SHORTEST_SECRET:
                text = text.replace(secret, "***")
        line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
        return line[:_SHOWN_CHARACTERS].rstrip(".")


def _time_of(retry_after: str) -> datetime | None:
    """The header is a number of seconds, or a date."""
    latest = now() + _LONGEST_PAUSE
    with suppress(ValueError, OverflowError):
        return now() + timedelta(seconds=min(float(retry_after), _LONGEST_PAUSE.total_seconds()))
    with suppress(ValueError):
        time = parsedate_to_datetime(retry_after)
        return min(time.replace(tzinfo=time.tzinfo or UTC), latest)
    return None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would drop the message, and could hand the password to another host."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class JsonSender(Sender):
    def __init__(self, url: str) -> None:
        super().__init__(url, urlsplit(url).hostname or "")

    def send(self, message: dict[str, Any]) -> None:
        try:
            urllib.request.build_opener(_NoRedirects).open(
                self._request(message), None, TIMEOUT_SECONDS
            ).close()
        except urllib.error.HTTPError as answer:
            body = b""
            with answer, suppress(OSError, http.client.HTTPException):
                body = answer.read(_ANSWER_BYTES)
            raise self._answered(answer.code, answer.headers["Retry-After"], body) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            why = getattr(cause, "strerror", None) or type(cause).__name__
            raise NotSentError(f"The webhook at {self._name} is unreachable: {why}.") from None

    def _request(self, message: dict[str, Any]) -> urllib.request.Request:
        address = urlsplit(self._url)
        headers = {"Content-Type": "application/json", "User-Agent": f"indexfarm/{__version__}"}
        if address.username is not None:
            login = unquote(f"{address.username}:{address.password or ''}")
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        without_login = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
        return urllib.request.Request(without_login, json.dumps(message).encode(), headers)


class AppriseSender(Sender):
    """It sends a message's `text` alone. In `detail`, a service would read users' words as markup."""

    def __init__(self, url: str) -> None:
        super().__init__(url, f"{url.partition('://')[0]}://")  # What looks like a host may be a token.

    def check(self) -> None:
        self._service()

    def send(self, message: dict[str, Any]) -> None:
        from indexfarm.patches.apprise_answers import kept_answers

        event = message["event"]
        with (
            kept_answers() as answers,
            self._service().notify(
                message["text"],
                f"indexfarm: {event}",
                _URGENCY.get(event, "failure"),
                body_format="text",
                log_level=logging.DEBUG,
            ) as result,
        ):
            if result:
                return
            # Only at the level for debugging does it give a server's reason, such as a mail server's.
            lines = [(entry.level, entry.message) for entry in result.logs()]
        if answers:
            last = next((answer for answer in reversed(answers) if not answer.ok), answers[-1])
            raise self._answered(last.status_code, last.headers.get("Retry-After"), last.content)
        said = [text.rstrip(".") for level, text in lines if level != "DEBUG" or "Exception" in text]
        why = self._shown(". ".join(said)) or "Apprise gives no reason"
        raise NotSentError(f"The webhook at {self._name} has not taken the message: {why}.")

    def _service(self) -> Any:
        import apprise

        # Its lines for debugging are for `send` alone: they have the address.
        logger = logging.getLogger(apprise.LOGGER_NAME)
        logger.propagate = False
        logger.setLevel(logging.DEBUG)
        asset = apprise.AppriseAsset(
            app_id="indexfarm",
            app_desc="indexfarm",
            app_url="",
            image_url_mask="",
            image_url_logo="",
            http_redirects=False,
        )
        service = apprise.Apprise(asset=asset)
        if not service.add(self._url):
            raise NotSentError(
                f"INDEXFARM_WEBHOOK_URL has a {self._name} address that Apprise cannot read. "
                "Its manual gives the form for each service."
            )
        return service


def senders_of(config: Config) -> list[Sender]:
    urls = dict.fromkeys((config.webhook_url or "").split())
    return [JsonSender(url) if re.match("(?i)https?://", url) else AppriseSender(url) for url in urls]
