"""Finds what an option names: a column of the file by its header, or a column of the table."""

import re
from collections.abc import Mapping
from typing import TypeVar

from indexfarm.errors import InputError
from indexfarm.marketdata.reading.grid import Header
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import header_key
from indexfarm.marketdata.reading.problems import MissingColumnsError, listed, shown
from indexfarm.marketdata.reading.values.spelling import did_you_mean, squeezed, tidied

T = TypeVar("T")

_NUMBERED = re.compile(r"(.*?) ?#([1-9][0-9]{0,5})")


def labelled(header: Header, label: str) -> list[int]:
    """The columns under a label: in any header row or all of them together, as written or else loosely."""
    upward = [" ".join(reversed(header.labels(place))) for place in range(header.width)]
    downward = [" ".join(header.labels(place)) for place in range(header.width)]
    for form in (tidied, str.casefold, squeezed, header_key):
        wanted = form(label)
        for row in (*header.rows, upward, downward):
            found = [place for place, text in enumerate(row) if wanted and form(text) == wanted]
            if found:
                return found
    return []


def positions_named(header: Header, label: str) -> list[int]:
    """As `labelled`, where `Close#2` is the second column headed Close, and `#5` the file's fifth."""
    label = " ".join(label.split())
    numbered = _NUMBERED.fullmatch(label)
    if not numbered or any(label in row for row in header.rows):
        return labelled(header, label)
    among = labelled(header, numbered[1]) if numbered[1] else list(range(header.width))
    return among[int(numbered[2]) - 1 :][:1]


def label_for(header: Header, position: int) -> str:
    """What an option calls the column."""
    title = header.title(position)
    return title if positions_named(header, title) == [position] and "=" not in title else f"#{position + 1}"


def no_such_header(name: str, header: Header, label: str, use: str) -> MissingColumnsError:
    close = did_you_mean(label, [text for row in header.rows for text in row if text.isprintable()])
    return MissingColumnsError(
        f"{name} has no column {shown(label)}, which {use}.{close} {headers_of(header)}"
    )


def headers_of(header: Header) -> str:
    labels = [header.title(place) for place in range(header.width) if header.captions(place)]
    if not labels:
        return "It has no header row, so give columns by number, as in --map date=#1."
    where = f", on row {header.number}," if header.number else ""
    return f"Its headers{where} are {listed(labels)}."


def by_column(name: str, layout: Layout, given: Mapping[str, T], option: str) -> dict[str, T]:
    """An option's values by column of the table. One that is already placed may go by its header."""
    known = {squeezed(layout.header.title(place)): column for column, place in layout.positions.items()}
    known |= {squeezed(column): column for column in layout.columns}
    for column in given:
        if squeezed(column) not in known:
            raise InputError(
                f"{name}: {option} names {shown(column)}, which is not a column of {layout.spec.name}."
                f"{did_you_mean(column, layout.columns)} It starts with one of: {', '.join(layout.columns)}."
            )
    return {known[squeezed(column)]: value for column, value in given.items()}
