"""Takes one grid from its header to batches of valid rows."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa

from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Grid
from indexfarm.marketdata.reading.layout.attributes import beside_terms
from indexfarm.marketdata.reading.layout.description import describe
from indexfarm.marketdata.reading.layout.matching import find_layout
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.selection import what_where_left_out
from indexfarm.marketdata.reading.problems import LISTED_CAUSES, Findings, counted
from indexfarm.marketdata.reading.values.attributes import shows_decimal_commas
from indexfarm.marketdata.reading.values.constants import constants_of
from indexfarm.marketdata.reading.values.replacing import replacements_of
from indexfarm.marketdata.reading.values.sense import Magnitudes
from indexfarm.marketdata.reading.values.styles import DateOrders, settle_decimal_mark
from indexfarm.marketdata.reading.values.units import find_units
from indexfarm.marketdata.reading.values.valid_rows import Validator
from indexfarm.marketdata.tables import TABLES, TableSpec
from indexfarm.threads import in_parallel

BATCH_ROWS = 1_000_000
_BATCH_BYTES = 96 << 20
_BLOCKS_AFTER_ERROR = 8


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
    _has_attributes: bool = False

    def with_attributes(self) -> Iterator["GridRows"]:
        """These rows and, once they have been read, the attributes that --attributes found beside them."""
        yield self
        if self._has_attributes:
            reading = Reading(self.reading.name, "attributes")
            yield GridRows(TABLES["attributes"], reading, self.options, self.open_grid, terms=self)

    def batches(self) -> Iterator[pa.Table]:
        reading = self.reading
        reading.rows = 0
        reading.layout = {}
        reading.warnings = []
        grid = self.open_grid(reading)
        validator = self._validator(grid)
        findings = Findings()
        magnitudes = Magnitudes(validator.layout)
        blocks = grid.blocks(validator.layout.kinds, validator.decimal_mark)
        with closing(in_parallel(lambda block: validator.check(block()), blocks)) as checked:
            for batch in _in_batches(_until_errors(checked, findings, reading.name)):
                reading.rows += len(batch)
                magnitudes.see(batch)
                yield batch
        reading.warnings += magnitudes.judge(reading.name)
        self._conclude(validator.layout, findings)

    def _validator(self, grid: Grid) -> Validator:
        name = self.reading.name
        options = self.options
        layout = find_layout(name, (self.terms or self).spec, grid.header, options)
        self._has_attributes = bool(layout.attributes) and self.terms is None
        if self.terms:
            layout = beside_terms(layout)
        units = find_units(name, layout)
        describe(layout, self.reading)
        numbers = {position: column for position, column in layout.read.items() if column.kind == "number"}
        dates = [position for position, column in layout.read.items() if column.kind == "date"]
        decimal_mark = settle_decimal_mark(grid, numbers, options, self.reading)
        if self.spec.name == "attributes" and shows_decimal_commas(grid):
            decimal_mark = options.decimal or ","
        return Validator(
            name=name,
            layout=layout,
            constants=constants_of(layout, options),
            replacements=replacements_of(layout, options),
            units=units,
            decimal_mark=decimal_mark,
            date_orders=DateOrders(grid, dates, options, self.reading),
        )

    def _conclude(self, layout: Layout, findings: Findings) -> None:
        """Completes the reading's counts and warnings, and names the file in each."""
        reading = self.reading
        reading.skipped = findings.skipped
        warnings = [*reading.warnings, *findings.warnings()]
        if findings.left_out:
            warnings += what_where_left_out(layout, findings.left_out, kept=reading.rows + reading.skipped)
        if not reading.rows and reading.skipped:
            warnings.append(
                f"Nothing is loaded from it: it has {counted(reading.skipped, 'row')} with no value."
            )
        elif not reading.rows and not findings.left_out:
            warnings.append("Nothing is loaded from it: it has no rows of data.")
        named = (f"{reading.name}{',' if text.startswith('row ') else ':'} {text}" for text in warnings)
        told = self.terms.reading.warnings if self.terms else []
        reading.warnings = [*self.remarks, *(text for text in named if text not in told)]


def _until_errors(
    checked: Iterator[tuple[pa.Table | None, Findings]], findings: Findings, name: str
) -> Iterator[pa.Table]:
    """After the first error, look a little further for more, so that the user can mend several at once."""
    blocks_left = _BLOCKS_AFTER_ERROR
    for table, found in checked:
        findings.merge(found)
        if findings.errors:
            blocks_left -= 1
            if not blocks_left or len(findings.errors) > LISTED_CAUSES:
                break
        elif table is not None and len(table):
            yield table
    if findings.errors:
        raise findings.failure(name)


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
