"""Shows the audit trail with each entry as a phrase, where its thirteen columns would not fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from indexfarm.cli.options import Format
from indexfarm.cli.output.layout import Layout, room
from indexfarm.cli.output.printing import print_frame, remark

if TYPE_CHECKING:
    import pandas as pd

_LAYOUT = Layout(columns=("time", "user", "action", "run", "entry"), optional=(), lines=4)
_LONGEST_VALUE = 60
_HASH_SHOWN = 12


def print_audit_trail(trail: pd.DataFrame) -> None:
    texts = trail.drop(columns=["run", "data_version"]).fillna("")
    if room():
        # One reason can stand behind thousands of entries.
        cause = texts[["user", "reason"]].assign(run=trail["run"].fillna(0))
        is_repeat = (cause == cause.shift()).fillna(False).all(axis="columns")
        texts["reason"] = texts["reason"].mask(is_repeat, "")
    entries = texts.to_dict("records")
    readable = trail.assign(time=texts["time"].str[:19] + "Z", entry=list(map(_phrase, entries)))
    print_frame(readable, Format.table, layout=_LAYOUT)
    remark("Long values are shortened. --format csv or --out FILE gives the whole trail.")


def _phrase(entry: dict[Any, str]) -> str:
    reason = f'"{entry["reason"]}"' if entry["reason"] else ""
    return _joined(" ", _what(entry), reason)


def _what(entry: dict[Any, str]) -> str:
    if entry["field"] == "last_day":  # An index's outcome, whose key is its message.
        reach = f"up to {entry['new']}" if entry["new"] else ""
        return _joined(": ", _joined(" ", entry["index"], reach), entry["key"])
    subject = _joined(" ", entry["index"], entry["table"], entry["key"])
    return _joined(": ", subject, _joined(" ", entry["field"], _change(entry)))


def _joined(separator: str, *parts: str) -> str:
    return separator.join(part for part in parts if part)


def _change(entry: dict[Any, str]) -> str:
    if entry["field"] == "sha256":
        return entry["new"][:_HASH_SHOWN]
    if entry["field"] == "definition" or entry["table"] == "definitions":
        return "changed" if entry["old"] else "new"
    if not entry["old"]:
        return entry["new"] if entry["action"] == "accept" else _shortened(entry["new"])
    new = _shortened(entry["new"]) or "none"
    return f"{_shortened(entry['old'])} -> {new}"


def _shortened(value: str) -> str:
    return value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 1] + "\N{HORIZONTAL ELLIPSIS}"
