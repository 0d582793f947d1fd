"""Shows what a run did."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from indexfarm.cli.options import Format
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import (
    print_plain_json,
    print_records,
    remark,
    say_wrapped,
    show_records,
    tell,
    warn,
)
from indexfarm.cli.output.restatements import print_restatements, some
from indexfarm.cli.output.run_list import verdict

if TYPE_CHECKING:
    from indexfarm.api.results import RunResult

HELD = 3
_LISTED_HOLDS = 3
_INDICES = Layout(optional=("last_day", "new_days", "carried"), lines=4)


def exit_status(result: RunResult) -> int:
    if result.state in ("published", "previewed", "done"):
        return 0
    return HELD if result.state == "held" else 1


def print_run(result: RunResult, format: Format | None) -> None:
    format = format or (Format.table if sys.stdout.isatty() else Format.json)
    warn(result.warnings)
    if format is Format.json:
        print_plain_json(vars(result))
    elif format is Format.csv:
        _print_flat(result)
    else:
        _print_readable(result)
    _advise(result)


def _print_flat(result: RunResult) -> None:
    restated = {impact["index"]: impact for impact in result.restated}
    rows = [
        {"run": result.run}
        | _index_row(index)
        | {name: restated.get(index["index"], {}).get(name) for name in ("days", "first", "last", "max_bp")}
        | {"held_from": index["held_from"]}
        for index in result.indices
    ]
    print_records(rows or result.waiting, Format.csv)


def _print_readable(result: RunResult) -> None:
    steps = result.steps
    by_state: dict[str, list[str]] = {}
    for index in result.indices:
        by_state.setdefault(index["state"], []).append(index["index"])
    say_wrapped(
        f"Run {result.run}: {verdict(result.state, by_state)}. "
        f"Of {steps['total']:,} steps, {steps['computed']:,} computed and {steps['reused']:,} reused."
    )
    for counts in result.changes:
        touched = [
            f"{counts[name]:,} {name}"
            for name in ("changed", "added", "withdrawn", "unchanged")
            if counts[name]
        ]
        say_wrapped(f"{counts['table']}: {', '.join(touched) or 'no change'}")
    show_records([_index_row(index) for index in result.indices], _INDICES)
    show_records(result.waiting)
    print_restatements("Restated" if result.state == "published" else "Would restate", result.restated)
    print_restatements("Left as published:", result.not_restated)
    if result.finished and result.reason and result.kind != "run":
        _say_if_nothing_changes(result)


def _index_row(index: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in index.items() if name != "held_from"}


def _say_if_nothing_changes(result: RunResult) -> None:
    """An index with a message has something else to say, such as that days were left alone."""
    has_news = any(index["new_days"] or index["message"] for index in result.indices)
    if not (result.restated or result.not_restated or has_news or result.kind == "screen"):
        revised = [index["index"] for index in result.indices if index["state"] != "unchanged"]
        others = f" Other figures of {some(revised)} do, such as analytics or weights." if revised else ""
        say_wrapped(f"\nNo published level or member changes.{others}")


def _advise(result: RunResult) -> None:
    for index in result.indices:
        if index["state"] == "failed":
            tell(f"Error: {index['index']} failed: {index['message']}")
    if result.note:
        tell(f"Error: {result.note}" if result.state == "failed" else result.note)
    if any(index["state"] == "held" for index in result.indices):
        _advise_on_hold(result)
    if result.state == "previewed":
        tell("This was a dry run: nothing was stored or published.")
    for hold in result.holds[-_LISTED_HOLDS:]:
        tell(f"Run {hold['run']} still waits for approval, for {some(hold['indices'])}. {hold['message']}")


def _advise_on_hold(result: RunResult) -> None:
    by_message: dict[str, list[str]] = {}
    for index in result.indices:
        if index["state"] == "held":
            by_message.setdefault(index["message"], []).append(index["index"])
    # An index that is held for a cause of its own comes before those that are built on it.
    messages = sorted(
        by_message, key=lambda message: "which is held" in message or "together with" in message
    )
    for message in messages[:_LISTED_HOLDS]:
        tell(f"Held: {some(by_message[message])}. {message}")
    if len(messages) > _LISTED_HOLDS:
        tell(f"Held too: {some([id for message in messages[_LISTED_HOLDS:] for id in by_message[message]])}.")
    if result.findings and result.kind == "run":
        remark("If the input is wrong, `indexfarm correct` it, or load what is missing and run again.")
    tell(
        f"Decide with `indexfarm approve {result.run} --reason TEXT` "
        f"or `indexfarm reject {result.run} --reason TEXT`. With --dry-run, each shows what it would do."
    )
