"""Turns a block of cells into valid rows of a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, flags_of
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import IMPLIED, SOURCE_ROW
from indexfarm.marketdata.reading.grid import Block
from indexfarm.marketdata.reading.layout.long_rows import LongRows
from indexfarm.marketdata.reading.layout.matching import Layout
from indexfarm.marketdata.reading.layout.remarks import blank_cells, text_at, without_remarks
from indexfarm.marketdata.reading.layout.wide import MEASURES
from indexfarm.marketdata.reading.problems import Findings, Flaw, shown
from indexfarm.marketdata.reading.values.codes import NOT_END_OF_MONTH
from indexfarm.marketdata.reading.values.conversion import AmbiguousDateError, convert
from indexfarm.marketdata.reading.values.row_rules import Rows, row_flaws
from indexfarm.marketdata.reading.values.styles import DateOrders
from indexfarm.marketdata.tables import WITHDRAWN

ColumnFlaws = list[tuple[str, Flaw]]


@dataclass(frozen=True)
class Validator:
    name: str
    layout: Layout
    constants: Mapping[str, pa.Array]
    """One converted cell each."""
    decimal_mark: str
    date_orders: DateOrders

    def check(self, block: Block) -> tuple[pa.Table | None, Findings]:
        """The block's rows, if it has any and all are valid."""
        findings = Findings()
        block = without_remarks(block, self.layout, findings)
        if not len(block.rows):
            return None, findings
        for position in self.layout.unnamed:
            self._require_empty(block, position, findings)
        cells = LongRows(block, self.layout)
        columns, flaws = self._converted(cells)
        rows = Rows(columns)
        withdrawn = flags_of(columns[WITHDRAWN]) if WITHDRAWN in columns else np.zeros(len(cells), np.bool_)
        skipped = self._skipped(rows, flaws, withdrawn)
        for name, flaw in self._applying(rows, flaws, withdrawn, skipped):
            findings.add(name, flaw, partial(cells.describe, name))
        findings.skipped = int(np.count_nonzero(skipped))
        if findings.errors:
            return None, findings
        table = self._table(columns, withdrawn).append_column(SOURCE_ROW, pa.array(cells.rows, pa.int32()))
        return (table.filter(~skipped) if findings.skipped else table), findings

    def _require_empty(self, block: Block, position: int, findings: Findings) -> None:
        def describe(index: int) -> tuple[int, str]:
            row = int(block.rows[index])
            text = shown(text_at(block.columns[position], index))
            return row, f"row {row}, column #{position + 1}: {text}"

        why = "is in a column with no header. Give it one, or quote the value that holds a delimiter."
        findings.add("", Flaw(~blank_cells(block.columns[position]), why), describe)

    def _converted(self, cells: LongRows) -> tuple[dict[str, pa.Array], ColumnFlaws]:
        columns = {name: cell.take(np.zeros(len(cells), np.int8)) for name, cell in self.constants.items()}
        flaws: ColumnFlaws = []
        for name, raw in cells.cells.items():
            order = partial(self.date_orders.of, self.layout.positions.get(name, 0))
            try:
                columns[name], found = convert(raw, self.layout.columns[name], self.decimal_mark, order)
            except AmbiguousDateError as error:
                first = raw.cast(pa.string()).index(error.text).as_py()
                raise InputError(f"{self.name}, {cells.describe(name, first)[1]} {error}") from None
            flaws += [(name, flaw) for flaw in found]
        if "day_count" in columns:
            self._imply_end_of_month(cells, columns)
        return columns, flaws

    def _imply_end_of_month(self, cells: LongRows, columns: dict[str, pa.Array]) -> None:
        """A NON-EOM day count makes `end_of_month` false, where the row does not state it."""
        names = cells.cells.get("day_count")
        names = pa.repeat(self.layout.constants["day_count"], len(cells)) if names is None else names
        named = pc.match_substring_regex(names.cast(pa.string()), NOT_END_OF_MONTH)
        implied = pc.if_else(named, False, None)
        if "end_of_month" in columns:
            columns["end_of_month"] = pc.coalesce(columns["end_of_month"], implied)
        elif implied.null_count < len(implied):
            columns[IMPLIED + "end_of_month"] = implied

    def _skipped(self, rows: Rows, flaws: ColumnFlaws, withdrawn: Flags) -> Flags:
        """Observations with no value, as on a holiday."""
        measure = MEASURES.get(self.layout.spec.name, "")
        if measure not in rows.columns:
            return np.zeros_like(withdrawn)
        bad = [flaw.where for name, flaw in flaws if name in (measure, WITHDRAWN) and flaw.fatal]
        # A wide file withdraws the cells that it fills.
        kept = np.logical_or.reduce([*bad, np.zeros_like(withdrawn) if self.layout.wide else withdrawn])
        return np.asarray(rows.lacks(measure) & ~kept)

    def _applying(
        self, rows: Rows, flaws: ColumnFlaws, withdrawn: Flags, skipped: Flags
    ) -> Iterator[tuple[str, Flaw]]:
        """Each cell's first flaw. In a row that is withdrawn or skipped, only the key can have one."""
        spec = self.layout.spec
        refused = dict[str, Flags]()
        for name, flaw in [*flaws, *self._absences(rows, skipped), *row_flaws(spec.name, rows)]:
            if flaw.where.any():
                where = flaw.where & ~refused.get(name, np.False_)
                yield (
                    name,
                    replace(flaw, where=where & ~(withdrawn | skipped) if name in spec.values else where),
                )
                if flaw.fatal:
                    refused[name] = flaw.where | refused.get(name, np.False_)
        for name in set(spec.values) & rows.columns.keys() if skipped.any() else ():
            why = f"was skipped, since the row has no {MEASURES[spec.name]}."
            yield name, Flaw(skipped & ~rows.lacks(name), why, fatal=False)

    def _absences(self, rows: Rows, skipped: Flags) -> Iterator[tuple[str, Flaw]]:
        for column in self.layout.spec.columns:
            absent = column.name not in rows.columns and column.presence == "blankable"
            if column.presence == "required" or absent:
                yield column.name, Flaw(rows.lacks(column.name) & ~skipped, "has no value, and needs one.")

    def _table(self, columns: Mapping[str, pa.Array], withdrawn: Flags) -> pa.Table:
        spec = self.layout.spec
        table = {}
        for column in spec.columns:
            values = columns.get(column.name)
            if column.name in spec.key and column.presence == "optional":
                texts = pa.nulls(len(withdrawn), pa.string()) if values is None else values.cast(pa.string())
                values = texts.fill_null("").dictionary_encode()
            elif values is not None and column.name in spec.values and withdrawn.any():
                values = values.take(pa.array(np.arange(len(withdrawn)), mask=withdrawn))
            if values is not None:
                table[column.name] = values
        table |= {name: values for name, values in columns.items() if name.startswith(IMPLIED)}
        return pa.table(table | ({WITHDRAWN: pa.array(withdrawn)} if WITHDRAWN in columns else {}))
