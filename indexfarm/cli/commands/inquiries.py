"""Commands that look into a level, and into the record behind it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import Reconciliation
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output import numbers
from indexfarm.cli.output.explanations import details_of_input, print_explanation
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame, print_json, print_records, say, say_wrapped, tell

_LISTED_DAYS = 20
_DAYS = Layout(styles=dict.fromkeys(("official_return", "our_return"), numbers.percent(4)))


def _records(frame: Any) -> list[dict[str, Any]]:
    dated = frame.assign(
        **{name: frame[name].dt.strftime("%Y-%m-%d") for name in frame.select_dtypes("datetime")}
    )
    return list(dated.astype(object).where(dated.notna(), None).to_dict("records"))


def explain(
    index: o.Index,
    date: o.Day,
    top: Annotated[int, Option(min=1, metavar="N", help="How many contributions and inputs to name.")] = 15,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Show the contributions, terms and inputs behind a level.

    A table leaves out the terms and inputs of the smaller members.
    """
    found = open_farm().explain(index, date, as_of=as_of)
    terms = _records(found.terms)
    inputs = _records(found.inputs)
    contributions = _records(found.contributions[:top])
    rest = found.contributions[top:]
    if len(rest):
        others = {"id": f"{len(rest):,} others", "contribution": float(rest["contribution"].sum())}
        contributions.append(others)
    heading = {"index": found.index, "date": found.date, "level": found.level, "unrounded": found.unrounded}
    heading |= {"return": found.day_return, "run": found.run, "formula": found.formula}
    if format is Format.json:
        print_json(heading | {"terms": terms, "inputs": inputs, "contributions": contributions})
    elif format is Format.csv:
        rows = [("level", name, value, "") for name, value in heading.items()]
        rows += [("term", term["term"], term["value"], term["meaning"]) for term in terms]
        rows += [("input", f"{i['table']} {i['id']}", i["value"], details_of_input(i)) for i in inputs]
        rows += [("contribution", part["id"], part["contribution"], "") for part in contributions]
        print_records(
            [dict(zip(("section", "name", "value", "detail"), map(str, row), strict=True)) for row in rows],
            format,
        )
    else:
        print_explanation(heading, terms, inputs, contributions, top, set(rest["id"]))


@takes_reading_options(but=("table", "constants", "attributes", "source"))
def reconcile(
    index: o.Index,
    file: Annotated[Path, Argument(metavar="FILE", help="Official levels: date,level.")],
    reading: FileOptions,
    constituents: Annotated[
        Path | None,
        Option(metavar="FILE", help="Theirs: date,id,face,price, and any of units,accrued,cash,fx."),
    ] = None,
    tolerance_bp: Annotated[
        float, Option(min=0, metavar="N", help="How far a day's returns may differ.")
    ] = 0,
    drift_bp: Annotated[
        float | None,
        Option(min=0, metavar="N", help="How far the gap may build up. Default: 1, or a day's tolerance."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write an HTML page with a chart.")] = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Compare with official levels. Exits with 1 if the returns diverge, or the levels drift apart.

    With `--constituents`, each day's gap is split by security and cause, in the columns
    `date,id,cause,ours,theirs,bp`. The rounding of the official levels is allowed on top of the tolerances.
    """
    found = open_farm().reconcile(
        index,
        file,
        constituents=constituents,
        out=out,
        tolerance_bp=tolerance_bp,
        drift_bp=drift_bp,
        **reading,
    )
    diverging = found.days[found.days["parts"]].drop(columns="parts")
    parts = found.constituents
    if format is Format.json:
        tables = {
            "differences": _records(diverging),
            "constituents": None if parts is None else _records(parts),
        }
        print_json(vars(found) | {"days": len(found.days)} | tables)
    elif format is Format.csv:
        print_frame(diverging if parts is None else parts, format)
    else:
        _print_gaps(found, diverging)
    if found.first_drift:
        largest = found.days["drift_bp"].abs().max()
        tell(
            f"The levels drift apart: by over {found.drift_bp:g} bp on {found.first_drift}, "
            f"and {largest:,.1f} at most."
        )
    elif found.first_level_difference and not found.first_difference:
        tell(f"Warning: the levels differ from {found.first_level_difference} on: another base, or a drift.")
    for days, side in ((found.only_official, "official"), (found.only_ours, "published")):
        if days:
            tell(f"Warning: {len(days):,} days have only the {side} level, the first on {days[0]}.")
    raise Exit(0 if found.agrees else 1)


def _print_gaps(found: Reconciliation, diverging: Any) -> None:
    if found.first_difference:
        say_wrapped(
            f"The returns first diverge on {found.first_difference}, "
            f"and on {len(diverging):,} of {len(found.days):,} days in all. The largest gaps:\n"
        )
        _print_first(diverging.sort_values("gap_bp", key=abs, ascending=False), "days", _DAYS)
    else:
        within = f"{found.tolerance_bp:g} bp and rounding" if found.tolerance_bp else "rounding"
        say(f"The returns agree on all {len(found.days):,} common days, within {within}.")
    if found.constituents is None:
        return
    visible = found.constituents.query("abs(bp) >= 0.005 or cause == 'member'")
    if len(visible):
        say("\nThe largest parts of the gaps, ours less theirs:\n")
        _print_first(visible, "parts", Layout())
    else:
        say("The constituents agree too, each within 0.005 bp.")


def _print_first(rows: Any, noun: str, layout: Layout) -> None:
    print_frame(rows[:_LISTED_DAYS], Format.table, layout=layout)
    if len(rows) > _LISTED_DAYS:
        say(f"... and {len(rows) - _LISTED_DAYS:,} more {noun} (see --format csv)")


def seal(
    as_of: Annotated[
        str | None,
        Option(metavar="RUN_OR_TIME", help="The seal over that run, or the last one by that time."),
    ] = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Print the hash that proves the record so far.

    The columns are `run,time,hash`. Keep the hash outside the farm: `verify --seal HASH` later shows that
    nothing that was loaded, defined, published or decided up to it has been altered.
    """
    found = open_farm().seal(as_of=as_of)
    record = {"run": found.run, "time": f"{found.time:%Y-%m-%dT%H:%M:%SZ}", "hash": found.hash}
    if format is Format.json:
        print_json(record)
    elif format is Format.table:  # A table would cut the hash to fit the terminal.
        for name, value in record.items():
            say(f"{name:<6}{value or 'none'}")
    else:
        print_records([record], format)


COMMANDS = (explain, reconcile, seal)
