"""A definition as a person reads it."""

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w

_WIDTH = 100
_ARRAY_WIDTH = 70
_ARRAY_OF_VALUES = re.compile(r"\[\n((?:    [^\[{\n]*,\n)+)\]")
_REMARKS = {"assumptions": "Assumptions", "warnings": "Warnings"}


def as_text(keys: Mapping[str, Any]) -> str:
    """A definition's keys as a file would have them."""
    changes = keys.get("changes")
    if not isinstance(changes, list) or not all(isinstance(change, dict) and change for change in changes):
        return tomli_w.dumps(keys)
    top = tomli_w.dumps({key: value for key, value in keys.items() if key != "changes"})
    return "\n".join([top, *map(_change_text, changes)])


def _change_text(change: Mapping[str, Any]) -> str:
    """tomli-w would write a short one as an inline table."""
    return "[[changes]]\n" + tomli_w.dumps({"changes": change}).removeprefix("[changes]\n")


def _without_before(change: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in change.items() if key != "before"}


def as_toml(keys: Mapping[str, Any], width: int | None = None) -> str:
    """What `show` gives, as valid TOML. Past changes, assumptions and warnings are comments."""
    settings = {key: value for key, value in keys.items() if key not in _REMARKS}
    day = settings.pop("rules_on", None)
    changes = settings.pop("changes") if day else []
    lines = [f"# The rules on {day}"] if day else []
    coming = [_without_before(change) for change in changes if change["effective"] > day]
    lines.append(_ARRAY_OF_VALUES.sub(_packed, as_text(settings | ({"changes": coming} if coming else {}))))
    for change in changes[: len(changes) - len(coming)]:
        lines.append(_past_change(change))
    comment = textwrap.TextWrapper(
        min(width or _WIDTH, _WIDTH), initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False
    )
    for key, title in _REMARKS.items():
        if keys[key]:
            lines.append(f"# {title}")
        for remark in keys[key]:
            lines.append(comment.fill(remark))
    return "\n".join(lines)


def _past_change(change: Mapping[str, Any]) -> str:
    earlier = [
        f"{key} was {'not set' if value is None else json.dumps(value)}"
        for key, value in change["before"].items()
    ]
    text = f"{_change_text(_without_before(change))}Before that, {', '.join(earlier)}."
    return "".join(f"# {line}\n" for line in text.splitlines() if line)


def _packed(array: re.Match[str]) -> str:
    """An array with as many items on a line as fit, where tomli-w gives each its own."""
    rows = [""]
    for line in array[1].splitlines():
        item = line.strip()
        if len(rows[-1]) + len(item) > _ARRAY_WIDTH:
            rows.append("")
        rows[-1] += f" {item}"
    if len(rows) == 1:
        return f"[{rows[0].strip(' ,')}]"
    indented = "".join(f"   {row}\n" for row in rows)
    return f"[\n{indented}]"
