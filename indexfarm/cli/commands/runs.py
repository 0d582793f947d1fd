"""Commands that start, steer and decide on runs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from indexfarm.api.inputs.file_options import FileOptions, with_constant
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output.decisions import print_decision
from indexfarm.cli.output.printing import (
    print_frame,
    print_plain_json,
    print_records,
    progress_bar,
    say,
    tell,
)
from indexfarm.cli.output.run_list import print_runs
from indexfarm.cli.output.run_summary import HELD, exit_status, print_run
from indexfarm.errors import InputError
from indexfarm.runtime.startup import skip_idle_imports

if TYPE_CHECKING:
    from indexfarm import Farm, RunResult

DryRun = Annotated[bool, Option("--dry-run", help="Show what would be published, and change nothing.")]
Hold = Annotated[bool, Option("--hold", help="Wait for `approve`.")]
DecisionReason = Annotated[
    str, Option(metavar="TEXT", help="Why. The audit trail keeps it. A dry run needs none.")
]
PreviewOnly = Annotated[
    bool, Option("--dry-run", help="Show what it would publish and withdraw, and what follows.")
]
Seen = Annotated[
    str | None, Option(metavar="TOKEN", help="Refuse if the result differs from the dry run with this token.")
]


def _calculate(
    call: Callable[[Farm], RunResult], inline: bool, workers: int | None, format: Format | None
) -> None:
    skip_idle_imports()
    with progress_bar() as progress:
        result = call(open_farm(inline=inline, workers=workers, progress=progress))
    print_run(result, format)
    raise Exit(exit_status(result))


def run(
    indices: Annotated[list[str] | None, Argument(metavar="[INDEX]...", help="Default: all in use.")] = None,
    end: o.End = None,
    full: Annotated[bool, Option("--full", help="Reuse no stored step.")] = False,
    dry_run: DryRun = False,
    hold: Hold = False,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Bring indices up to the last day with data, and publish.

    The indices that they are built on run too. `--to` never takes back a published day.
    """

    def call(farm: Farm) -> RunResult:
        return farm.run(*indices or (), to=end, full=full, dry_run=dry_run, hold=hold)

    _calculate(call, inline, workers, format)


