"""Finds the data files among paths, and the table that a name stands for."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source, members_of, recognise
from indexfarm.marketdata.tables import TABLES, TableSpec, table_spec

_DATA_SUFFIX = re.compile(r"\.(csv|tsv|psv|tab|txt|dat|prn|gz|zip|xlsx|xlsm|xls|parquet|pq)$", re.I)
_OTHER_DATA_SUFFIX = re.compile(
    r"(^[^.]*|\.(ods|xlsb|jsonl?|xml|bz2|xz|zst|7z|rar|feather|arrow|out))$", re.I
)
_PROSE_NAME = re.compile(r"(read_?me|licen[cs]e|notes?|notice|changelog|changes|copying)\b.*\.txt$", re.I)


def table_named_by(*names: str) -> TableSpec | None:
    """By the first name that starts with a table's, in any case and with any word separator."""
    starts = (re.sub(r"[\s_-]", "", name.lower()) for name in names)
    longest = (
        max((t for t in TABLES if s.startswith(t.replace("_", ""))), key=len, default="") for s in starts
    )
    tables = list(filter(None, longest))
    if "series" in tables and tables[0] in ("inflation", "curves"):  # As before they were tables.
        return TABLES["series"]
    return TABLES[tables[0]] if tables else None


def table_if_told(names: Iterable[str], options: ReadOptions) -> TableSpec | None:
    if options.table:
        return table_spec(re.sub(r"[\s-]", "_", options.table.strip().lower()))
    return table_named_by(*names)


def table_for(title: str, names: Iterable[str], options: ReadOptions) -> TableSpec:
    if spec := table_if_told(names, options):
        return spec
    raise InputError(
        f"{title}: the name does not say which table this is. Give --table, or start the name with one of: "
        f"{', '.join(TABLES)}."
    )


def find_sources(paths: Sequence[Path], remarks: list[str]) -> Iterator[Source]:
    """Every data file in the paths, with zips opened. `remarks` gets a word on each file passed over."""
    for path in map(Path, paths):
        with Source(path).guarded():
            files = _files_in(path, remarks) if path.is_dir() else [path]
        if not files:
            raise InputError(f"The folder {Source(path).name} holds no CSV, Excel or Parquet file.")
        for file in files:
            source = recognise(_checked(file))
            yield from _members(source, remarks) if source.format == "zip" else [source]


def _checked(path: Path) -> Source:
    source = Source(path)
    with source.guarded():
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(
                f"{source.name} is not a regular file. Save its content to a file, and load that."
            )
    limits.check_size(source.name, size, limits.FILE_BYTES)
    return source


def _files_in(folder: Path, remarks: list[str]) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if _is_hidden(path.name):
            continue
        if path.is_dir() and path.is_symlink():
            remarks.append(f"{Source(path).name} was passed over: it is a link to a folder.")
        elif path.is_dir():
            files += _files_in(path, remarks)
        elif _is_data(path.name):
            files.append(path)
        else:
            remarks.append(f"{Source(path).name} was passed over: it is not a data file.")
    return files


def _members(archive: Source, remarks: list[str]) -> list[Source]:
    if archive.gzipped:
        raise InputError(f"{archive.name} is a zip inside another archive. Unpack it first.")
    visible = [m for m in members_of(archive) if not any(map(_is_hidden, PurePosixPath(m.filename).parts))]
    with archive.guarded():
        opened = zipfile.ZipFile(archive.path)
    sources = []
    for member in visible:
        if len(visible) == 1 or _is_data(PurePosixPath(member.filename).name):
            sources.append(recognise(Source(archive.path, opened, member)))
            if sources[-1].format == "zip":
                raise InputError(f"{sources[-1].name} is a zip inside another archive. Unpack it first.")
        else:
            remarks.append(
                f"{shown(member.filename)} in {archive.name} was passed over: it is not a data file."
            )
    if not sources:
        raise InputError(f"{archive.name} holds no CSV, Excel or Parquet file.")
    return sources


def _is_hidden(name: str) -> bool:
    return name != ".." and (name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini"))


def _is_data(name: str) -> bool:
    """A table in a format that is not read counts as data, so that it is refused rather than left out."""
    if _DATA_SUFFIX.search(name):
        return not _PROSE_NAME.match(name)
    spec = table_named_by(name)
    return bool(_OTHER_DATA_SUFFIX.search(name) and spec and spec.since == 1)
