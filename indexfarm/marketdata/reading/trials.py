"""Reads a section on trial: to settle what its header leaves open, and to test a hint before it is given."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Block, Grid, LazyBlock
from indexfarm.marketdata.reading.layout.attributes import beside_terms
from indexfarm.marketdata.reading.layout.header_row import clues_of, next_section
from indexfarm.marketdata.reading.layout.labels import label_for
from indexfarm.marketdata.reading.layout.matching import find_layout
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import header_key, header_keys
from indexfarm.marketdata.reading.problems import Cause, Findings, counted, shown, typed
from indexfarm.marketdata.reading.values.attributes import attribute_styles
from indexfarm.marketdata.reading.values.valid_rows import Validator
from indexfarm.marketdata.tables import TableSpec
from indexfarm.threads import in_parallel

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
                self.options = self.options_with(columns={name: f"#{position + 1}"})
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
        def check(parse: LazyBlock) -> tuple[Block, pa.Table | None, Findings]:
            block = parse().before(self.end)
            return block, *validator.check(block)

        blocks = self.grid.blocks(validator.layout.kinds, validator.decimal_mark)
        with closing(in_parallel(check, blocks)) as checked:
            for block, table, found in checked:
                if found.errors and self.end is None:  # A file that reads well as one section is one.
                    self.find_end(min(cause.rows[0] for cause in found.errors.values()), block.end)
                if self.end is not None and block.end > self.end:  # Checked before the end was known.
                    table, found = validator.check(block.before(self.end))
                yield block, table, found
                if not self.is_whole and block.end >= (self.end or 0):
                    return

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
