"""Tells the user how a file's columns were understood, and what about that deserves a second look."""

import difflib
import re

from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading.layout.matching import Layout
from indexfarm.marketdata.reading.layout.synonyms import PAIR, header_key, header_keys
from indexfarm.marketdata.reading.layout.wide import MEASURES
from indexfarm.marketdata.reading.problems import counted, shown

_LISTED = 12
_SCALED = re.compile(
    r"\b(millions?|billions?|thousands?|mio|mn|mm|bn|bps?|basis points|pence|0{3}s?)\b", re.I
)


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
    if layout.wide:
        series = _some(["".join(keys.values()) for keys in layout.wide.values()])
        reading.layout[MEASURES[layout.spec.name]] = (
            f"wide, in {counted(len(layout.wide), 'column')}: {series}"
        )
    unused = [
        place for place in layout.unused if header.labels(place) or any(r[place] for r in header.sample)
    ]
    if unused:
        reading.layout["ignored columns"] = _some([header.title(place) for place in unused])
    reading.warnings += [*layout.warnings, *_unused_warnings(layout, unused), *_header_warnings(layout)]


def _some(labels: list[str]) -> str:
    more = f" and {len(labels) - _LISTED:,} more" if len(labels) > _LISTED else ""
    return ", ".join(map(shown, labels[:_LISTED])) + more


def _unused_warnings(layout: Layout, unused: list[int]) -> list[str]:
    absent = [name for name in layout.columns if name not in layout.given and name != PAIR.name]
    spellings = {key: name for name in absent for key in header_keys(layout.spec, name)}
    warnings = []
    for title in map(layout.header.title, unused[:500]):
        key = header_key(title)
        close = difflib.get_close_matches(key, spellings, n=1, cutoff=0.75)
        close = close or [other for other in spellings if len(key) > 4 and other.startswith(key)]
        if close:
            name = spellings[close[0]]
            warnings.append(
                f"The column {shown(title)} is NOT loaded. Is it {name}? Then rename it, or give "
                f"--map {name}={shown(title)}."
            )
        elif key in layout.constants:
            warnings.append(f"The column {shown(title)} is NOT loaded, since --set gives {key}.")
    if layout.wide and unused:
        warnings.append(
            f"Columns that name no series are NOT loaded: {_some([*map(layout.header.title, unused)])}."
        )
    return warnings


def _header_warnings(layout: Layout) -> list[str]:
    warnings = [
        f"The header {shown(label)} suggests a scale, but {column.name} was read as it stands, unscaled."
        for position, column in layout.read.items()
        for label in layout.header.labels(position)
        if column.kind == "number" and _SCALED.search(label)
    ]
    names = [*layout.spec.key[1:], *layout.spec.values]
    for keys in list(layout.wide.values())[:_LISTED]:
        if close := difflib.get_close_matches(keys.get("id", "").lower(), names, n=1, cutoff=0.75):
            warnings.append(
                f"The header {shown(keys['id'])} was read as the id of a series. Is it {close[0]}?"
            )
    return warnings[:_LISTED]
