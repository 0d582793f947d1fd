"""A block's cells under the table's column names, one observation to a row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.marketdata.reading.cells import readable
from indexfarm.marketdata.reading.grid import Block
from indexfarm.marketdata.reading.layout.matching import Layout
from indexfarm.marketdata.reading.layout.remarks import text_at
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.layout.wide import MEASURES, PAIR_PATTERN, stacked
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.spelling import squeezed


class LongRows:
    def __init__(self, block: Block, layout: Layout) -> None:
        self._layout = layout
        self.rows = block.rows
        self.cells = {name: block.columns[position] for name, position in layout.positions.items()}
        if layout.wide:
            self._lengthen(block)
        if PAIR.name in self.cells:
            pairs = self.cells.pop(PAIR.name).cast(pa.string())
            self.cells["base"] = pc.replace_substring_regex(pairs, PAIR_PATTERN, r"\1")
            self.cells["quote"] = pc.replace_substring_regex(pairs, PAIR_PATTERN, r"\2")

    def __len__(self) -> int:
        return len(self.rows)

    def _lengthen(self, block: Block) -> None:
        wide = self._layout.wide
        repeated = np.repeat(np.arange(len(block.rows)), len(wide))
        series = np.tile(np.arange(len(wide)), len(block.rows))
        self.rows = block.rows[repeated]
        self.cells = {name: cells.take(repeated) for name, cells in self.cells.items()}
        for name in next(iter(wide.values())):
            self.cells[name] = (
                pa.array([keys[name] for keys in wide.values()]).dictionary_encode().take(series)
            )
        self.cells[MEASURES[self._layout.spec.name]] = stacked([block.columns[position] for position in wide])

    def _title(self, name: str, index: int) -> str:
        layout = self._layout
        if name in layout.positions or (name in self.cells and not layout.wide):
            title = layout.header.title(layout.positions.get(name, layout.positions.get(PAIR.name, 0)))
        elif name in self.cells:
            title = layout.header.title(list(layout.wide)[index % len(layout.wide)])
        else:
            return f"{name} (from --set)" if name in layout.constants else f"{name} (not in the file)"
        return name if squeezed(title) == squeezed(name) else f"{shown(title)} ({name})"

    def _text(self, name: str, index: int) -> str:
        if name not in self.cells:
            return self._layout.constants.get(name, "")
        text = text_at(self.cells[name], index)
        return readable(text) if self._layout.columns[name].kind == "number" else text

    def describe(self, name: str, index: int) -> tuple[int, str]:
        """A cell's row number, and words that locate it and give its value."""
        row = int(self.rows[index])
        text = self._text(name, index)
        owner = self._text("id", index)
        owner = f", id {shown(owner)}" if owner and name != "id" and not self._layout.wide else ""
        return (
            row,
            f"row {row}{owner}, column {self._title(name, index)}: {shown(text) if text else 'the cell'}",
        )
