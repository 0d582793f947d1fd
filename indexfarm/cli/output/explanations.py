"""Shows why a level moved: who moved it, then the formula, then what went into it."""

import re
from collections.abc import Sequence
from typing import Any

from indexfarm.cli.output import numbers
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import say, say_wrapped, show_records

Record = dict[str, Any]

_CONTRIBUTIONS = Layout(styles={"bp": numbers.signed(4)})
_TERMS = Layout(styles={"value": str})
_INPUTS = Layout(styles={"value": str}, optional=())


def print_explanation(
    heading: Record,
    terms: list[Record],
    inputs: list[Record],
    contributions: list[Record],
    top: int,
    unnamed: set[str],
) -> None:
    """`unnamed` are the ids whose contributions are shown as one. Their terms are left out."""
    say_wrapped(
        f"{heading['index']} on {heading['date']}: {heading['level']} "
        f"({numbers.plain(heading['unrounded'])}), {heading['return'] * 1e4:+z.4f} bp on the day"
    )
    parts = [{"contribution": part["id"], "bp": part["contribution"] * 1e4} for part in contributions]
    show_records(parts, _CONTRIBUTIONS)
    say()
    say_wrapped(heading["formula"])
    ranks = {part["id"]: rank for rank, part in enumerate(contributions)}
    shown_terms = [term for term in terms if unnamed.isdisjoint(re.split("[ ()]", term["term"])[1:])]
    show_records([term | {"value": numbers.plain(term["value"])} for term in shown_terms], _TERMS)
    _say_more(terms, shown_terms, "terms")
    # What was carried forward comes first, and then what belongs to the largest contributions.
    shown = sorted(inputs, key=lambda used: (not used["carried"], ranks.get(used["id"], len(ranks))))[:top]
    has_sources = any(_is_from_elsewhere(used) for used in inputs)
    show_records(
        [_input_row(used) | ({"source": used["source"] or ""} if has_sources else {}) for used in shown],
        _INPUTS,
    )
    _say_more(inputs, shown, "inputs")
    for used in inputs:
        if used["reason"]:
            say_wrapped(f"Override of {used['id']} on {used['dated']}: {used['reason']}")


def _is_from_elsewhere(used: Record) -> bool:
    return used["source"] not in (None, "default", "fix_price")


def details_of_input(used: Record) -> str:
    """Its date, and where it came from."""
    source = f", source {used['source']}" if _is_from_elsewhere(used) else ""
    return date_of_input(used) + source + (f": {used['reason']}" if used["reason"] else "")


def _input_row(used: Record) -> Record:
    value = "" if used["value"] is None else numbers.plain(used["value"])
    return {"input": used["table"], "id": used["id"], "value": value, "date": date_of_input(used)}


def date_of_input(used: Record) -> str:
    if used["carried"]:
        return f"{used['needed_on']}, carried forward from {used['dated']}"
    return str(used["dated"])


def _say_more(records: Sequence[Record], shown: Sequence[Record], what: str) -> None:
    if len(records) > len(shown):
        say(f"... and {len(records) - len(shown):,} more {what} (see --top, or --format json)")
