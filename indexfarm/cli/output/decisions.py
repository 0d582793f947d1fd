"""Shows what a decision on a hold does, or would do."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from indexfarm.cli.options import Format
from indexfarm.cli.output.printing import (
    print_plain_json,
    print_records,
    say,
    say_wrapped,
    show_records,
    tell,
)
from indexfarm.cli.output.restatements import some
from indexfarm.cli.output.run_summary import print_run

if TYPE_CHECKING:
    from indexfarm.api.results import RunResult

Record = dict[str, Any]

_LISTED = 20
_COLUMNS = ("change", "index", "date", "old", "new", "bp", "table", "key")


def print_decision(result: RunResult, format: Format | None, *, dry_run: bool) -> None:
    format = format or (Format.table if sys.stdout.isatty() else Format.json)
    decision = result.decision or {}
    if not dry_run:
        print_run(result, format)
        if format is Format.table and result.state != "held":
            _print_withdrawn("Withdrawn", decision["withdrawn"])
            _print_next(decision)
        return
    if format is Format.json:
        print_plain_json(vars(result))
    elif format is Format.csv:
        rows = [*decision["levels"], *({**row, "old": None, "new": None} for row in decision["withdrawn"])]
        print_records([{name: row.get(name) for name in _COLUMNS} for row in rows], Format.csv, _COLUMNS)
    else:
        _print_preview(decision)
    if decision["refusal"]:
        tell(f"Warning: it would be refused. {decision['refusal']}")
    tell(f"This was a dry run: nothing was decided. To decide on just this, add --seen {decision['token']}.")


def _print_preview(decision: Record) -> None:
    levels = decision["levels"]
    published = decision["level_count"] - sum(level["change"] == "not restated" for level in levels)
    say_wrapped(
        f"To {decision['action']} run {decision['run']} would publish {_counted(published, 'level')}, "
        f"and withdraw {_counted(len(decision['withdrawn']), 'row')}."
    )
    largest = sorted(levels, key=lambda level: -abs(level["bp"]) if level["bp"] is not None else 0)[:_LISTED]
    in_order = sorted(largest, key=lambda level: (level["index"], level["date"]))
    show_records([_with_decimals(level, decision["decimals"][level["index"]]) for level in in_order])
    if decision["level_count"] > len(largest):
        say_wrapped(f"These are the largest moves, of {decision['level_count']:,}: see --format csv.")
    members = [
        f"{change['index']} {change['date']}: {side} {some(change[side])}"
        for change in decision["members"]
        for side in ("gained", "lost")
        if change[side]
    ]
    _print_list("Members", members)
    _print_list("Would accept", [f"{found['date']}: {found['message']}" for found in decision["accepted"]])
    _print_withdrawn("Would withdraw", decision["withdrawn"])
    others = [
        f"Run {hold['run']}, a {'close' if hold['kind'] == 'run' else hold['kind']} by {hold['user']}, "
        f"is {hold['state']}: {some(hold['indices'])}"
        for hold in decision["holds"]
    ]
    _print_list("Also open on these days", others)
    _print_next(decision)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _with_decimals(level: Record, decimals: int) -> Record:
    return level | {
        side: "" if level[side] is None else f"{level[side]:.{decimals}f}" for side in ("old", "new")
    }


def _print_withdrawn(heading: str, rows: list[Record]) -> None:
    lines = []
    for row in rows:
        values = [f"{name} {value}" for name, value in (row["old"] or {}).items()]
        lines.append(
            f"{row['table']} {row['key']}" + (f": {', '.join(values)}" if 0 < len(values) < 4 else "")
        )
    _print_list(heading, lines)


def _print_next(decision: Record) -> None:
    _print_list("Next", decision["next"])


def _print_list(heading: str, lines: list[str]) -> None:
    if lines:
        say(f"\n{heading}:")
    for line in lines[:_LISTED]:
        say_wrapped(f"  {line}")
    if lines[_LISTED:]:
        say_wrapped(f"  ... and {len(lines) - _LISTED:,} more (see --format json)")
