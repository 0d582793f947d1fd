"""Works out which column of the file gives which column of the table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.grid import Header
from indexfarm.marketdata.reading.layout.synonyms import PAIR, columns_of, header_key, header_keys
from indexfarm.marketdata.reading.layout.wide import MEASURES, WIDE_KEYS, wide_columns
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.spelling import squeezed, tidied
from indexfarm.marketdata.tables import WITHDRAWN, Column, Kind, TableSpec

_LISTED_HEADERS = 40


class MissingColumnsError(InputError):
    """The file is not this table, or needs --map or --set."""


@dataclass
class Layout:
    spec: TableSpec
    header: Header
    constants: dict[str, str]
    positions: dict[str, int] = field(default_factory=dict)
    wide: dict[int, dict[str, str]] = field(default_factory=dict)
    """Columns that each hold one series, with the key values that their headers give."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {column.name: column for column in columns_of(self.spec)}

    @property
    def given(self) -> set[str]:
        names = {*self.constants, *self.positions}
        if self.wide:
            names |= {MEASURES[self.spec.name], *next(iter(self.wide.values()))}
        return names | ({"base", "quote"} if PAIR.name in names else set())

    @property
    def read(self) -> dict[int, Column]:
        """The column of the table behind each position that is loaded."""
        columns = self.columns
        measures = dict.fromkeys(self.wide, columns[MEASURES[self.spec.name]]) if self.wide else {}
        return {position: columns[name] for name, position in self.positions.items()} | measures

    @property
    def unused(self) -> list[int]:
        return sorted(set(range(self.header.width)) - {*self.positions.values(), *self.wide})

    @property
    def unnamed(self) -> list[int]:
        """Columns left by trailing delimiters. A value in one shows that its row has slipped."""
        header = self.header
        used = [*self.positions.values(), *self.wide]
        last = max([*used, *(place for place, label in enumerate(header.rows[0]) if label)])
        return list(range(last + 1, header.width)) if header.rows_can_slip else []

    @property
    def kinds(self) -> dict[int, Kind]:
        """What to fetch. The first column is always among it, since a footer starts there."""
        others: dict[int, Kind] = dict.fromkeys([0, *self.unnamed], "text")
        shared = {p for p in self.positions.values() if list(self.positions.values()).count(p) > 1}
        return others | {p: "text" if p in shared else column.kind for p, column in self.read.items()}


def find_layout(name: str, spec: TableSpec, header: Header, options: ReadOptions) -> Layout:
    mapped = _by_column(name, spec, options.columns, "--map")
    layout = Layout(spec, header, _by_column(name, spec, options.constants, "--set"))
    if both := mapped.keys() & layout.constants.keys():
        raise InputError(f"The column {min(both)} has both --map and --set. Give one of them.")
    for column, label in mapped.items():
        layout.positions[column] = _mapped_position(name, layout, column, label)
    keys = [header_key(header.title(place)) for place in range(header.width)]
    for exact in (True, False):
        for column in layout.columns:
            needless = column == PAIR.name and layout.given & {"base", "quote"}
            if column not in layout.given and not needless:
                _recognise(name, layout, column, keys, exact=exact)
    _find_unnamed_date(layout)
    _find_series(name, layout)
    _require_columns(name, layout)
    return layout


def _by_column(name: str, spec: TableSpec, given: Mapping[str, str], option: str) -> dict[str, str]:
    known = {squeezed(column.name): column.name for column in columns_of(spec)}
    for column in given:
        if squeezed(column) not in known:
            raise InputError(
                f"{name}: {option} names {shown(column)}, which is not a column of {spec.name}."
                f"{suggestion(column, known.values())} Before the = goes one of: {', '.join(known.values())}."
            )
    return {known[squeezed(column)]: text for column, text in given.items()}


def _labelled(header: Header, label: str) -> list[int]:
    """The columns under a label: in any header row or all of them together, as written or else loosely."""
    joined = [" ".join(reversed(header.labels(place))) for place in range(header.width)]
    downward = [" ".join(header.labels(place)) for place in range(header.width)]
    for form in (tidied, str.casefold, squeezed, header_key):
        for row in (*header.rows, joined, downward):
            if found := [place for place, text in enumerate(row) if form(text) == form(label) != ""]:
                return found
    return []


