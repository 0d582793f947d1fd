"""Shows what a run did."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from indexfarm.cli.options import Format
from indexfarm.cli.output.printing import print_json, print_records, say, tell, warn

if TYPE_CHECKING:
    from indexfarm.api.results import RunResult

HELD = 3
_LISTED = 8


def exit_status(result: RunResult) -> int:
    if result.state in ("published", "previewed", "done"):
        return 0
    return HELD if result.state == "held" else 1


def print_run(result: RunResult, format: Format | None) -> None:
    format = format or (Format.table if sys.stdout.isatty() else Format.json)
    warn(result.warnings)
    if format is Format.json:
        print_json(vars(result))
    elif format is Format.csv:
        _print_flat(result)
    else:
        _print_readable(result)
    _advise(result)


def _print_flat(result: RunResult) -> None:
    restated = {impact["index"]: impact for impact in result.restated}
    rows = [
        {"run": result.run}
        | index
        | {name: restated.get(index["index"], {}).get(name) for name in ("days", "first", "last", "max_bp")}
        for index in result.indices
    ]
    print_records(rows or result.waiting, Format.csv)


def _print_readable(result: RunResult) -> None:
    steps = result.steps
    say(
        f"Run {result.run}: {result.state}. "
        f"Of {steps['total']:,} steps, {steps['computed']:,} computed and {steps['reused']:,} reused."
    )
    for counts in result.changes:
        touched = [
            f"{counts[name]:,} {name}"
            for name in ("changed", "added", "withdrawn", "unchanged")
            if counts[name]
        ]
        say(f"{counts['table']}: {', '.join(touched) or 'no change'}")
    for records in (result.indices, result.waiting):
        if records:
            say()
            print_records(records, Format.table)
    verb = "Restated" if result.state == "published" else "Would restate"
    for heading, impacts in ((verb, result.restated), ("Left as published:", result.not_restated)):
        for impact in impacts:
            _print_impact(heading, impact)
    if (
        result.kind in ("correction", "dry-run")
        and result.finished
        and not (result.restated or result.not_restated)
    ):
        say("\nNo published level or member changes.")


def _print_impact(heading: str, impact: dict[str, Any]) -> None:
    span = impact["first"] if impact["first"] == impact["last"] else f"{impact['first']} to {impact['last']}"
    days = f"{impact['days']:,} day{'' if impact['days'] == 1 else 's'}"
    say(f"\n{heading} {impact['index']}: {days}, {span}, largest move {impact['max_bp']:.2f} bp")
    for cause in impact["causes"][:_LISTED]:
        say(f"  cause: {describe_cause(cause)}")
    _say_more(impact["cause_count"], "causes")
    for change in impact["members"][:_LISTED]:
        moved = [f"{side} {_some(change[side])}" for side in ("gained", "lost") if change[side]]
        say(f"  {change['date']}  {'; '.join(moved)}")
    _say_more(len(impact["members"]), "rebalances")
    for move in impact["levels"][:_LISTED]:
        old, new = (
            "none" if level is None else f"{level:.{_decimals(move)}f}"
            for level in (move["old"], move["new"])
        )
        say(f"  {move['date']}  {old} -> {new}" + ("" if move["bp"] is None else f"  {move['bp']:+.2f} bp"))
    _say_more(impact["days"], "days")


def _decimals(move: dict[str, Any]) -> int:
    return max(2, *(len(str(move[side] or 0.0).partition(".")[2]) for side in ("old", "new")))


def describe_cause(cause: dict[str, Any]) -> str:
    old = cause["old"]
    new = cause["new"]
    if isinstance(new, dict) and cause["change"] == "changed":
        detail = ", ".join(f"{name} {old[name]} -> {new[name]}" for name in new)
    else:
        detail = f"{old} -> {new}" if cause["change"] == "changed" else f"{cause['change']} row"
    return f"{cause['table']} {cause['key']}: {detail}"


def _some(ids: list[str]) -> str:
    return ", ".join(ids[:_LISTED]) + (f" and {len(ids) - _LISTED:,} more" if len(ids) > _LISTED else "")


def _say_more(count: int, what: str) -> None:
    if count > _LISTED:
        say(f"  ... and {count - _LISTED:,} more {what} (see --format json)")


def _advise(result: RunResult) -> None:
    for index in result.indices:
        if index["state"] == "failed":
            tell(f"Error: {index['index']} failed: {index['message']}")
    if result.note:
        tell(f"Error: {result.note}" if result.state == "failed" else result.note)
    if held := [index for index in result.indices if index["state"] == "held"]:
        tell(f"Held: {_some([index['index'] for index in held])}. {held[0]['message']}")
        tell(
            f"Decide with `indexfarm approve {result.run} --reason TEXT` "
            f"or `indexfarm reject {result.run} --reason TEXT`."
        )
    if result.state == "previewed":
        tell("This was a dry run: nothing was stored or published.")
