"""Posts JSON to the webhook. Its address is a secret, so no error names more of it than the host."""

import base64
import http.client
import json
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import unquote, urlsplit

from indexfarm.errors import UnavailableError
from indexfarm.version import __version__

TIMEOUT_SECONDS = 10
_BAD_MESSAGE = (400, 413, 422)


class MessageRefusedError(UnavailableError):
    """The webhook works, and will never take this message."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would drop the message, and could hand the password to another host."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def post(url: str, message: dict[str, Any]) -> None:
    address = urlsplit(url)
    headers = {"Content-Type": "application/json", "User-Agent": f"indexfarm/{__version__}"}
    if address.username is not None:
        login = unquote(f"{address.username}:{address.password or ''}")
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    without_login = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
    request = urllib.request.Request(without_login, json.dumps(message).encode(), headers)
    webhook = f"The webhook at {address.hostname}"
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_SECONDS).close()
    except urllib.error.HTTPError as error:
        error.close()
        kind = MessageRefusedError if error.code in _BAD_MESSAGE else UnavailableError
        raise kind(f"{webhook} answers with the status {error.code}.") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        why = getattr(cause, "strerror", None) or type(cause).__name__
        raise UnavailableError(f"{webhook} is unreachable: {why}.") from None
