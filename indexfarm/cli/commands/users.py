"""The commands that say who may use the board and the HTTP API."""

import getpass
import sys
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.printing import print_frame, print_json, print_records, say, tell
from indexfarm.errors import InputError

if TYPE_CHECKING:
    from indexfarm.api.farm import Farm

_ROLES = "client, auditor, operator or approver."

Name = Annotated[str, Argument(metavar="NAME", help="A name or e-mail address. Its case does not count.")]
Indices = Annotated[
    list[str] | None,
    Option(
        metavar="PATTERN", help="A client's index, or a pattern such as 'CREDIT*'. Repeat it for several."
    ),
]
Reason = Annotated[str | None, Option(metavar="TEXT", help="Why. The audit trail keeps it.")]


def user() -> None:
    """Say who may use the board and the HTTP API."""


def add(
    name: Name,
    role: Annotated[str, Option("--role", metavar="ROLE", help=_ROLES)],
    indices: Indices = None,
    reason: Reason = None,
    format: o.RunFormat = None,
) -> None:
    """Add a user, and print their token.

    The token is printed only this once. From the first user on, the board admits users alone.
    """
    farm = open_farm()
    is_first = farm.users().empty
    _print_token(name, farm.add_user(name, role, indices=indices or (), reason=reason), format)
    _warn_of_idle_patterns(farm, name)
    if is_first:
        tell("The board now admits only users. Add each person who works on it, under their login's name.")


def list_(format: o.FormatOption = Format.table) -> None:
    """List the users, with their roles."""
    users = open_farm().users()
    if users.empty:
        tell("There is no user. `indexfarm user add` adds one.")
    print_frame(users, format)


def change(
    name: Name,
    role: Annotated[str | None, Option("--role", metavar="ROLE", help=_ROLES)] = None,
    indices: Indices = None,
    reason: Reason = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Replace a user's role, or a client's indices."""
    farm = open_farm()
    farm.change_user(name, role=role, indices=indices or None, reason=reason)
    print_frame(farm.users(), format)
    _warn_of_idle_patterns(farm, name)


def token(name: Name, reason: Reason = None, format: o.RunFormat = None) -> None:
    """Print a new token for a user. The old one stops working at once."""
    _print_token(name, open_farm().replace_token(name, reason=reason), format)


def password(
    name: Name,
    remove: Annotated[bool, Option("--remove", help="Take the password away.")] = False,
    reason: Reason = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Set a user's password for the board.

    It is asked for on a terminal, and otherwise read from standard input.
    """
    farm = open_farm()
    farm.set_password(name, None if remove else _read_password(), reason=reason)
    print_frame(farm.users(), format)


def remove(name: Name, reason: Reason = None, format: o.FormatOption = Format.table) -> None:
    """Remove a user. Their token, password and logins stop working at once."""
    farm = open_farm()
    farm.remove_user(name, reason=reason)
    tell(f"{name} is removed.")
    print_frame(farm.users(), format)


def _read_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    typed = getpass.getpass("Password: ")
    if typed != getpass.getpass("Again: "):
        raise InputError("The two passwords differ. Nothing was changed.")
    return typed


def _print_token(name: str, token: str, format: Format | None) -> None:
    format = format or (Format.table if sys.stdout.isatty() else Format.json)
    record = {"name": name.strip(), "token": token}
    if format is Format.json:
        print_json(record)
    elif format is Format.csv:
        print_records([record], format)
    else:
        say(token)  # A table could cut it short.
    tell("Keep the token: only its hash is stored, so it cannot be shown again.")


def _warn_of_idle_patterns(farm: "Farm", name: str) -> None:
    users = farm.users()
    own = users[users["name"].str.casefold() == name.strip().casefold()].iloc[0]
    if own["role"] != "client":
        return
    if not own["indices"]:
        tell(f"Warning: {own['name']} has no index to read. Give --indices to `indexfarm user change`.")
    ids = farm.indices()["id"].str.upper()
    for pattern in own["indices"].split():
        if not any(fnmatchcase(id, pattern.upper()) for id in ids):
            tell(f"Warning: no index's id matches '{pattern}' yet.")


SUBCOMMANDS = (add, list_, change, token, password, remove)
