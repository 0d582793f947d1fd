"""Chooses the sheets of a workbook that hold tables, and presents each as a grid."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import islice

import numpy as np
import pyarrow as pa

from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import (
    Block,
    CellKind,
    Grid,
    LazyBlock,
    Row,
    cell_text,
    only_text,
    to_array,
)
from indexfarm.marketdata.reading.layout.header_row import clues_of, find_header
from indexfarm.marketdata.reading.pipeline import GridRows
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source, table_for, table_if_told, table_named_by
from indexfarm.marketdata.reading.typed.workbooks import Cells, open_workbook, sheet_title
from indexfarm.marketdata.tables import TableSpec

_BLOCK_CELLS = 500_000


class SheetGrid(Grid):
    def __init__(self, title: str, cells: Cells, spec: TableSpec, options: ReadOptions) -> None:
        self._cells = cells
        clues = clues_of(spec, options)
        self._width = max(map(len, cells), default=0)
        self.header = find_header(title, list(islice(self.rows(1), clues.head_rows)), clues)

    def rows(self, first: int) -> Iterator[Row]:
        for number, row in enumerate(self._cells[first - 1 :], first):
            if row.count("") < len(row):
                yield Row(number, [*map(cell_text, row), *[""] * (self._width - len(row))])

    def blocks(self, kinds: Mapping[int, CellKind], decimal_mark: str) -> Iterator[LazyBlock]:
        makers = {position: partial(to_array, kind=kind) for position, kind in kinds.items()}
        return (partial(self._block, start, stop, makers) for start, stop in self._spans())

    def texts(self, positions: Sequence[int]) -> Iterator[Block]:
        return (
            self._block(start, stop, dict.fromkeys(positions, only_text)) for start, stop in self._spans()
        )

    def _spans(self) -> Iterator[tuple[int, int]]:
        step = _BLOCK_CELLS // self.header.width
        end = len(self._cells)
        return ((start, min(start + step, end)) for start in range(self.header.first_data_row - 1, end, step))

    def _block(
        self, start: int, stop: int, makers: Mapping[int, Callable[[list[object]], pa.Array]]
    ) -> Block:
        rows = self._cells[start:stop]
        columns = {p: make([row[p] if p < len(row) else "" for row in rows]) for p, make in makers.items()}
        return Block(columns, np.arange(start + 1, stop + 1, dtype=np.int32))


class SheetChooser:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._options = options
        self._book = open_workbook(source)
        self._cells = cache(self._book.cells)

    def tables(self, remarks: list[str]) -> Iterator[GridRows]:
        chosen = self._choose()
        others = [
            shown(sheet) for sheet, visible in self._book.sheets.items() if visible and sheet not in chosen
        ]
        if others and self._options.sheet is None:
            remarks.append(
                f"{self._source.name}: sheets passed over: {', '.join(others)}. To load one, give --sheet."
            )
        return (self._rows(sheet, spec) for sheet, spec in chosen.items())

    def _rows(self, sheet: str, spec: TableSpec) -> GridRows:
        reading = Reading(sheet_title(self._source, sheet), spec.name)
        return GridRows(spec, reading, self._options, partial(self._grid, sheet, spec))

    def _grid(self, sheet: str, spec: TableSpec, reading: Reading) -> SheetGrid:
        self._source.identify(reading)
        reading.layout |= {"format": self._source.format + self._source.packing, "sheet": shown(sheet)}
        return SheetGrid(reading.name, self._cells(sheet), spec, self._options)

    def _choose(self) -> dict[str, TableSpec]:
        source = self._source
        options = self._options
        if options.sheet is not None:
            sheet = self._asked_for(options.sheet)
            return {sheet: table_for(sheet_title(source, sheet), [sheet, *source.file_names], options)}
        visible = [sheet for sheet, is_visible in self._book.sheets.items() if is_visible]
        named = {
            sheet: spec
            for sheet in visible
            if (spec := table_named_by(sheet, *source.file_names)) is table_named_by(sheet)
            # A sheet that was passed over before there was a table of its name may hold anything.
            if spec and (spec.since == 1 or len(visible) == 1 or self._fits(sheet, spec))
        }
        if options.table:
            named = {sheet: spec for sheet, spec in named.items() if spec is table_if_told([], options)}
        if len(named) > 1 or (named and not table_if_told(source.file_names, options)):
            return named
        spec = table_for(source.name, source.file_names, options)
        candidates = [sheet for sheet in visible if len(visible) == 1 or self._cells(sheet)]
        if not candidates:
            raise InputError(f"{source.name} has no visible sheet with anything in it.")
        fitting = [sheet for sheet in candidates if named.get(sheet) is spec or self._fits(sheet, spec)]
        if len(fitting) > 1:
            raise InputError(
                f"{source.name} has {len(fitting)} sheets that could be {spec.name}: "
                f"{', '.join(map(shown, fitting))}. Give --sheet, or start their names with {spec.name}."
            )
        if fitting or not named:  # With none that fits, reading the largest says what is missing.
            return named | {max(fitting or candidates, key=lambda sheet: len(self._cells(sheet))): spec}
        return named

    def _asked_for(self, name: str) -> str:
        sheets = list(self._book.sheets)
        known = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        known |= {sheet.casefold().strip(): sheet for sheet in sheets}
        if name.casefold().strip() not in known:
            raise InputError(
                f"{self._source.name} has no sheet {shown(name)}, which --sheet names."
                f"{suggestion(name, sheets)} Its sheets are {', '.join(map(shown, sheets))}."
            )
        return known[name.casefold().strip()]

    def _fits(self, sheet: str, spec: TableSpec) -> bool:
        return any(row.count("") < len(row) for row in self._cells(sheet)) and self._rows(sheet, spec).fits()
