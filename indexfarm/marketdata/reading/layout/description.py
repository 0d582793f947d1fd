"""Tells the user how a file's columns were understood, and what about that deserves a second look."""

import re
from collections.abc import Iterator

from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading.grid import Header, readable
from indexfarm.marketdata.reading.layout.dating import holds_only_dates
from indexfarm.marketdata.reading.layout.matching import TERMS_TABLES
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import PAIR, header_key, header_keys, last_resort_keys
from indexfarm.marketdata.reading.problems import counted, listed, shown
from indexfarm.marketdata.reading.values.spelling import meant_by

_LISTED_SERIES = 12
_NOT_WHAT_IS_STORED = {
    "close": (r"(\b|_)adj", "is adjusted. A close is as traded, or its corporate actions count twice."),
    "bid": (r"dirty|yield|\byld", "is not a clean price, which a bid must be."),
    "ask": (r"dirty|yield|\byld", "is not a clean price, which an ask must be."),
}


def describe(layout: Layout, reading: Reading) -> None:
    header = layout.header
    if header.number:
        reading.layout["header row"] = str(header.number)
    for name in layout.columns:
        if name in layout.positions:
            position = layout.positions[name]
            reading.layout[name] = f"{shown(header.title(position))} (column {position + 1})"
        elif name in layout.constants:
            reading.layout[name] = f"{shown(layout.constants[name])} in every row, from --set"
    for name in dict.fromkeys(name for series in layout.wide for name in series.positions):
        series = [readable("".join(one.keys.values())) for one in layout.wide if name in one.positions]
        reading.layout[name] = f"wide, in {counted(len(series), 'column')}: {listed(series, _LISTED_SERIES)}"
    if layout.attributes:
        reading.layout["attributes"] = listed([series.keys["name"] for series in layout.attributes])
    reading.layout |= layout.notes
    ignored = _ignored_titles(layout)
    if ignored:
        reading.layout["ignored columns"] = listed(ignored)
    reading.warnings += [*layout.warnings, *_ignored_warnings(layout, ignored), *_header_warnings(layout)]


def _ignored_titles(layout: Layout) -> list[str]:
    header = layout.header
    unused = [place for place in layout.unused if place not in layout.consulted]
    filled = [place for place in unused if header.captions(place) or any(header.cells(place))]
    return [_full_title(header, place) for place in filled]


def _full_title(header: Header, position: int) -> str:
    """Under a row of ids, a column is told from its neighbours only by all its labels."""
    captions = list(dict.fromkeys(header.captions(position)))
    return (
        " ".join(captions) if len(captions) == 2 and header.is_unnamed(position) else header.title(position)
    )


def _ignored_warnings(layout: Layout, ignored: list[str]) -> Iterator[str]:
    """Every column that is left out is named once: by itself where it may be one of the table's."""
    spec = layout.spec
    absent = [name for name in layout.columns if name not in {*layout.given, PAIR.name} and not layout.wide]
    spellings = {
        key: name for name in absent for key in (*last_resort_keys(spec, name), *header_keys(spec, name))
    }
    others = []
    for place, title in enumerate(ignored):
        key = header_key(title)
        close = meant_by(key, spellings) if place < 500 else None
        if close:
            mapping = shown(f"{spellings[close]}={title}")
            question = f"Is it {spellings[close]}? Then give --map {mapping}."
            yield f"The column {shown(title)} is NOT loaded. {question}"
        elif key in layout.constants and key not in layout.notes:
            yield f"The column {shown(title)} is NOT loaded, since --set gives {key}."
        else:
            others.append(title)
    if others:
        advice = " To keep them as attributes, give --attributes HEADER for each, or --attributes all."
        yield f"These columns are not loaded: {listed(others)}.{advice if spec.name in TERMS_TABLES else ''}"


def _header_warnings(layout: Layout) -> Iterator[str]:
    header = layout.header
    positions = dict(layout.sources)
    for name, (pattern, why) in _NOT_WHAT_IS_STORED.items():
        labels = header.captions(positions[name]) if name in positions else []
        ids = {series.keys.get("id") for series in layout.wide}
        telling = [label for label in labels if label not in ids and re.search(pattern, label, re.I)]
        if telling:
            yield f"The column {shown(telling[0])} gives {name}, but its header says that it {why}"
    beside = layout.positions.get(layout.measure or "", 0) - 1
    is_past_a_series = beside > layout.positions.get("date", beside) + 1 and "id" not in layout.positions
    if is_past_a_series and holds_only_dates(header, beside):
        yield f"The values may have their own dates, in the column to their left: --map date=#{beside + 1}."
    names = [*layout.spec.key[1:], *layout.spec.values]
    for series in layout.wide[:_LISTED_SERIES]:
        label = series.keys.get("id", "")
        close = meant_by(label, names)
        if close and not label.isupper():
            yield f"The header {shown(label)} was read as the id of a series. Is it {close}?"
