"""What is kept of a run's effect on one index. The API returns the typed dicts as they are."""

from dataclasses import asdict, dataclass, field
from typing import Any, NotRequired

from sqlalchemy import JSON, Dialect, TypeDecorator
from typing_extensions import TypedDict  # Pydantic refuses that of `typing` before Python 3.12.


class FindingRecord(TypedDict):
    index: str
    date: str
    check: str
    severity: str
    id: str
    message: str
    table: str
    file: str
    value: float | None
    limit: float | None
    effect_bp: float | None
    """What the input does to the level."""
    move_bp: float | None
    """The level's whole move that day."""
    remedy: NotRequired[str]


class Awaited(TypedDict):
    table: str
    first: str
    last: str
    ids: list[str] | None
    """None: any that the index uses."""


class Kept(TypedDict):
    """The days `after` one stay unpublished, until a later `version` brings any of the `awaited` rows."""

    after: str
    version: int
    awaited: list[Awaited]


@dataclass(frozen=True)
class Summary:
    last_day: str | None = None
    carried: int = 0
    warning_count: int = 0
    warnings: list[str] = field(default_factory=list)
    """The latest of them."""
    large_warning: str = ""
    """The largest of those that are new, if it is large enough for the webhook."""
    authors: list[str] = field(default_factory=list)
    """Who stored the input behind a restatement or a finding."""
    forward_only: bool = False
    history_stands: bool = False
    """It was rejected, but its causes had to stay in the input."""
    kept: Kept | None = None

    finding_count: int = 0
    findings: list[FindingRecord] = field(default_factory=list)
    """The first of those that hold it."""
    doubt: str = ""
    """Why the new days from `held_from` to `held_until` need an approval."""
    held_from: str | None = None
    held_until: str | None = None
    held_days: int = 0
    """The new days up to `held_until`."""
    held_by_checks: bool = False
    """The doubt is all that holds it."""
    published_to: str | None = None
    """The last of the new days before `held_from`, which needed no approval."""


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
    unrounded_bp: NotRequired[float | None]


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
    bp: NotRequired[float]
    """Where several rows have changed: the largest move that this one makes by itself."""


class LateRows(TypedDict):
    """Some rows of a loaded file, by their places in it."""

    table: str
    file: str
    version: int
    rows: list[int]


class Materiality(TypedDict):
    threshold_bp: float
    is_material: bool
    why: str


class Restatement(TypedDict):
    index: str
    days: int
    first: str
    last: str
    max_bp: float | None
    """None if days are only withdrawn or added."""
    members_gained: list[str]
    members_lost: list[str]
    causes: list[Cause]
    cause_count: int
    levels: list[Move]
    members: list[MemberChange]
    days_withdrawn: NotRequired[int]
    days_added: NotRequired[int]
    rounding_flips: NotRequired[int]
    """The days that move by less than half of the last digit. Results of release 0.1 lack these three."""
    materiality: NotRequired[Materiality]
    """For an index with a threshold: on which side of it this falls."""
    causes_untested: NotRequired[int]
    """The rows among the causes that the budget did not reach to try one by one."""
    late_rows: NotRequired[list[LateRows]]
    """All that a rejection would withdraw. The API leaves this one out."""
    newest_cause: NotRequired[int]
    """The latest data version behind a cause, or 0. The API leaves this one out too."""
