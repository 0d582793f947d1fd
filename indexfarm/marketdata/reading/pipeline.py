"""Takes one grid from its header to batches of valid rows."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa

from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Grid
from indexfarm.marketdata.reading.layout.constants import constant
from indexfarm.marketdata.reading.layout.description import describe
from indexfarm.marketdata.reading.layout.matching import find_layout
from indexfarm.marketdata.reading.problems import LISTED, Findings, counted
from indexfarm.marketdata.reading.values.styles import DateOrders, settle_decimal_mark
from indexfarm.marketdata.reading.values.valid_rows import Validator
from indexfarm.marketdata.tables import TableSpec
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

    def batches(self) -> Iterator[pa.Table]:
        reading = self.reading
        reading.rows = 0
        reading.layout = {}
        reading.warnings = []
        grid = self.open_grid(reading)
        validator = self._validator(grid)
        findings = Findings()
        blocks = grid.blocks(validator.layout.kinds, validator.decimal_mark)
        with closing(in_parallel(lambda block: validator.check(block()), blocks)) as checked:
            for batch in _in_batches(_until_errors(checked, findings, reading.name)):
                reading.rows += len(batch)
                yield batch
        reading.skipped = findings.skipped
        reading.warnings += findings.warnings()
        if not reading.rows:
            empty = (
                f"{counted(reading.skipped, 'row')} with no value" if reading.skipped else "no rows of data"
            )
            reading.warnings.append(f"Nothing is loaded from it: it has {empty}.")
        named = (
            f"{reading.name}{',' if text.startswith('row ') else ':'} {text}" for text in reading.warnings
        )
        reading.warnings = [*self.remarks, *named]

    def _validator(self, grid: Grid) -> Validator:
        name = self.reading.name
        options = self.options
        layout = find_layout(name, self.spec, grid.header, options)
        constants = {c: constant(layout.columns[c], text, options) for c, text in layout.constants.items()}
        describe(layout, self.reading)
        numbers = {position: column for position, column in layout.read.items() if column.kind == "number"}
        dates = [position for position, column in layout.read.items() if column.kind == "date"]
        mark = settle_decimal_mark(grid, numbers, options, self.reading)
        return Validator(name, layout, constants, mark, DateOrders(grid, dates, options, self.reading))


def _until_errors(
    checked: Iterator[tuple[pa.Table | None, Findings]], findings: Findings, name: str
) -> Iterator[pa.Table]:
    """After the first error, look a little further for more, so that the user can mend several at once."""
    blocks_left = _BLOCKS_AFTER_ERROR
    for table, found in checked:
        findings.merge(found)
        if findings.errors:
            blocks_left -= 1
            if not blocks_left or findings.error_count > LISTED:
                break
        elif table is not None and len(table):
            yield table
    if findings.errors:
        raise findings.failure(name)


def _in_batches(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Each column of a batch is one chunk, with one dictionary."""
    waiting: list[pa.Table] = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= BATCH_ROWS or sum(t.nbytes for t in waiting) >= _BATCH_BYTES:
            batch = pa.concat_tables(waiting, promote_options="default").combine_chunks()
            waiting = []
            yield batch
    if waiting:
        yield pa.concat_tables(waiting, promote_options="default").combine_chunks()
