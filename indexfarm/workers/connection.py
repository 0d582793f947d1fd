"""Turns a broker's URL into Celery's settings for it."""

import ssl
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from indexfarm.errors import InputError

_SCHEMES = {"redis": "redis", "rediss": "rediss", "valkey": "redis", "valkeys": "rediss"}
_SCHEMES |= dict.fromkeys(("redis+socket", "unix", "socket"), "redis+socket")
_CERTIFICATE_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_TLS_OPTIONS = ("ssl_cert_reqs", "ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def connection_settings(broker_url: str) -> dict[str, Any]:
    """No message repeats the URL: a password that is badly written cannot be told from the rest."""
    try:
        parts = urlsplit(broker_url)
        is_whole = parts.port != 0 and "@" not in parts.query + parts.fragment
    except ValueError:
        is_whole = False
    scheme = _SCHEMES.get(broker_url.partition("://")[0])
    if scheme is None:
        raise InputError("The broker must be Redis or Valkey: redis://, rediss:// or redis+socket:///PATH.")
    if not is_whole or (scheme != "redis+socket" and not (parts.path.strip("/") or "0").isdecimal()):
        raise InputError(
            "The broker's URL is not of the form redis://:PASSWORD@HOST:PORT/NUMBER. "
            "In a password, write / as %2F, ? as %3F and # as %23."
        )
    options = dict(parse_qsl(parts.query))
    allowed = {"rediss": _TLS_OPTIONS, "redis+socket": ("virtual_host",)}.get(scheme, ())
    if options.keys() - set(allowed):
        raise InputError(f"A {scheme}:// URL takes these options: {', '.join(allowed) or 'none'}.")
    url = f"{scheme}://{broker_url.partition('://')[2]}"
    settings = {}
    if scheme == "rediss":
        url = url.partition("?")[0]
        settings = dict.fromkeys(("broker_use_ssl", "redis_backend_use_ssl"), _tls(options))
    # The last two, so that a CELERY_BROKER_URL meant for another application does not win.
    names = ("broker_url", "result_backend", "broker_read_url", "broker_write_url")
    return dict.fromkeys(names, url) | settings


def _tls(options: dict[str, str]) -> dict[str, Any]:
    """Celery would check no certificate unless told to."""
    check = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in _CERTIFICATE_CHECKS:
        raise InputError(f"The broker's ssl_cert_reqs must be one of {', '.join(_CERTIFICATE_CHECKS)}.")
    return options | {"ssl_cert_reqs": _CERTIFICATE_CHECKS[check]}
