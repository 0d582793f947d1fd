"""Who may use the board and the HTTP API."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from indexfarm.api.arguments import optional_reason
from indexfarm.api.verbs.base import FarmBase

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = dict.fromkeys(("name", "role", "indices", "password", "changed", "changed_by"), "text")


class UserVerbs(FarmBase):
    def users(self) -> pd.DataFrame:
        """Each user's role, a client's indices, and whether a password is set."""
        from indexfarm.api.frames import frame_of_rows
        from indexfarm.api.runs.status import timestamp
        from indexfarm.api.users.changes import listed_users

        rows = [
            (
                *(entry.name, entry.role.value, " ".join(entry.indices)),
                *("yes" if entry.password_hash else "no", timestamp(entry.at), entry.user),
            )
            for entry in listed_users(self._workspace)
        ]
        return frame_of_rows(_COLUMNS, rows)

    def add_user(
        self, name: str, role: str, *, indices: Sequence[str] = (), reason: str | None = None
    ) -> str:
        """Returns the token, which is not stored. A client's `indices` are ids, or patterns with * and ?."""
        from indexfarm.api.users.changes import add_user

        return add_user(self._workspace, name, role, indices, optional_reason(reason) or "")

    def change_user(
        self,
        name: str,
        *,
        role: str | None = None,
        indices: Sequence[str] | None = None,
        reason: str | None = None,
    ) -> None:
        """What is given replaces what the user had. The token and the password stay."""
        from indexfarm.api.users.changes import change_user

        change_user(self._workspace, name, role, indices, optional_reason(reason) or "")

    def replace_token(self, name: str, *, reason: str | None = None) -> str:
        """Returns a new token. The old one stops working at once."""
        from indexfarm.api.users.changes import replace_token

        return replace_token(self._workspace, name, optional_reason(reason) or "")

    def set_password(self, name: str, password: str | None, *, reason: str | None = None) -> None:
        """For the board. None removes it."""
        from indexfarm.api.users.changes import set_password

        set_password(self._workspace, name, password, optional_reason(reason) or "")

    def remove_user(self, name: str, *, reason: str | None = None) -> None:
        """The user's token, password and logins stop working at once."""
        from indexfarm.api.users.changes import remove_user

        remove_user(self._workspace, name, optional_reason(reason) or "")
