"""Column types that behave the same on SQLite and PostgreSQL."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import JSON, DateTime, Dialect, TypeDecorator
from sqlmodel import Field


def now() -> datetime:
    return datetime.now(UTC)


class UtcTime(TypeDecorator[datetime]):
    """Stored without a zone, as SQLite keeps none, and always UTC."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


def stamped() -> Any:
    return Field(default_factory=now, sa_type=UtcTime)


def optional_time() -> Any:
    return Field(None, sa_type=UtcTime)


def json_object() -> Any:
    return Field(default_factory=dict, sa_type=JSON)


def optional_json() -> Any:
    return Field(None, sa_type=JSON)


def serial() -> Any:
    """An id that the database gives on insert."""
    return Field(None, primary_key=True)
