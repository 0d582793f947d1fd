"""Turns a block of cells into valid rows of a table."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, flags_of
from indexfarm.conventions.field_names import field_name
from indexfarm.marketdata.incoming import IMPLIED, SOURCE_ROW, Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Block, Grid, blanked, is_text, number_texts, text_at
from indexfarm.marketdata.reading.layout.description import describe
from indexfarm.marketdata.reading.layout.long_rows import LongRows, sides_of
from indexfarm.marketdata.reading.layout.model import COUPON_TERMS, Layout
from indexfarm.marketdata.reading.layout.remarks import blank_cells, without_remarks
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.problems import Cause, Findings, Flaw, by_distinct, doubt, shown
from indexfarm.marketdata.reading.values.attributes import attribute_values
from indexfarm.marketdata.reading.values.conversion import DateOrders, DateStyle, convert, settle_decimal_mark
from indexfarm.marketdata.reading.values.numbers import without_fractions, without_ratios
from indexfarm.marketdata.reading.values.options import Replacements, constants_of, replacements_of, selected
from indexfarm.marketdata.reading.values.row_rules import (
    ColumnFlaws,
    Rows,
    imply,
    imply_bond_terms,
    row_flaws,
    unlikely_values,
)
from indexfarm.marketdata.reading.values.units import Units, find_units
from indexfarm.marketdata.tables import WITHDRAWN

Flaws = list[tuple[str, Flaw]]
"""Each with the column to point at."""


@dataclass(frozen=True)
class Validator:
    layout: Layout
    constants: Mapping[str, pa.Array]
    """One converted cell each."""
    replacements: Mapping[str, Replacements]
    units: Units
    decimal_mark: str
    date_orders: DateOrders
    zone: ZoneInfo | None
    attribute_styles: Mapping[str, str] | None = None

    @classmethod
    def of(cls, name: str, layout: Layout, grid: Grid, options: ReadOptions, reading: Reading) -> Self:
        units = find_units(name, layout)
        describe(layout, reading)
        numbers = {position: column for position, column in layout.read.items() if column.kind == "number"}
        dates = [position for position, column in layout.read.items() if column.kind == "date"]
        return cls(
            layout=layout,
            decimal_mark=settle_decimal_mark(grid, numbers, options, reading),
            constants=constants_of(layout, options),
            replacements=replacements_of(layout, options),
            units=units,
            date_orders=DateOrders(grid, dates, options, reading),
            zone=ZoneInfo(options.timezone) if options.timezone else None,
        )

    def check(self, block: Block) -> tuple[pa.Table | None, Findings]:
        """The block's rows, if it has any. They are valid only if no errors are found."""
        layout = self.layout
        findings = Findings()
        block = without_remarks(block, layout, self.decimal_mark, findings)
        for position in layout.unnamed:  # In a row that has slipped, --where would test the wrong cell.
            _require_empty(block, position, findings)
        block = selected(block, layout, self.decimal_mark, findings)
        if not len(block.rows):
            return None, findings
        cells = LongRows(block, layout)
        columns, flaws = self._converted(cells)
        rows = Rows(columns)
        withdrawn = flags_of(columns[WITHDRAWN]) if WITHDRAWN in columns else np.zeros(len(cells), np.bool_)
        skipped = self._skipped(rows, flaws, withdrawn)
        flaws += self._absences(rows, skipped)
        flaws += row_flaws(layout.spec.name, rows)
        flaws += self.units.flaws(rows, cells)
        flaws += unlikely_values(layout, rows, cells.cells)
        for name, flaw in (*self._applying(flaws, withdrawn | skipped), *self._lost_values(rows, skipped)):
            if flaw.where.any():
                findings.add(f"{name} {flaw.why}", cells.cause(name, flaw), fatal=flaw.fatal)
        findings.skipped = int(np.count_nonzero(skipped))
        table = self._table(columns, withdrawn).append_column(SOURCE_ROW, pa.array(cells.rows, pa.int32()))
        return (table.filter(~skipped) if findings.skipped else table), findings

    def _replaced(self, cells: LongRows) -> dict[str, pa.Array]:
        """The cells after --translate and --missing, in the table's order, with a pair as its two sides."""
        replaced = dict(cells.cells)
        for name in (PAIR.name, *self.layout.spec.schema.names, WITHDRAWN):
            if name in replaced:
                column = replaced.pop(name)
                if name in self.replacements:
                    column = self.replacements[name].applied(column, self.decimal_mark)
                replaced |= sides_of(column) if name == PAIR.name else {name: column}
        return replaced

    def _converted(self, cells: LongRows) -> tuple[dict[str, pa.Array], Flaws]:
        everywhere = np.zeros(len(cells), np.int8)
        columns = {name: cell.take(everywhere) for name, cell in self.constants.items()}
        flaws: Flaws = []
        replaced = self._replaced(cells)
        for name, raw in replaced.items():
            columns[name], found = self._column(name, raw, cells, columns)
            flaws += [(name, flaw) for flaw in found]
        if self.layout.spec.name == "bonds":
            if "day_count" in self.constants:
                replaced["day_count"] = pa.repeat(self.layout.constants["day_count"], len(cells))
            flaws += imply_bond_terms(columns, replaced)
        if self.layout.spec.name == "attributes":
            flaws += self._attributes(columns)
        currency = self.units.currency_of_payments()
        if currency:
            rows = Rows(columns)
            imply(columns, "currency", ~(rows.lacks("amount") & rows.lacks("price")), currency)
        return columns, flaws

    def _attributes(self, columns: dict[str, pa.Array]) -> Flaws:
        columns["name"], _ = by_distinct(columns["name"], lambda name: field_name(name) or None, pa.string())
        if self.attribute_styles is None or "value" not in columns:
            return []
        read = partial(convert, decimal_mark=".", style=self._date_style("value"))
        columns["value"], flaws = attribute_values(
            columns["name"], columns["value"], self.attribute_styles, read
        )
        return [("value", flaw) for flaw in flaws]

    def _date_style(self, name: str) -> DateStyle:
        """In a wide file, the first series stands for all."""
        sources = dict(reversed(self.layout.sources))
        position = sources.get(name, sources.get(self.layout.measure or "", 0))
        return DateStyle(partial(self.date_orders.of, position), self.zone)

    def _column(
        self, name: str, raw: pa.Array, cells: LongRows, earlier: Mapping[str, pa.Array]
    ) -> tuple[pa.Array, list[Flaw]]:
        column = self.layout.columns[name]
        flaws: list[Flaw] = []
        if name == "ratio" and is_text(raw):
            raw, flaws = without_ratios(raw, Rows(earlier).among("type", "split"))
        elif column.kind == "number" and is_text(raw):
            raw, flaws = without_fractions(raw, column)
        elif name == "value" and column.kind == "text" and not is_text(raw):
            raw = number_texts(raw.to_pylist())
        factors, unit_flaws = self.units.factors(name, cells)
        values, found = convert(raw, column, self.decimal_mark, self._date_style(name), factors)
        flaws += [replace(flaw, where=flaw.where & flags_of(values.is_valid())) for flaw in unit_flaws]
        flaws += found
        if self.layout.is_lenient(name) and any(flaw.fatal for flaw in flaws):
            bad = np.logical_or.reduce([flaw.where for flaw in flaws if flaw.fatal])
            flaws = [
                replace(f, why=f"{f.why} It is NOT loaded.", fatal=False) if f.fatal else f for f in flaws
            ]
            values = blanked(values, bad)
        return values, flaws

    def _skipped(self, rows: Rows, flaws: Flaws, withdrawn: Flags) -> Flags:
        """Observations with no value, as on a holiday."""
        measure = self.layout.measure
        if measure is None or measure not in rows.columns:
            return np.zeros_like(withdrawn)
        bad = [flaw.where for name, flaw in flaws if name in (measure, WITHDRAWN) and flaw.fatal]
        # A wide file withdraws the cells that it fills.
        kept = np.logical_or.reduce([*bad, np.zeros_like(withdrawn) if self.layout.wide else withdrawn])
        return np.asarray(rows.lacks(measure) & ~kept)

    def _absences(self, rows: Rows, skipped: Flags) -> ColumnFlaws:
        for column in self.layout.spec.columns:
            name = column.name
            if column.presence == "required":
                lacking = rows.lacks(name)
            elif column.presence == "blankable" and name not in rows.columns:
                lacking = ~rows.among("coupon_type", "zero", *(["floating"] if name == "coupon" else []))
            else:
                continue
            if name in COUPON_TERMS:
                lacking &= rows.lacks("market_convention")
            yield name, Flaw(lacking & ~skipped, "has no value, and needs one.", remedy="where")

    def _applying(self, flaws: Iterable[tuple[str, Flaw]], valueless: Flags) -> ColumnFlaws:
        """Each cell's first fatal flaw. In a row that is withdrawn or skipped, only the key can have one."""
        refused: dict[str, Flags] = {}
        for name, flaw in flaws:
            if not flaw.where.any():
                continue
            where = flaw.where & ~refused.get(name, np.False_)
            if name in self.layout.spec.values:
                where &= ~valueless
            yield name, replace(flaw, where=where)
            if flaw.fatal:
                refused[name] = flaw.where | refused.get(name, np.False_)

    def _lost_values(self, rows: Rows, skipped: Flags) -> Iterator[tuple[str, Flaw]]:
        if skipped.any():
            why = f"was skipped, since the row has no {self.layout.measure}."
            shared = {*self.constants, *(self.layout.positions if self.layout.wide else ())}
            own = [name for name in self.layout.spec.values if name not in shared]
            yield from ((name, doubt(skipped & ~rows.lacks(name), why)) for name in own)

    def _table(self, columns: Mapping[str, pa.Array], withdrawn: Flags) -> pa.Table:
        spec = self.layout.spec
        table = {}
        for column in spec.columns:
            values = columns.get(column.name)
            if column.name in spec.key and column.presence == "optional":
                texts = pa.nulls(len(withdrawn), pa.string()) if values is None else values.cast(pa.string())
                values = texts.fill_null("").dictionary_encode()
            elif values is not None and column.name in spec.values and withdrawn.any():
                values = blanked(values, withdrawn)
            if values is not None:
                table[column.name] = values
        table |= {name: values for name, values in columns.items() if name.startswith(IMPLIED)}
        if WITHDRAWN in columns:
            table[WITHDRAWN] = pa.array(withdrawn)
        return pa.table(table)


def _require_empty(block: Block, position: int, findings: Findings) -> None:
    filled = np.flatnonzero(~blank_cells(block.columns[position]))
    if len(filled):
        rows = block.rows[filled[:10]].tolist()
        text = shown(text_at(block.columns[position], int(filled[0])))
        why = "is in a column with no header. Give it one, or quote the value that holds a delimiter."
        cause = Cause(f"row {rows[0]}, column #{position + 1}: {text} {why}", rows, len(filled))
        findings.add(why, cause, fatal=True)