@takes_reading_options()
def correct(
    paths: Annotated[
        list[Path], Argument(metavar="PATH...", help="Changed rows, or changed .toml definitions.")
    ],
    reason: o.Reason,
    reading: FileOptions,
    dry_run: DryRun = False,
    hold: Hold = False,
    forward_only: o.ForwardOnly = False,
    withdraw: Annotated[bool, Option("--withdraw", help="Remove the rows with these keys.")] = False,
    override: o.Override = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Change stored input, and restate what that touches."""
    options = with_constant(reading, "withdrawn", "true") if withdraw else reading

    def call(farm: Farm) -> RunResult:
        return farm.correct(
            *paths,
            reason=reason,
            dry_run=dry_run,
            hold=hold,
            forward_only=forward_only,
            override=override,
            **options,
        )

    _calculate(_saying_if_not_held(call, hold), inline, workers, format)


def override(
    id: Annotated[str, Argument(metavar="ID", help="A bond, a share, a series, or a pair such as EUR/USD.")],
    start: Annotated[str, Option("--from", metavar="DATE", help="The first day, as YYYY-MM-DD.")],
    until: Annotated[str, Option(metavar="DATE", help="The last day. It then expires.")],
    reason: o.Reason,
    price: Annotated[float | None, Option(metavar="X", help="As in the table of its prices.")] = None,
    withdraw: Annotated[bool, Option("--withdraw", help="Give these days back to the sources.")] = False,
    table: Annotated[
        str | None, Option("--table", metavar="TABLE", help="For an id that is in several tables of prices.")
    ] = None,
    dry_run: DryRun = False,
    hold: Hold = False,
    forward_only: o.ForwardOnly = False,
    override: o.Override = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Set a manual price for every index, with a reason and an expiry.

    It is a correction, and comes before every source. Only an index's own `fix_price` comes before it.
    """

    def call(farm: Farm) -> RunResult:
        return farm.override(
            id,
            price=price,
            start=start,
            until=until,
            reason=reason,
            table=table,
            withdraw=withdraw,
            dry_run=dry_run,
            hold=hold,
            forward_only=forward_only,
            override=override,
        )

    _calculate(_saying_if_not_held(call, hold), inline, workers, format)


def _saying_if_not_held(call: Callable[[Farm], RunResult], hold: bool) -> Callable[[Farm], RunResult]:
    def saying(farm: Farm) -> RunResult:
        result = call(farm)
        if hold and result.state == "published":
            tell("Warning: it restates nothing, so there was nothing to hold, and the correction is stored.")
        return result

    return saying


def restate(
    indices: Annotated[
        list[str], Argument(metavar="INDEX...", help="The indices that are built on them are restated too.")
    ],
    reason: o.Reason,
    start: o.Start = None,
    dry_run: DryRun = False,
    hold: Hold = False,
    override: o.Override = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Restate the days that a forward-only correction did not."""

    def call(farm: Farm) -> RunResult:
        return farm.restate(
            *indices, reason=reason, start=start, dry_run=dry_run, hold=hold, override=override
        )

    _calculate(call, inline, workers, format)


def approve(
    run: o.RunId,
    reason: DecisionReason = "",
    override: o.Override = None,
    forward_only: o.ForwardOnly = False,
    within_windows: Annotated[
        bool, Option("--within-windows", help="Restate only the indices whose restatement windows allow it.")
    ] = False,
    dry_run: PreviewOnly = False,
    seen: Seen = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Publish what a run holds, and accept its findings.

    It is refused if it would no longer do what your last dry run showed, or else what the hold showed.
    """
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        result = farm.approve(
            run,
            reason=reason,
            override=override,
            forward_only=forward_only,
            within_windows=within_windows,
            dry_run=dry_run,
            seen=seen,
        )
    print_decision(result, format, dry_run=dry_run)
    # A close stays failed for its other indices, though the approval has done its work.
    raise Exit(0 if dry_run or result.kind == "run" else exit_status(result))


def reject(
    run: o.RunId,
    reason: DecisionReason = "",
    keep_unpublished: Annotated[
        bool,
        Option("--keep-unpublished", help="Keep the held days unpublished until new input comes."),
    ] = False,
    dry_run: PreviewOnly = False,
    seen: Seen = None,
    format: o.RunFormat = None,
) -> None:
    """Turn down what a run holds, and take back the input behind it."""
    result = open_farm().reject(
        run, reason=reason, keep_unpublished=keep_unpublished, dry_run=dry_run, seen=seen
    )
    print_decision(result, format, dry_run=dry_run)


def policy(
    changes: Annotated[
        list[str] | None,
        Argument(metavar="[KEY=VALUE]...", help="second_approver=true or false; checks=hold or warn."),
    ] = None,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why. A change needs it.")] = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Show or change who must approve, and whether checks hold.

    Under a second approver, two people must each give a looser value. The first gets the exit status 3.
    """
    from indexfarm.api.runs.policy import check_keys

    values: dict[str, Any] = {}
    for change in changes or ():
        name, is_pair, value = change.partition("=")
        if not is_pair or values.setdefault(name.strip().lower(), value) != value:
            raise InputError(f"Give each key once, as KEY=VALUE, and not '{change}'.")
    check_keys(values)
    table = open_farm().policy(**values, reason=reason)
    print_frame(table, format)
    raise Exit(HELD if table.loc[table["key"].isin(values), "proposed"].notna().any() else 0)


def verify(
    run: Annotated[int | None, Argument(metavar="[RUN]", help="Default: the last that published.")] = None,
    every_day: Annotated[
        bool, Option("--all", help="Every published day of every index, each from the input that made it.")
    ] = False,
    seal: Annotated[
        str | None, Option(metavar="HASH", help="Check the record against this seal, and calculate nothing.")
    ] = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Recalculate a past run from its recorded input, and compare.

    It also checks the run's stored files. With no run named, it checks every stored file in use. With
    `--seal` it exits with 1 unless all that the seal covers is unaltered.
    """
    if seal is None:
        _calculate(lambda farm: farm.verify(run, all=every_day), inline, workers, format)
        return
    with progress_bar() as progress:
        result = open_farm(progress=progress).verify(run, all=every_day, seal=seal)
    if format is Format.json:
        print_plain_json(vars(result))
    elif format is Format.csv:
        print_records([{"run": result.run, "state": result.state, "note": result.note}], format)
    elif result.state == "done":
        say(result.note)
    if result.state != "done":
        for problem in result.note.splitlines():
            tell(f"Error: {problem}")
    raise Exit(exit_status(result))


def status(
    run: Annotated[int | None, Argument(metavar="[RUN]", help="Default: list the latest runs.")] = None,
    limit: Annotated[int, Option(min=1, max=10**9, metavar="N", help="How many runs to list.")] = 50,
    format: o.FormatOption = Format.table,
) -> None:
    """List runs, or show one with what it is waiting for.

    The list leaves out dry runs. Where some indices failed or are held, a table says `8 of 10 published`.
    """
    if run is not None:
        print_run(open_farm().status(run), format)
    elif format is Format.table:
        print_runs(open_farm().runs(limit=limit))
    else:
        print_frame(open_farm().runs(limit=limit), format)


def resume(
    run: o.RunId, inline: o.Inline = False, workers: o.Workers = None, format: o.RunFormat = None
) -> None:
    """Finish a run that was interrupted, or try a failed one again.

    A failed, cancelled or superseded run starts again under a new number.
    """
    _calculate(lambda farm: farm.resume(run), inline, workers, format)


def cancel(run: o.RunId, format: o.RunFormat = None) -> None:
    """Stop a run before it publishes."""
    print_run(open_farm().cancel(run), format)


COMMANDS = (run, correct, override, restate, approve, reject, policy, verify, status, resume, cancel)