def _mapped_position(name: str, layout: Layout, column: str, label: str) -> int:
    header = layout.header
    label = " ".join(label.split())
    numbered = re.fullmatch(r"(.*?) ?#([1-9][0-9]{0,5})", label)
    if numbered and not any(label in row for row in header.rows):
        among = _labelled(header, numbered[1]) if numbered[1] else list(range(header.width))
        found = among[int(numbered[2]) - 1 :][:1]
    else:
        found = _labelled(header, label)
    if not found:
        close = suggestion(label, [text for row in header.rows for text in row if text.isprintable()])
        raise MissingColumnsError(
            f"{name} has no column {shown(label)}, which --map gives for {column}.{close} {_listing(header)}"
        )
    if len(found) > 1:
        layout.warnings.append(
            f"{len(found)} columns are headed {shown(label)}, and the first gives {column}. "
            f'For the second, give --map "{column}={label}#2".'
        )
    return found[0]


def _recognise(name: str, layout: Layout, column: str, keys: list[str], *, exact: bool) -> None:
    """Take the one free column headed by the name or, if not `exact`, by a synonym."""
    own, *synonyms = header_keys(layout.spec, column)
    wanted = [own] if exact else synonyms
    found = sorted((p for p in layout.unused if keys[p] in wanted), key=lambda p: wanted.index(keys[p]))
    titles = [shown(layout.header.title(place)) for place in found[:_LISTED_HEADERS]]
    if len(found) > 1 and column == "id" and keys[found[0]] != keys[found[1]]:
        layout.warnings.append(
            f"Of {', '.join(titles)}, the first gives the id. For another, give --map id=HEADER."
        )
    elif len(found) > 1:
        table = layout.spec.name
        if table in WIDE_KEYS and column == MEASURES[table] and WIDE_KEYS[table] not in layout.given:
            return  # It may be wide, with the ids in another header row.
        raise InputError(
            f"{name}: {len(found)} columns could give {column}: {', '.join(titles)}. Choose with "
            f'--map "{column}=HEADER", or --map "{column}=HEADER#2" for the second of that name.'
        )
    if found:
        layout.positions[column] = found[0]


def _find_unnamed_date(layout: Layout) -> None:
    """A DataFrame's index is saved with no header."""
    if "date" in layout.given:
        return
    header = layout.header
    unnamed = [p for p in layout.unused if re.fullmatch(r"|Unnamed: \d+", header.rows[0][p])]
    dated = [p for p in unnamed if any(looks_like_date(row[p]) for row in header.sample[:20])]
    if len(dated) == 1:
        layout.positions["date"] = dated[0]


def _find_series(name: str, layout: Layout) -> None:
    """With no column of values by name, the other columns are series: all of them, or the one that is set."""
    table = layout.spec.name
    if table not in WIDE_KEYS or MEASURES[table] in layout.given or "date" not in layout.given:
        return
    if WIDE_KEYS[table] in layout.positions or PAIR.name in layout.positions:
        return
    keys = [key for key in layout.spec.key if key not in layout.given]
    if keys:
        wide = wide_columns(name, layout.spec, layout.header, layout.unused, keys)
        itself = {keys[0]: layout.constants.get("base", layout.constants.get("quote", "")).upper()}
        layout.wide = {place: values for place, values in wide.items() if values != itself}
        return
    named = [place for place in layout.unused if layout.header.labels(place)] or layout.unused
    if len(named) > 1:
        wanted = [layout.constants.get(key, "") for key in layout.spec.key[1:]]
        named = _labelled(layout.header, "".join(wanted)) or _labelled(layout.header, wanted[-1])
    if len(named) == 1 and named[0] in layout.unused:
        layout.positions[MEASURES[table]] = named[0]


def _require_columns(name: str, layout: Layout) -> None:
    spec = layout.spec
    header = layout.header
    needed = [c.name for c in spec.columns if c.presence != "optional"]
    withdrawing = WITHDRAWN in layout.given  # Whether each row is, and so needs no value, is checked later.
    missing = [c for c in needed if c not in layout.given and (c in spec.key or not withdrawing)]
    if not missing and (layout.positions or layout.wide):
        return
    if not missing:
        raise MissingColumnsError(f"{name}: no column of the file is read, only --set. {_listing(header)}")
    spare = [header.title(place) for place in layout.unused if header.title(place).isprintable()]
    close = "".join(f" For {c}:{hint}" for c in missing if (hint := suggestion(c, spare[:500])))
    raise MissingColumnsError(
        f"{name} lacks {'this column' if len(missing) == 1 else 'these columns'} of {spec.name}: "
        f"{', '.join(missing)}.{close} Give --map COLUMN=HEADER for one under another header, or "
        f"--set COLUMN=VALUE for one that is the same in every row. {_listing(header)}"
    )


def _listing(header: Header) -> str:
    labels = [shown(label) for label in header.rows[0] if label]
    if not labels:
        return "It has no header row, so give columns by number, as in --map date=#1."
    where = f", on row {header.number}," if header.number else ""
    more = " and more" if len(labels) > _LISTED_HEADERS else ""
    return f"Its headers{where} are {', '.join(labels[:_LISTED_HEADERS])}{more}."
