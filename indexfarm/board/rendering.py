"""Fills the board's templates. Everything is escaped."""

import re
from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from indexfarm.board.charts import sparkline
from indexfarm.reports import formats
from indexfarm.runtime.redaction import without_passwords

_COMMAND = re.compile(r"`([^`]+)`")
_KINDS = {"run": "close", "screen": "screening", "verify": "verification"}
_UNITS = (("d", 86400), ("h", 3600), ("min", 60))


def message(text: str) -> Markup:
    """One of the farm's own, whose commands stand in backticks."""
    escaped = str(escape(without_passwords(text)))
    return Markup(_COMMAND.sub(r"<code>\1</code>", escaped))


def duration(span: timedelta | float) -> str:
    """In its largest unit, once there are two of that."""
    seconds = abs(span.total_seconds() if isinstance(span, timedelta) else span)
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return f"{seconds // size:,.0f} {unit}"
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"


def local_time(moment: datetime) -> str:
    return f"{formats.day(moment)}, {moment:%H:%M %Z}"


def kind_of(run: Any) -> str:
    kind = _KINDS.get(run.acts_as, run.acts_as)
    if run.acts_as == "run" and run.request.get("full"):
        kind = "full recalculation"
    return f"Dry run of a {kind}" if run.kind == "dry-run" and kind != "backtest" else formats.sentence(kind)


def cause_values(cause: dict[str, Any]) -> list[tuple[str, Any, Any]]:
    """The field, and its old and new value. A row that came or went has all its fields."""
    old = cause["old"]
    new = cause["new"]
    if not isinstance(old, dict) and not isinstance(new, dict):
        return [] if old is None and new is None else [("", old, new)]
    old = old or {}
    new = new or {}
    fields = [(name, old.get(name), new.get(name)) for name in {**old, **new}]
    return [(name, before, after) for name, before, after in fields if before != after]


def largest_moves(moves: list[dict[str, Any]], count: int) -> list[dict[str, Any]]:
    """By date. A day that is added or withdrawn counts as the largest."""
    largest = sorted(moves, key=lambda move: (move["bp"] is not None, -abs(move["bp"] or 0)))[:count]
    return sorted(largest, key=itemgetter("date"))


def largest_impacts(impacts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The largest first."""
    return sorted(impacts, key=lambda impact: (impact["max_bp"] is not None, -(impact["max_bp"] or 0)))


_environment = Environment(
    loader=PackageLoader("indexfarm.board", "page"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_environment.filters |= formats.FILTERS
for function in (
    message,
    duration,
    local_time,
    kind_of,
    cause_values,
    largest_moves,
    largest_impacts,
    sparkline,
):
    _environment.filters[function.__name__] = function


def render(template: str, contents: dict[str, Any]) -> str:
    return _environment.get_template(template).render(contents)
