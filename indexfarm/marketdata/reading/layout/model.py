"""Which column of a file gives which column of its table, and what the options say about each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from indexfarm.errors import InputError
from indexfarm.marketdata.reading.grid import CellKind, Header
from indexfarm.marketdata.reading.layout.synonyms import PAIR, columns_of, header_key
from indexfarm.marketdata.reading.problems import MissingColumnsError, listed, shown
from indexfarm.marketdata.reading.values.spelling import did_you_mean, squeezed, tidied
from indexfarm.marketdata.tables import Column, TableSpec

MEASURES = {"series": "value", "fx": "spot", "equity_prices": "close", "bond_prices": "bid"}
MEASURES |= {"inflation": "value", "curves": "rate"}
"""The tables of observations. They may be wide, and a row without this value is skipped and not refused."""
COUPON_TERMS = {"coupon_type", "coupon", "frequency", "day_count"}
"""What a bond may lack, by its kind or because its `market_convention` gives it."""


@dataclass(frozen=True)
class Series:
    """The columns of one id or currency in a wide file."""

    keys: dict[str, str]
    positions: dict[str, int]
    """Of its values, and of its dates where the series have their own."""


@dataclass(frozen=True)
class Condition:
    """A row is taken if the cell at the position is, or is not, one of the values."""

    position: int
    values: tuple[str, ...]
    is_among: bool


@dataclass
class Layout:
    spec: TableSpec
    header: Header
    constants: dict[str, str] = field(default_factory=dict)
    positions: dict[str, int] = field(default_factory=dict)
    wide: list[Series] = field(default_factory=list)
    attributes: list[Series] = field(default_factory=list)
    """The spare columns of a terms file that are read a second time, for `attributes`."""
    conditions: list[Condition] = field(default_factory=list)
    translations: dict[str, dict[str, str]] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    mapped: dict[str, str] = field(default_factory=dict)
    fallbacks: dict[str, int] = field(default_factory=dict)
    """Where a better header has won over a column's own, the position of that."""
    sums_of_weights: list[float] = field(default_factory=list)
    consulted: set[int] = field(default_factory=set)
    """Columns that are read and not stored: those that choose rows, or give their units."""
    notes: dict[str, str] = field(default_factory=dict)
    """For the description, where a position does not tell it all."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {column.name: column for column in columns_of(self.spec)}

    @property
    def measure(self) -> str | None:
        return MEASURES.get(self.spec.name)

    def is_lenient(self, name: str) -> bool:
        """A file that loaded before the table had this column must still load, unless an option names it."""
        return self.columns[name].since > 1 and name not in {*self.mapped, *self.translations, *self.scales}

    @property
    def sources(self) -> list[tuple[str, int]]:
        """Each column of the table that the file gives, with each position that gives it."""
        return [*self.positions.items(), *(pair for series in self.wide for pair in series.positions.items())]

    @property
    def given(self) -> set[str]:
        names = {*self.constants, *(name for name, _ in self.sources)}
        if self.wide:
            names |= set(self.wide[0].keys)
        if PAIR.name in names:
            names |= {"base", "quote"}
        return names

    @property
    def read(self) -> dict[int, Column]:
        """The column of the table behind each position that is loaded."""
        return {position: self.columns[name] for name, position in self.sources}

    def keys_at(self, position: int) -> dict[str, str]:
        """What --set and a wide file's header say of a column's rows. For a layout that is complete."""
        return self.constants | self._keys_by_position.get(position, {})

    @cached_property
    def _keys_by_position(self) -> dict[int, dict[str, str]]:
        return {place: series.keys for series in self.wide for place in series.positions.values()}

    @property
    def unused(self) -> list[int]:
        return sorted(set(range(self.header.width)) - self.read.keys())

    @property
    def unnamed(self) -> list[int]:
        """Columns left by trailing delimiters. A value in one shows that its row has slipped."""
        header = self.header
        if not header.rows_can_slip:
            return []
        return list(range(max([*self.read, *self.consulted, header.named_width - 1]) + 1, header.width))

    @property
    def kinds(self) -> dict[int, CellKind]:
        """What to fetch. The first column is always among it, since a footer starts there."""
        kinds: dict[int, CellKind] = dict.fromkeys([0, *self.unnamed], "text")
        kinds |= dict.fromkeys(self.consulted, "code")
        first_name: dict[int, str] = {}
        for name, position in self.sources:
            gives_two = first_name.setdefault(position, name) != name
            kinds[position] = "text" if gives_two else self.columns[name].kind
            if (self.spec.name, name) == ("attributes", "value"):
                kinds[position] = "mixed"
        return kinds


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
