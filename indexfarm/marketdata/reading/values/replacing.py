"""Applies --translate and --missing to a column's cells, before they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import codes_of
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.cells import blanked, number_texts
from indexfarm.marketdata.reading.grid import is_text
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.constants import typed_cell
from indexfarm.marketdata.reading.values.equality import equals_any
from indexfarm.marketdata.reading.values.iso import MINOR_UNITS
from indexfarm.marketdata.reading.values.units import counted_bases
from indexfarm.marketdata.tables import Column


@dataclass(frozen=True)
class Replacements:
    """Of one column."""

    words: Mapping[str, str]
    missing: Sequence[str]

    def applied(self, cells: pa.Array, decimal_mark: str) -> pa.Array:
        """A cell is replaced once, so that two words can swap. A translation comes before --missing."""
        replaced = blanked(cells, equals_any(cells, self.missing, decimal_mark)) if self.missing else cells
        if not self.words:
            return replaced
        codes, distinct = codes_of(cells)
        distinct = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
        targets: list[str | None] = [None] * len(distinct)
        for word, target in self.words.items():
            for code in np.flatnonzero(equals_any(distinct, [word], decimal_mark)).tolist():
                targets[code] = target
        translated = pa.array(targets, pa.string()).take(codes % len(distinct))
        if translated.null_count == len(translated):
            return replaced
        return pc.coalesce(translated, _as_text(replaced))


def _as_text(cells: pa.Array) -> pa.Array:
    return number_texts(cells.to_pylist()) if pa.types.is_floating(cells.type) else cells.cast(pa.string())


def replacements_of(layout: Layout, options: ReadOptions) -> dict[str, Replacements]:
    found = {}
    for name, column in layout.columns.items():
        given = layout.translations.get(name, {})
        words = {word: _target(column, word, target, options) for word, target in given.items()}
        if name == "currency" and layout.spec.name == "corporate_actions":
            words = MINOR_UNITS | words  # Their amounts are converted.
        if name == "base":
            words = counted_bases(layout) | words  # And so are their rates.
        missing = () if column.kind == "flag" else options.missing  # `--missing 0` does not mean a false.
        if words or missing:
            found[name] = Replacements(words, missing)
    return found


def _target(column: Column, word: str, target: str, options: ReadOptions) -> str:
    """Checked now, and written so that it reads the same whatever the file's dates and numbers are like."""
    if column is PAIR or not target.strip():
        return target
    cell = typed_cell(column, target, options, f"--translate {shown(f'{column.name}:{word}={target}')}:")
    return target if is_text(cell) or not cell.is_valid()[0].as_py() else _as_text(cell)[0].as_py()
