"""Adds, changes and removes users. Each change is an entry of the record, which the seal covers."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from sqlmodel import Session, col, select

from indexfarm.api.users.credentials import new_token, password_hash, token_hash
from indexfarm.errors import InputError, suggestion
from indexfarm.models.users import Role, UserEntry, current_users
from indexfarm.publishing.review.policy import person
from indexfarm.workspace import Workspace

_NAME = re.compile(r"[^\W_][\w.@+' -]{0,99}")
_PATTERN = re.compile(r"[A-Za-z0-9_.*?-]{1,100}")
_RESERVED = ("timetable", "indexfarm demo")
_KEPT = {"person", "name", "role", "indices", "token_hash", "password_hash"}


def add_user(workspace: Workspace, name: str, role: str, indices: Sequence[str], reason: str) -> str:
    """Returns the token."""
    name = name.strip()
    if not _NAME.fullmatch(name):
        raise InputError(
            f"'{name}' cannot be a user's name. It starts with a letter or digit, and has up to 100 of "
            "those, spaces and the signs . @ + ' _ -"
        )
    if person(name) in _RESERVED:
        raise InputError(f"The audit trail has the name '{name}' for the farm's own work. Choose another.")
    rights = _rights(role, indices)
    token = new_token()
    with workspace.database.exclusive() as session:
        if known := current_users(session).get(person(name)):
            raise InputError(
                f"{known.name} is a user already. `indexfarm user change` sets the role and indices, "
                "and `indexfarm user token` replaces the token."
            )
        own: dict[str, Any] = rights | {"person": person(name), "name": name, "token_hash": token_hash(token)}
        session.add(
            UserEntry(user=workspace.config.user, reason=reason, action="add", password_hash="", **own)
        )
    return token


def change_user(
    workspace: Workspace, name: str, role: str | None, indices: Sequence[str] | None, reason: str
) -> None:
    if role is None and indices is None:
        raise InputError("Say what changes: the role, the indices, or both.")
    with workspace.database.exclusive() as session:
        known = _known(session, name)
        role = known.role if role is None else role
        if indices is None:
            indices = known.indices if _role(role) is Role.CLIENT else ()
        session.add(_next_entry(workspace, known, "change", reason, **_rights(role, indices)))


def replace_token(workspace: Workspace, name: str, reason: str) -> str:
    token = new_token()
    _append(workspace, name, "token", reason, token_hash=token_hash(token))
    return token


def set_password(workspace: Workspace, name: str, password: str | None, reason: str) -> None:
    hashed = "" if password is None else password_hash(password)
    _append(workspace, name, "password", reason, password_hash=hashed)


def remove_user(workspace: Workspace, name: str, reason: str) -> None:
    _append(workspace, name, "remove", reason, token_hash="", password_hash="")


def _append(workspace: Workspace, name: str, action: str, reason: str, **changes: Any) -> None:
    with workspace.database.exclusive() as session:
        session.add(_next_entry(workspace, _known(session, name), action, reason, **changes))


def _next_entry(
    workspace: Workspace, known: UserEntry, action: str, reason: str, **changes: Any
) -> UserEntry:
    kept = known.model_dump(include=_KEPT)
    return UserEntry(user=workspace.config.user, reason=reason, action=action, **kept | changes)


def _known(session: Session, name: str) -> UserEntry:
    users = current_users(session)
    if person(name) not in users:
        hint = suggestion(name, (entry.name for entry in users.values()))
        raise InputError(f"There is no user '{name}'.{hint} See `indexfarm user list`.")
    return users[person(name)]


def _role(word: str) -> Role:
    try:
        return Role(word.strip().lower())
    except ValueError:
        raise InputError(
            f"There is no role '{word}'.{suggestion(word, Role)} Choose from: {', '.join(Role)}."
        ) from None


def _rights(word: str, indices: Sequence[str]) -> dict[str, Any]:
    role = _role(word)
    given = [indices] if isinstance(indices, str) else indices
    patterns = list(dict.fromkeys(pattern.strip() for listed in given for pattern in listed.split(",")))
    if patterns and role is not Role.CLIENT:
        raise InputError(f"Only a client is limited to some indices. An {role} reads them all.")
    for pattern in patterns:
        if not _PATTERN.fullmatch(pattern):
            raise InputError(f"'{pattern}' is neither an index's id nor a pattern such as 'CREDIT*'.")
    return {"role": role, "indices": patterns}


def listed_users(workspace: Workspace) -> list[UserEntry]:
    with workspace.database.reading() as session:
        return [entry for _, entry in sorted(current_users(session).items())]


def audit_entries(session: Session) -> Iterator[dict[str, Any]]:
    """With no hash."""
    rights: dict[str, str | None] = {}
    for entry in session.exec(select(UserEntry).order_by(col(UserEntry.id))):
        about = {"time": entry.at, "user": entry.user, "reason": entry.reason, "key": entry.name}
        about |= {"action": f"user {entry.action}", "table": "users"}
        if entry.action == "token":
            yield about | {"field": "token", "new": "replaced"}
        elif entry.action == "password":
            yield about | {"field": "password", "new": "set" if entry.password_hash else "removed"}
        else:
            new = None if entry.action == "remove" else " ".join([entry.role, *entry.indices])
            yield about | {"field": "role", "old": rights.get(entry.person), "new": new}
            rights[entry.person] = new
