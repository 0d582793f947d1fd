"""A block's cells under the table's column names, one observation to a row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats
from indexfarm.marketdata.reading.grid import Block, is_text, number_texts, readable, text_at
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.layout.wide import PAIR_PATTERN
from indexfarm.marketdata.reading.problems import Cause, Flaw, shown, typed
from indexfarm.marketdata.reading.values.codes import hint_for
from indexfarm.marketdata.reading.values.spelling import squeezed

_CELLS_LOOKED_AT = 200


class LongRows:
    """Each row of a wide file becomes one for each series, in their order."""

    def __init__(self, block: Block, layout: Layout) -> None:
        self._block = block
        self._layout = layout
        count = len(layout.wide)
        self._repeated = np.repeat(np.arange(len(block.rows)), count) if count else None
        self.rows = block.rows if self._repeated is None else block.rows[self._repeated]
        self.cells = {name: self.column(position) for name, position in layout.positions.items()}
        if layout.wide:
            self._add_series()

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, position: int) -> pa.Array:
        """A column of the file that all series share."""
        cells = self._block.columns[position]
        return cells if self._repeated is None else cells.take(self._repeated)

    def _add_series(self) -> None:
        wide = self._layout.wide
        count = len(self._block.rows)
        series = np.tile(np.arange(len(wide)), count)
        for name in wide[0].keys:
            self.cells[name] = pa.array([one.keys[name] for one in wide]).dictionary_encode().take(series)
        columns = self._block.columns
        empty = pa.nulls(count, pa.float64())
        for name in dict.fromkeys(name for one in wide for name in one.positions):
            parts = [columns[one.positions[name]] if name in one.positions else empty for one in wide]
            self.cells[name] = _stacked(parts)

    def by_source(self, name: str, values: Mapping[int, float]) -> float | Floats:
        """For each row, the value of the position that its cell comes from, or else 1."""
        layout = self._layout
        if name in layout.positions:
            return values.get(layout.positions[name], 1.0)
        by_series = [values.get(one.positions.get(name, -1), 1.0) for one in layout.wide]
        return np.tile(by_series, len(self._block.rows)) if set(by_series) - {1.0} else 1.0

    def header_of(self, name: str, index: int) -> str | None:
        """The header above a cell, if the column is in the file."""
        layout = self._layout
        positions = dict(layout.positions)
        if PAIR.name in positions:
            positions |= dict.fromkeys(("base", "quote"), positions[PAIR.name])
        if layout.wide:
            series = layout.wide[index % len(layout.wide)]
            positions |= (
                dict.fromkeys(series.keys, series.positions[layout.measure or "value"]) | series.positions
            )
        return layout.header.title(positions[name]) if name in positions else None

    def text(self, name: str, index: int) -> str:
        """A cell as the file has it."""
        if name in ("base", "quote") and PAIR.name in self.cells:
            return text_at(sides_of(self.cells[PAIR.name].slice(index, 1))[name], 0)
        if name not in self.cells:
            return self._layout.constants.get(name, "")
        text = text_at(self.cells[name], index)
        return readable(text) if self._layout.columns[name].kind == "number" or name == "value" else text

    def cause(self, name: str, flaw: Flaw) -> Cause:
        """With the advice that only the user can complete. Other hints are tried first, in pipeline.py."""
        places = np.flatnonzero(flaw.where)
        first = int(places[0])
        rows = np.unique(self.rows[places])
        cause = Cause(f"{self._describe(name, first)} {flaw.why}", rows[:10].tolist(), len(rows))
        if flaw.remedy is None:
            return cause
        texts = [self.text(name, place).strip() for place in places[:_CELLS_LOOKED_AT].tolist()]
        cause = replace(cause, values=list(dict.fromkeys(texts)), column=name, remedy=flaw.remedy)
        if self.header_of(name, first) is None:
            advice = f"Give --map {name}=HEADER or --set {name}=VALUE."
            return replace(cause, advice="" if name in self._layout.constants else advice, remedy=None)
        if flaw.remedy == "translate":
            cause.message += hint_for(self._layout.columns[name], texts[0])
            cause.advice = f"Give --translate {typed(f'{name}:{texts[0]}=...')} for what it means."
        elif flaw.remedy == "scale":
            cause.advice = f"If the column is in another unit, give --scale {name}=FACTOR."
        return cause

    def _describe(self, name: str, index: int) -> str:
        """Words that locate a cell, and give its value."""
        text = self.text(name, index)
        column = self._column_words(name, index)
        owner = self.text("id", index)
        names_owner = owner and name != "id" and owner != self.header_of(name, index)
        place = f"row {self.rows[index]}, id {shown(owner)}" if names_owner else f"row {self.rows[index]}"
        return f"{place}, column {column}: {shown(text) if text else 'the cell'}"

    def _column_words(self, name: str, index: int) -> str:
        title = self.header_of(name, index)
        if title is None:
            return f"{name} (from --set)" if name in self._layout.constants else f"{name} (not in the file)"
        return name if squeezed(title) == squeezed(name) else f"{shown(title)} ({name})"


def sides_of(pairs: pa.Array) -> dict[str, pa.Array]:
    texts = pairs.cast(pa.string())
    return {
        "base": pc.replace_substring_regex(texts, PAIR_PATTERN, r"\1"),
        "quote": pc.replace_substring_regex(texts, PAIR_PATTERN, r"\2"),
    }


def _stacked(columns: Sequence[pa.Array]) -> pa.Array:
    """Columns as one, row by row."""
    kinds = {cells.type for cells in columns}
    if kinds not in ({pa.float64()}, {pa.date32()}):
        columns = [c.cast(pa.string()) if is_text(c) else number_texts(c.to_pylist()) for c in columns]
    order = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1).T.ravel()
    return pa.concat_arrays(columns).take(order)
