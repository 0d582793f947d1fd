"""Reads a small file that a command takes as an argument, such as a former agent's levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Self

import pandas as pd
import pyarrow as pa

from indexfarm.api.frames import frame_of
from indexfarm.api.inputs.loading import open_sources
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import SOURCE_ROW, Reading, ReadOptions
from indexfarm.marketdata.keys import plain
from indexfarm.marketdata.tables import TableSpec

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source


@dataclass(frozen=True)
class Form:
    reading: Reading
    rows: pd.DataFrame
    """In date order, each with its SOURCE_ROW."""

    @property
    def last_day(self) -> date:
        day: date = self.rows["date"].iloc[-1].date()
        return day

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.reading.name}, row {row}: {cause}.")

    def without_duplicates(self, key: list[str], values: list[str]) -> Self:
        """Refuses those that disagree."""
        rows = self.rows.drop_duplicates([*key, *values])
        for place in rows.index[rows.duplicated(key)][:1]:
            first = rows[(rows[key] == rows.loc[place, key]).all(axis=1)].iloc[0]
            same, other = " and ".join(key), " or ".join(values)
            cause = f"it has the same {same} as row {first[SOURCE_ROW]}, and another {other}"
            raise self.refusal(rows[SOURCE_ROW][place], cause)
        return replace(self, rows=rows)


def read_form(
    source: Source, spec: TableSpec, options: ReadOptions, *, day: date | None = None, **constants: str
) -> Form:
    """`day` dates a file that has no dates."""
    own = set(spec.schema.names)
    options = replace(
        options,
        form=spec,
        columns={
            column: header for column, header in options.columns.items() if column in own - constants.keys()
        },
        constants={column: text for column, text in options.constants.items() if column in own} | constants,
        scale={column: factor for column, factor in options.scale.items() if column in own},
    )
    try:
        return _read(source, options)
    except InputError:
        if day is None:
            raise
    undated = {column: header for column, header in options.columns.items() if column != "date"}
    return _read(source, replace(options, columns=undated, constants={**options.constants, "date": str(day)}))


def _read(source: Source, options: ReadOptions) -> Form:
    [incoming, *others] = open_sources([source], options)
    batches = [plain(batch) for batch in incoming.batches()]
    if others or not batches:
        raise InputError(f"{incoming.reading.name} has {'several tables' if others else 'no rows'}.")
    rows = frame_of(pa.concat_tables(batches))
    return Form(incoming.reading, rows.sort_values("date", kind="stable", ignore_index=True))
