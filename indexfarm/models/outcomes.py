"""What is kept of a run's effect on one index. The API returns the typed dicts as they are."""

from dataclasses import asdict, dataclass, field
from typing import Any, NotRequired, TypedDict

from sqlalchemy import JSON, Dialect, TypeDecorator


@dataclass(frozen=True)
class Summary:
    last_day: str | None = None
    carried: int = 0
    warning_count: int = 0
    warnings: list[str] = field(default_factory=list)
    """The latest of them."""
    authors: list[str] = field(default_factory=list)
    """Who stored the input behind a restatement."""
    forward_only: bool = False


class SummaryJson(TypeDecorator[Summary]):
    impl = JSON
    cache_ok = True

    def process_bind_param(self, value: Summary | None, dialect: Dialect) -> dict[str, Any]:
        return asdict(value or Summary())

    def process_result_value(self, value: dict[str, Any] | None, dialect: Dialect) -> Summary:
        return Summary(**value or {})


class Move(TypedDict):
    """A published level that changes. `old` is None for a day that is added, and `new` for one withdrawn."""

    date: str
    old: float | None
    new: float | None
    bp: float | None


class MemberChange(TypedDict):
    date: str
    gained: list[str]
    lost: list[str]


class Cause(TypedDict):
    """A row, a key of a definition, or the software."""

    table: str
    key: str
    change: str
    old: Any
    new: Any
    version: NotRequired[int | None]
    """The data version that brought the row. None: the run's own correction."""


class Restatement(TypedDict):
    index: str
    days: int
    first: str
    last: str
    max_bp: float
    members_gained: list[str]
    members_lost: list[str]
    causes: list[Cause]
    cause_count: int
    levels: list[Move]
    members: list[MemberChange]
