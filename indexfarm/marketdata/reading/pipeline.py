"""Takes one grid from its header to batches of valid rows, a section at a time.

A section is also read on trial: to settle what its header leaves open, and to test a hint before it is given.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Block, Grid
from indexfarm.marketdata.reading.layout.header_row import clues_of, next_section
from indexfarm.marketdata.reading.layout.matching import beside_terms, find_layout
from indexfarm.marketdata.reading.layout.model import Layout, label_for
from indexfarm.marketdata.reading.layout.synonyms import header_key, header_keys
from indexfarm.marketdata.reading.problems import (
    LISTED_CAUSES,
    Cause,
    Findings,
    MissingColumnsError,
    counted,
    shown,
    typed,
)
from indexfarm.marketdata.reading.values.attributes import attribute_styles
from indexfarm.marketdata.reading.values.options import what_where_left_out
from indexfarm.marketdata.reading.values.row_rules import Magnitudes
from indexfarm.marketdata.reading.values.valid_rows import Validator
from indexfarm.marketdata.tables import TABLES, TableSpec
from indexfarm.runtime.threads import in_parallel

BATCH_ROWS = 1_000_000
_BATCH_BYTES = 96 << 20
_BLOCKS_AFTER_ERROR = 8
_ROWS_ON_TRIAL = 2_000_000
"""In a large file, only the first causes have their hints tried."""


class Outcome(NamedTuple):
    rows: int
    cells: int
    errors: set[str]


@dataclass
class Section:
    """The rows under one header."""

    name: str
    spec: TableSpec
    grid: Grid
    options: ReadOptions
    end: int | None = None
    """The first row beyond it."""
    following: "Section | None" = None
    is_whole: bool = True
    for_attributes: bool = False

    def settle(self, reading: Reading) -> Validator:
        layout = self._layout()
        for name, position in layout.fallbacks.items():
            outcome = self.tried()
            if outcome is None or any(key.startswith(f"{name} ") for key in outcome.errors):
                self.options = self.options_with(columns={name: label_for(layout.header, position)})
                lacking, other = (layout.header.title(place) for place in (layout.positions[name], position))
                reading.warnings.append(
                    f"{shown(lacking)} has no {name} for some rows, and is NOT loaded: {shown(other)} gives "
                    f"the {name} of every row. To refuse such rows, give --map {typed(f'{name}={lacking}')}."
                )
                layout = self._layout()
        if "weight" in layout.positions and "weight" not in layout.scales:
            layout.sums_of_weights = replace(self, options=self.options_with(scale={"weight": 1}))._sums()
        validator = Validator.of(self.name, layout, self.grid, self.options, reading)
        if layout.spec.name != "attributes":
            return validator
        styles = attribute_styles(self._tables(validator, Findings()), self.grid, self.options, reading)
        return replace(validator, attribute_styles=styles)

    def checked(self, validator: Validator) -> Generator[tuple[Block, pa.Table | None, Findings], None, None]:
        blocks = self.grid.blocks(validator.layout.kinds, validator.decimal_mark)
        with closing(
            in_parallel(lambda parse: (block := parse(), *validator.check(block)), blocks)
        ) as checked:
            for block, table, found in checked:
                if found.errors and self.end is None:  # A file that reads well as one section is one.
                    self.find_end(min(cause.rows[0] for cause in found.errors.values()), block.end)
                is_last = self.end is not None and block.end >= self.end
                if is_last:  # It was checked before the end was known.
                    table, found = validator.check(block.before(self.end))
                yield block, table, found
                if is_last:
                    break
        if self.is_whole:
            deque(blocks, 0)  # The file's hash needs the rest.

    def find_end(self, first: int, last: float = math.inf) -> None:
        """Looks for another header among these rows."""
        clues = clues_of(self.spec, self.options)
        if found := next_section(self.name, self.grid, clues, first, last):
            self.end, header = found
            self.following = Section(self.name, self.spec, self.grid.under(header), self.options)

    def options_with(self, **added: Any) -> ReadOptions:
        now = {name: getattr(self.options, name) for name in added}
        for name, new in added.items():
            now[name] = [*now[name], *new] if isinstance(new, list) else {**now[name], **new}
        return replace(self.options, **now)

    def tried(self, **added: Any) -> Outcome | None:
        """What would be loaded with more options, were there no errors. None if it cannot be read at all."""
        section = replace(self, options=self.options_with(**added))
        findings = Findings()
        rows = cells = 0
        with suppress(InputError):
            for table in section._tables(section._on_trial(), findings):
                keys = table.select([name for name in self.spec.key if name in table.column_names])
                if "columns" in added and len(keys.group_by(keys.column_names).aggregate([])) < len(keys):
                    return None  # The other column does not tell the rows apart.
                rows += len(table)
                cells += sum(len(table) - column.null_count for column in table.columns)
            return Outcome(rows, cells, set(findings.errors))
        return None

    def _layout(self) -> Layout:
        layout = find_layout(self.name, self.spec, self.grid.header, self.options)
        return beside_terms(layout) if self.for_attributes else layout

    def _on_trial(self) -> Validator:
        return Validator.of(self.name, self._layout(), self.grid, self.options, Reading(self.name, ""))

    def _tables(self, validator: Validator, findings: Findings) -> Iterator[pa.Table]:
        for _, table, found in self.checked(validator):
            findings.merge(found)
            if table is not None:
                yield table

    def _sums(self) -> list[float]:
        sums: Counter[tuple[object, ...]] = Counter()
        for table in self._tables(self._on_trial(), Findings()):
            for row in table.group_by(self.spec.key[:-1]).aggregate([("weight", "sum")]).to_pylist():
                weight = row.pop("weight_sum") or 0
                sums[tuple(map(str, row.values()))] += weight
        return list(sums.values())


def add_hints(section: Section, layout: Layout, findings: Findings) -> None:
    """Gives each cause the options that are seen to end it and to raise no other, with the rows they keep."""
    causes = [pair for pair in findings.listed_errors() if pair[1].remedy]
    before = section.tried() if causes else None
    if before is None:
        return
    total = f"{'' if section.is_whole else 'the first '}{counted(before.rows, 'row')}"
    for key, cause in causes[: 1 + _ROWS_ON_TRIAL // (before.rows + 1)]:
        working = []
        for hint, added in _hints(cause, layout):
            after = section.tried(**added)
            if after and after.rows and after.errors <= before.errors - {key}:
                working.append((after, hint))
        working.sort(key=lambda pair: (-pair[0].rows, -pair[0].cells))
        others = [(after, hint) for after, hint in working[1:] if "--where" in hint]
        for after, hint in working[:1] + [pair for pair in others if pair[0].rows < working[0][0].rows]:
            kept = "every row" if after.rows >= before.rows else f"{after.rows:,} of {total}"
            cause.advice = f"{cause.advice} {hint}, which keeps {kept}.".lstrip()


def _hints(cause: Cause, layout: Layout) -> Iterator[tuple[str, dict[str, Any]]]:
    """Words, with the options that they stand for. Of two that keep as much, the first is given."""
    name = cause.column
    texts = cause.values
    has_unit = layout.columns[name].kind == "number" and any(
        text[-1:].isalpha() and text[0].isdigit() for text in texts
    )
    if cause.remedy == "missing" and not has_unit:
        opening = f"If {'it stands' if len(texts) == 1 else 'they stand'} for no value, give"
        yield f"{opening} {_options('--missing', texts)}", {"missing": texts}
        emptied = {name: {**layout.translations.get(name, {}), **dict.fromkeys(texts, "")}}
        yield f"{opening} {_options('--translate', [f'{name}:{t}=' for t in texts])}", {"translate": emptied}
    if name not in layout.positions or cause.remedy == "scale":
        return
    for place in layout.unused if name == "id" else ():
        if header_key(layout.header.title(place)) in header_keys(layout.spec, name):
            label = label_for(layout.header, place)
            yield f"For other ids, give {_options('--map', [f'id={label}'])}", {"columns": {name: label}}
    conditions = [f"{label_for(layout.header, layout.positions[name])}!={text}" for text in texts]
    yield f"To leave out such rows, give {_options('--where', conditions)}", {"where": conditions}


def _options(option: str, values: list[str]) -> str:
    return " ".join(f"{option}{'=' if value.startswith('-') else ' '}{typed(value)}" for value in values)


@dataclass
class GridRows:
    """An `Incoming`. Nothing is read until its batches are asked for."""

    spec: TableSpec
    reading: Reading
    options: ReadOptions
    open_grid: Callable[[Reading], Grid]
    remarks: list[str] = field(default_factory=list)
    """Warnings about the files and sheets beside this one."""
    terms: "GridRows | None" = None
    """For attributes out of a file of terms: the rows of those terms."""
    _with_attributes: list[Section] = field(default_factory=list)

    def with_attributes(self) -> Iterator["GridRows"]:
        """These rows and, once they have been read, the attributes that --attributes found beside them."""
        yield self
        if self._with_attributes:
            reading = Reading(self.reading.name, "attributes")
            yield GridRows(TABLES["attributes"], reading, self.options, self.open_grid, terms=self)

    def fits(self) -> bool:
        """A sheet of notes does not. One that has the columns, and some other fault, does."""
        try:
            header = self.open_grid(Reading(self.reading.name, self.spec.name)).header
            find_layout(self.reading.name, self.spec, header, self.options)
        except MissingColumnsError:
            return False
        return True

    def batches(self) -> Iterator[pa.Table]:
        reading = self.reading
        reading.rows = reading.skipped = 0
        reading.layout = {}
        reading.warnings = []
        self._with_attributes = []
        sections = [Section(reading.name, self.spec, self.open_grid(reading), self.options)]
        if self.terms:
            sections = [replace(section, for_attributes=True) for section in self.terms._with_attributes]
        for section in sections:  # Reading one finds the next.
            limits.check_sections(reading.name, len(sections))
            validator = (
                section.settle(reading) if section is sections[0] else self._later(section, sections[0])
            )
            if validator:
                yield from self._section(section, validator)
            if section.following and not self.terms:
                sections.append(section.following)
        warnings = reading.warnings
        if not reading.rows and not any(text.startswith("Nothing is loaded") for text in warnings):
            held = f"{counted(reading.skipped, 'row')} with no value" if reading.skipped else ""
            warnings.append(f"Nothing is loaded from it: it has {held or 'no rows of data'}.")
        named = (f"{reading.name}{',' if text.startswith('row ') else ':'} {text}" for text in warnings)
        told = self.terms.reading.warnings if self.terms else []
        reading.warnings = [*self.remarks, *(text for text in dict.fromkeys(named) if text not in told)]

    def _later(self, section: Section, first: Section) -> Validator | None:
        """None for a section that lacks the table's columns."""
        header = section.grid.header
        start = f"row {header.number}: another section starts here"
        try:
            by_number = any(label.startswith("#") for label in self.options.columns.values())
            if by_number and header.rows[0] != first.grid.header.rows[0]:
                raise MissingColumnsError(" has other columns, and --map goes by their numbers")
            validator = section.settle(replace(self.reading, layout={}))
        except MissingColumnsError as error:
            section.find_end(header.first_data_row)
            why = str(error).removeprefix(self.reading.name).partition(". ")[0]
            self.reading.warnings.append(f"{start}, and is NOT loaded: it{why}.")
            return None
        self.reading.warnings.append(f"{start}, and was read by its own header.")
        return validator

    def _section(self, section: Section, validator: Validator) -> Iterator[pa.Table]:
        reading = self.reading
        findings = Findings()
        magnitudes = Magnitudes(validator.layout)
        for batch in _in_batches(self._until_errors(section, validator, findings)):
            reading.rows += len(batch)
            magnitudes.see(batch)
            yield batch
        reading.skipped += findings.skipped
        reading.warnings += [*magnitudes.judge(reading.name), *findings.warnings()]
        if findings.left_out:
            kept = reading.rows + reading.skipped
            reading.warnings += what_where_left_out(validator.layout, findings.left_out, kept=kept)
        if validator.layout.attributes:
            self._with_attributes.append(section)

    def _until_errors(self, section: Section, validator: Validator, findings: Findings) -> Iterator[pa.Table]:
        """After the first error it looks a little further, so that the user can mend several at once."""
        blocks_left = _BLOCKS_AFTER_ERROR
        with closing(section.checked(validator)) as checked:
            for block, table, found in checked:
                findings.merge(found)
                blocks_left -= bool(findings.errors)
                if not blocks_left or len(findings.errors) > LISTED_CAUSES:
                    section = replace(section, end=min(block.end, section.end or block.end), is_whole=False)
                    break
                if not findings.errors and table is not None and len(table):
                    yield table
        if findings.errors:
            add_hints(section, validator.layout, findings)
            raise findings.failure(section.name)


def _in_batches(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    waiting: list[pa.Table] = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= BATCH_ROWS or sum(t.nbytes for t in waiting) >= _BATCH_BYTES:
            batch = _joined(waiting)
            waiting = []
            yield batch
    if waiting:
        yield _joined(waiting)


def _joined(tables: list[pa.Table]) -> pa.Table:
    """Each column as one chunk, with one dictionary. An implied column may be in only some of the tables."""
    return pa.concat_tables(tables, promote_options="default").combine_chunks()
