"""Where Flower and the HTTP API listen, and who can reach Flower."""

import ipaddress
import os
import socket
from collections.abc import Sequence
from contextlib import closing

from indexfarm.errors import IndexFarmError, InputError
from indexfarm.runtime.config import Config

_OWN_LOGINS = ("FLOWER_BASIC_AUTH", "FLOWER_AUTH", "FLOWER_CONF")


def is_loopback(host: str) -> bool:
    """No name but `localhost` counts: another could be made to point anywhere."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def logins_of(basic_auth: str | None) -> list[str]:
    return basic_auth.split(",") if basic_auth else []


def check_access(config: Config, address: str, logins: Sequence[str]) -> None:
    if not all(login.isascii() and all(login.partition(":")) for login in logins):
        raise InputError("Flower's logins are written USER:PASSWORD, in ASCII, with commas between several.")
    if not logins and not is_loopback(address) and not _has_users(config):
        raise InputError(
            f"Flower on {address} could be reached from other machines, so it needs authentication. "
            "Add a user with `indexfarm user add`, or set INDEXFARM_FLOWER_BASIC_AUTH to USER:PASSWORD."
        )


def check_settings(config: Config) -> None:
    """Before Flower is started. What its own settings give, it checks itself."""
    has_own = any(os.environ.get(name) for name in _OWN_LOGINS) or os.access("flowerconfig.py", os.R_OK)
    if config.flower_basic_auth or not has_own:
        check_access(config, config.flower_address, logins_of(config.flower_basic_auth))


def _has_users(config: Config) -> bool:
    from indexfarm.models.users import last_user_entry
    from indexfarm.workspace import Workspace

    with closing(Workspace(config).database) as database, database.reading() as session:
        return last_user_entry(session) > 0


def cannot_listen(server: str, address: str, port: int, error: OSError) -> IndexFarmError:
    return IndexFarmError(f"{server} cannot listen on port {port} of {address}: {error.strerror}.")


def listen(server: str, address: str, port: int) -> socket.socket:
    try:
        bound = socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        )
    except OSError as error:
        raise cannot_listen(server, address, port, error) from None
    # Connections inherit it. Without it, a body that follows its headers waits 40 ms for their receipt.
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound


def is_listening(address: str, port: int) -> bool:
    try:
        socket.create_connection((_own_host(address), port), timeout=5).close()
    except OSError:
        return False
    return True


def web_url(address: str, port: int) -> str:
    host = _own_host(address)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _own_host(address: str) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
