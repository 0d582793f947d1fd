"""Turns a broker's URL into Celery's settings for it.

No message repeats the URL: a password that is badly written cannot be told from the rest.
"""

import re
import ssl
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlsplit

from indexfarm.errors import InputError
from indexfarm.tasks.broker import NO_CLUSTER, PRIORITIES, SENTINEL_FORM

_SCHEMES = {
    "redis": "redis",
    "valkey": "redis",
    "rediss": "rediss",
    "valkeys": "rediss",
    "redis+socket": "redis+socket",
    "unix": "redis+socket",
    "socket": "redis+socket",
    "sentinel": "sentinel",
    "sentinels": "sentinels",
}
_TLS_OPTIONS = ("ssl_cert_reqs", "ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_SENTINEL_OPTIONS = ("master_name", "sentinel_username", "sentinel_password")
_OPTIONS = {
    "redis": (),
    "rediss": _TLS_OPTIONS,
    "redis+socket": ("virtual_host",),
    "sentinel": _SENTINEL_OPTIONS,
    "sentinels": _SENTINEL_OPTIONS + _TLS_OPTIONS,
}
_CERTIFICATE_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_SENTINEL_PORT = 26379
_VISIBILITY_SECONDS = 60


def connection_settings(broker_url: str, answer_seconds: float) -> dict[str, Any]:
    """A connection that gives no answer within `answer_seconds` is dropped, and made anew."""
    scheme = _scheme_of(broker_url)
    addresses = _addresses(broker_url, scheme)
    options = _options(addresses, scheme)
    tls = _tls(options) if scheme in ("rediss", "sentinels") else {}
    if scheme in ("sentinel", "sentinels"):
        url = _sentinel_url(addresses)
        discovery = _discovery(options, tls, answer_seconds)
    else:
        url = f"{scheme}://{broker_url.partition('://')[2]}"
        url = url.partition("?")[0] if tls else url
        discovery = {}
    return {
        "broker_url": url,
        "result_backend": url,
        # These two, so that a CELERY_BROKER_URL meant for another application does not win.
        "broker_read_url": url,
        "broker_write_url": url,
        "broker_use_ssl": tls or False,
        "redis_backend_use_ssl": tls or None,
        "broker_transport_options": _transport_options(answer_seconds) | discovery,
        "result_backend_transport_options": discovery,
        "redis_socket_connect_timeout": answer_seconds / 2,
        "redis_socket_timeout": answer_seconds,
    }


def _transport_options(answer_seconds: float) -> dict[str, Any]:
    return {
        "priority_steps": list(PRIORITIES),
        "socket_connect_timeout": answer_seconds / 2,
        "socket_timeout": answer_seconds,
        # A connection that only listens is found silent after three of these.
        "health_check_interval": answer_seconds / 3,
        "visibility_timeout": _VISIBILITY_SECONDS,
        # Without these three, a dead worker's messages come back 100 s later than the timeout says.
        "unacked_restore_interval": 1,
        "unacked_restore_throttle": 1,
        "unacked_mutex_expire": 10,
    }


def _scheme_of(broker_url: str) -> str:
    written = broker_url.partition("://")[0]
    if written in _SCHEMES:
        return _SCHEMES[written]
    if "cluster" in written:
        raise InputError(NO_CLUSTER)
    raise InputError(
        "The broker must be Redis or Valkey: redis://, rediss://, redis+socket:///PATH or sentinel://."
    )


def _addresses(broker_url: str, scheme: str) -> list[SplitResult]:
    """One for each server. Sentinels are listed with commas, or as in Celery: URLs with semicolons."""
    is_sentinel = scheme.startswith("sentinel")
    try:
        if is_sentinel:
            urls = re.split(r";(?=sentinels?://)", broker_url)
            addresses = [address for url in urls for address in _each_host(urlsplit(url))]
        else:
            addresses = [urlsplit(broker_url)]
        if all(_is_whole(address, scheme) for address in addresses):
            return addresses
    except ValueError:
        pass
    form = SENTINEL_FORM if is_sentinel else "redis://:PASSWORD@HOST:PORT/NUMBER"
    raise InputError(
        f"The broker's URL is not of the form {form}. In a password, write / as %2F, ? as %3F and # as %23."
    )


def _each_host(address: SplitResult) -> list[SplitResult]:
    login, at, hosts = address.netloc.rpartition("@")
    return [address._replace(netloc=login + at + host) for host in re.split("[,;]", hosts)]


def _is_whole(address: SplitResult, scheme: str) -> bool:
    if address.port == 0 or "@" in address.query + address.fragment:
        return False
    if scheme.startswith("sentinel") and not address.hostname:
        return False
    database = address.path.strip("/") or "0"
    return scheme == "redis+socket" or database.isdecimal()


def _options(addresses: list[SplitResult], scheme: str) -> dict[str, str]:
    # A plus sign in a password is no space.
    queries = (address.query.replace("+", "%2B") for address in addresses)
    options = {name: value for query in queries for name, value in parse_qsl(query)}
    allowed = _OPTIONS[scheme]
    if options.keys() - set(allowed):
        raise InputError(f"A {scheme}:// URL takes these options: {', '.join(allowed) or 'none'}.")
    return options


def _tls(options: dict[str, str]) -> dict[str, Any]:
    """Celery would check no certificate unless told to."""
    check = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in _CERTIFICATE_CHECKS:
        raise InputError(f"The broker's ssl_cert_reqs must be one of {', '.join(_CERTIFICATE_CHECKS)}.")
    files = {name: value for name, value in options.items() if name in _TLS_OPTIONS}
    return files | {"ssl_cert_reqs": _CERTIFICATE_CHECKS[check]}


def _sentinel_url(addresses: list[SplitResult]) -> str:
    """As Celery wants it: a whole URL for each Sentinel, each with the master's login and database."""
    logins = [address.netloc.rpartition("@")[0] for address in addresses]
    login = next((f"{login}@" for login in logins if login), "")
    databases = [address.path.strip("/") for address in addresses]
    database = next(filter(None, databases), "0")
    urls = []
    for address in addresses:
        host = address.netloc.rpartition("@")[2]
        port = "" if address.port else f":{_SENTINEL_PORT}"
        urls.append(f"sentinel://{login}{host}{port}/{database}")
    return ";".join(urls)


def _discovery(options: dict[str, str], tls: dict[str, Any], answer_seconds: float) -> dict[str, Any]:
    """How to ask the Sentinels for the master."""
    if "master_name" not in options:
        raise InputError(f"A Sentinel's URL must name the master: {SENTINEL_FORM}.")
    # Each new connection asks them in turn, so a silent one must cost little.
    patience = answer_seconds / 5
    asking = {
        "username": options.get("sentinel_username"),
        "password": options.get("sentinel_password"),
        "socket_connect_timeout": patience,
        "socket_timeout": patience,
        "ssl": bool(tls),
    }
    return {"master_name": options["master_name"], "sentinel_kwargs": asking | tls}
