"""Who can reach Flower."""

import ipaddress
import socket
from collections.abc import Sequence

from indexfarm.errors import IndexFarmError, InputError


def is_loopback(host: str) -> bool:
    """No name but `localhost` counts: another could be made to point anywhere."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def logins_of(basic_auth: str | None) -> list[str]:
    return basic_auth.split(",") if basic_auth else []


def check_access(address: str, logins: Sequence[str]) -> None:
    if not all(login.isascii() and all(login.partition(":")) for login in logins):
        raise InputError("Flower's logins are written USER:PASSWORD, in ASCII, with commas between several.")
    if not logins and not is_loopback(address):
        raise InputError(
            f"Flower on {address} could be reached from other machines, so it needs authentication. "
            "Set INDEXFARM_FLOWER_BASIC_AUTH to USER:PASSWORD."
        )


def cannot_listen(address: str, port: int, error: OSError) -> IndexFarmError:
    return IndexFarmError(f"Flower cannot listen on port {port} of {address}: {error.strerror}.")


def check_port(address: str, port: int) -> None:
    try:
        socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        ).close()
    except OSError as error:
        raise cannot_listen(address, port, error) from None


def flower_url(address: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
