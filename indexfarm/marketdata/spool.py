"""Gathers incoming rows by table and month, on disk once they outgrow memory."""

import tempfile
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.errors import UnavailableError
from indexfarm.marketdata.keys import day_numbers
from indexfarm.marketdata.segments import month_numbers

_MEMORY_BYTES = 320 << 20

Part = tuple[str, int]


class Spool:
    def __init__(self) -> None:
        self._parts: dict[Part, list[pa.Table | Path]] = defaultdict(list)
        self._bytes = 0
        self._folder = tempfile.TemporaryDirectory(prefix="indexfarm-load-")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    def add(self, table: str, rows: pa.Table) -> None:
        if not len(rows):
            return
        rows = in_date_order(rows)
        days = day_numbers(rows)
        first, last = month_numbers(days[[0, -1]]).tolist()
        month_starts = np.arange(first, last + 2).astype("datetime64[M]").astype("datetime64[D]")
        bounds = np.searchsorted(days, month_starts.astype(days.dtype)).tolist()
        self._bytes += rows.get_total_buffer_size()
        for month, (start, stop) in enumerate(pairwise(bounds), first):
            if stop > start:
                pieces = self._parts[table, month]
                piece = rows.slice(start, stop - start)
                name = f"{table}-{month}-{len(pieces)}"
                pieces.append(piece if self._bytes <= _MEMORY_BYTES else self._spill(piece, name))

    def _spill(self, rows: pa.Table, name: str) -> Path:
        path = Path(self._folder.name) / name
        try:
            with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, rows.schema) as writer:
                writer.write_table(rows)
        except OSError as error:
            raise UnavailableError(f"A large load needs room in {path.parent.parent}: {error}") from error
        return path

    def parts(self) -> list[Part]:
        return sorted(self._parts)

    def take(self, part: Part) -> list[pa.Table]:
        """A part's rows, which the spool then forgets."""
        tables = []
        for piece in self._parts.pop(part):
            if isinstance(piece, Path):
                tables.append(pa.ipc.open_stream(pa.memory_map(str(piece))).read_all())
                piece.unlink()
            else:
                tables.append(piece)
        return tables


def in_date_order(rows: pa.Table) -> pa.Table:
    days = day_numbers(rows)
    return rows.take(np.argsort(days, kind="stable")) if (days[1:] < days[:-1]).any() else rows
