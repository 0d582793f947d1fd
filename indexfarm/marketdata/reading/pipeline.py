"""Takes one grid from its header to batches of valid rows, a section at a time."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

import pyarrow as pa

from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Grid
from indexfarm.marketdata.reading.layout.matching import find_layout
from indexfarm.marketdata.reading.layout.selection import what_where_left_out
from indexfarm.marketdata.reading.problems import LISTED_CAUSES, Findings, MissingColumnsError, counted
from indexfarm.marketdata.reading.trials import Section, add_hints
from indexfarm.marketdata.reading.values.sense import Magnitudes
from indexfarm.marketdata.reading.values.valid_rows import Validator
from indexfarm.marketdata.tables import TABLES, TableSpec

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
            reading.sha256 = self.terms.reading.sha256
            reading.size = self.terms.reading.size
            sections = [replace(section, for_attributes=True) for section in self.terms._with_attributes]
        for section in sections:  # Reading one finds the next.
            validator = self._validator(section, is_first=section is sections[0])
            if validator:
                yield from self._section(section, validator)
            if section.following and not self.terms:
                sections.append(section.following)
        if not reading.rows and not any("Nothing is loaded" in text for text in reading.warnings):
            held = (
                f"{counted(reading.skipped, 'row')} with no value" if reading.skipped else "no rows of data"
            )
            reading.warnings.append(f"Nothing is loaded from it: it has {held}.")
        named = (
            f"{reading.name}{',' if text.startswith('row ') else ':'} {text}" for text in reading.warnings
        )
        told = self.terms.reading.warnings if self.terms else []
        reading.warnings = [*self.remarks, *(text for text in dict.fromkeys(named) if text not in told)]

    def _validator(self, section: Section, *, is_first: bool) -> Validator | None:
        """None for a later section that lacks the table's columns."""
        if is_first:
            return section.settle(self.reading)
        header = section.grid.header
        start = f"row {header.number}: another section starts here"
        try:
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
