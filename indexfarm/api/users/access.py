"""Who is asking, and what they may do. The board and the HTTP API both go by this."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

from indexfarm.api.users.credentials import is_password, token_hash
from indexfarm.errors import IndexFarmError
from indexfarm.models.users import Role, UserEntry, current_users, last_user_entry
from indexfarm.publishing.review.policy import person
from indexfarm.workspace import Workspace

__all__ = ["ForbiddenError", "Role", "User", "Users", "UsersReader"]


class ForbiddenError(IndexFarmError):
    """The user's role does not allow it."""


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    indices: tuple[str, ...] = ()
    """A client's patterns."""

    @property
    def is_client(self) -> bool:
        return self.role is Role.CLIENT

    def may_read(self, index_id: str) -> bool:
        patterns = (pattern.upper() for pattern in self.indices)
        return not self.is_client or any(fnmatchcase(index_id.upper(), pattern) for pattern in patterns)

    def why_not(self, needed: Role) -> str:
        """Empty if the user's role includes the one that is needed."""
        if self.role.includes(needed):
            return ""
        return f"This takes the role {needed}, and {self.name} has the role {self.role}."

    def require(self, needed: Role) -> None:
        if why := self.why_not(needed):
            raise ForbiddenError(why)


class Users:
    """As they stand at one moment."""

    def __init__(self, last_entry: int, entries: Iterable[UserEntry]) -> None:
        self.last_entry = last_entry
        self._entries = {entry.person: entry for entry in entries}
        self._by_token = {entry.token_hash: entry for entry in self._entries.values()}
        self._proven: set[tuple[str, str]] = set()

    @property
    def are_in_force(self) -> bool:
        """From the first user on. Removing the last one opens nothing."""
        return self.last_entry > 0

    def named(self, name: str) -> User | None:
        return _user(self._entries.get(person(name)))

    def with_token(self, token: str) -> User | None:
        return _user(self._by_token.get(token_hash(token)))

    def with_password(self, name: str, password: str) -> User | None:
        """The token serves too. A browser sends the password with each request, so it is hashed only once."""
        entry = self._entries.get(person(name))
        if entry is None:
            return None
        quick = token_hash(password)
        is_known = quick == entry.token_hash or (entry.person, quick) in self._proven
        if not is_known and not is_password(password, entry.password_hash):
            return None
        self._proven.add((entry.person, quick))
        return _user(entry)


def _user(entry: UserEntry | None) -> User | None:
    return None if entry is None else User(entry.name, entry.role, tuple(entry.indices))


class UsersReader:
    """Each reading asks the record, so a removal or a new token counts from the next request."""

    def __init__(self) -> None:
        self.last: Users | None = None

    def read(self, workspace: Workspace) -> Users:
        users = self.last
        with workspace.database.reading() as session:
            last_entry = last_user_entry(session)
            if users is None or users.last_entry != last_entry:
                users = self.last = Users(last_entry, current_users(session).values())
        return users
