"""A column of text that is read as an enum."""

from enum import StrEnum
from typing import Any

from sqlalchemy import Dialect, String, TypeDecorator


class _EnumText(TypeDecorator[StrEnum]):
    """Plain text in the database, so that a new state needs no migration."""

    impl = String
    cache_ok = True

    def __init__(self, members: type[StrEnum]) -> None:
        super().__init__()
        self.members = members

    def process_bind_param(self, value: StrEnum | None, dialect: Dialect) -> str | None:
        return None if value is None else self.members(value).value

    def process_result_value(self, value: str | None, dialect: Dialect) -> StrEnum | None:
        return None if value is None else self.members(value)


def text_of(members: type[StrEnum]) -> Any:
    return _EnumText(members)
