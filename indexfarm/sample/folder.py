"""Writes a sample's files, and replaces none but those of an earlier sample."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from indexfarm.errors import InputError
from indexfarm.marketdata.tables import TABLES

Columns = dict[str, NDArray[Any]]

README = "README.md"
_MANIFEST = ".indexfarm-sample.json"
_CSV = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none", batch_size=1 << 14)


class Folder:
    """Files grow under hidden names, so that an interrupted sample leaves nothing for `load` to find."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: dict[str, int] = {}
        self._headers: dict[str, list[str]] = {}
        self._checksums: dict[str, int] = {}

    def add(self, table: str, columns: Mapping[str, Any]) -> None:
        """Append rows. The first call settles a table's columns. A single value stands for every row."""
        given = [name for name in TABLES[table].schema.names if name in columns]
        names = self._headers.setdefault(table, given)
        count = len(columns["date"])
        if table not in self.rows:
            self.write(f"{table}.csv", f"{','.join(names)}\n".encode())
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(
            pa.table({name: _cells(columns.get(name), count) for name in names}), text, _CSV
        )
        self.write(f"{table}.csv", text.getvalue())
        self.rows[table] = self.rows.get(table, 0) + count

    def write(self, name: str, data: bytes) -> None:
        with self._hidden(name).open("ab" if name in self._checksums else "wb") as file:
            self._checksums[name] = zlib.crc32(data, self._checksums.get(name, 0))
            file.write(data)

    def _hidden(self, name: str) -> Path:
        return self.path / f".{name}.part"

    def reveal(self, replaced: list[Path]) -> None:
        for path in replaced:
            path.unlink()
        (self.path / _MANIFEST).write_text(json.dumps(self._checksums, indent=1, sort_keys=True))
        for name in self._checksums:
            self._hidden(name).replace(self.path / name)

    def discard(self) -> None:
        for name in self._checksums:
            self._hidden(name).unlink(missing_ok=True)


@contextmanager
def sample_folder(path: Path) -> Iterator[Folder]:
    folder = Folder(path)
    try:
        replaced = _earlier_sample(path)
        path.mkdir(parents=True, exist_ok=True)
        try:
            yield folder
            folder.reveal(replaced)
        finally:
            folder.discard()
    except OSError as error:
        raise InputError(f"Cannot write a sample to {path}: {error.strerror}.") from None


def _earlier_sample(folder: Path) -> list[Path]:
    """Refuses a file with a sample's name that no sample wrote, or that has been edited since."""
    paths = [folder / name for name in (README, *(f"{table}.csv" for table in TABLES))]
    present = [path for path in paths if path.is_symlink() or path.exists()]
    recorded = _recorded_checksums(folder)
    for path in present:
        if path.name not in recorded or not path.is_file() or _checksum(path) != recorded[path.name]:
            raise InputError(
                f"{path} was not written by `indexfarm sample`, or has been changed since. "
                "Nothing was written. Name a new folder."
            )
    return present


def _recorded_checksums(folder: Path) -> dict[str, int]:
    try:
        return dict(json.loads((folder / _MANIFEST).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _cells(values: Any, count: int) -> pa.Array:
    """NaN is an empty cell, and whole numbers are written without an exponent."""
    if isinstance(values, pa.Array):
        return values
    if values is None:
        return pa.nulls(count, pa.string())
    if not isinstance(values, np.ndarray):
        return pa.repeat(values, count)
    cells = pa.array(values, from_pandas=True)
    whole = values.dtype.kind == "f" and not (np.trunc(values) < values).any() and not (values < 0).any()
    return cells.cast(pa.int64()) if whole else cells


def take(columns: Columns, rows: NDArray[Any]) -> Columns:
    chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
    return {name: values[chosen] for name, values in columns.items()}


def stack(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
