"""Commands that look into a level."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output.printing import print_frame, print_json, print_records, say, tell


def _records(frame: Any) -> list[dict[str, Any]]:
    dated = frame.assign(
        **{name: frame[name].dt.strftime("%Y-%m-%d") for name in frame.select_dtypes("datetime")}
    )
    return list(dated.astype(object).where(dated.notna(), None).to_dict("records"))


def explain(
    index: o.Index,
    date: o.Day,
    top: Annotated[int, Option(min=1, metavar="N", help="How many contributions to name.")] = 15,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Show the terms, inputs and contributions behind a level."""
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
        rows += [("input", f"{i['table']} {i['id']}", i["value"], _dated(i)) for i in inputs]
        rows += [("contribution", part["id"], part["contribution"], "") for part in contributions]
        print_records(
            [dict(zip(("section", "name", "value", "detail"), map(str, row), strict=True)) for row in rows],
            format,
        )
    else:
        say(
            f"{found.index} on {found.date}: {found.level} ({found.unrounded}), "
            f"{found.day_return * 1e4:+.4f} bp on the day"
        )
        say(f"\n{found.formula}\n")
        print_records([term | {"value": _short(term["value"])} for term in terms], format)
        say()
        shown = sorted(inputs, key=lambda used: not used["carried"])[: 4 * top]
        print_records(
            [
                {"input": i["table"], "id": i["id"], "value": _short(i["value"]), "date": _dated(i)}
                for i in shown
            ],
            format,
        )
        say(
            f"... and {len(inputs) - len(shown):,} more inputs (see --format json)\n"
            if len(inputs) > len(shown)
            else ""
        )
        print_records(
            [{"contribution": c["id"], "bp": round(c["contribution"] * 1e4, 4)} for c in contributions],
            format,
        )


def _short(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _dated(used: dict[str, Any]) -> str:
    return f"{used['needed_on']}, carried forward from {used['dated']}" if used["carried"] else used["dated"]


@takes_reading_options(but=("table", "constants", "attributes"))
def reconcile(
    index: o.Index,
    file: Annotated[Path, Argument(metavar="FILE", help="Official levels: date,level.")],
    reading: FileOptions,
    format: o.FormatOption = Format.table,
) -> None:
    """Compare with official levels. Exits with 1 if the returns diverge."""
    found = open_farm().reconcile(index, file, **reading)
    diverging = found.days[found.days["parts"]].drop(columns="parts")
    if format is Format.json:
        print_json(vars(found) | {"days": len(found.days), "differences": _records(diverging)})
    elif format is Format.csv:
        print_frame(diverging, format)
    elif found.first_difference:
        say(
            f"The returns first part on {found.first_difference}, "
            f"and on {len(diverging):,} of {len(found.days):,} days in all.\n"
        )
        print_frame(diverging[:20], format)
    else:
        say(f"The returns agree on all {len(found.days):,} common days, within rounding.")
    if found.first_level_difference and not found.first_difference:
        tell(f"Warning: the levels differ from {found.first_level_difference} on: another base, or a drift.")
    for days, side in ((found.only_official, "official"), (found.only_ours, "published")):
        if days:
            tell(f"Warning: {len(days):,} days have only the {side} level, the first on {days[0]}.")
    raise Exit(1 if found.first_difference else 0)


COMMANDS = (explain, reconcile)
