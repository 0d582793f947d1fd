"""The data files among paths: their tables, and their bytes, on disk, in a zip or under gzip."""

import gzip
import hashlib
import io
import itertools
import os
import re
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, cast

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.tables import TABLES, TableSpec, table_spec

Format = Literal["text", "parquet", "xlsx", "xls", "zip"]

_GZIP = b"\x1f\x8b"
_SIGNATURES: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
}
_NOT_READ = {
    _GZIP: "packed twice with gzip",
    b"%PDF": "a PDF",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "a database",
}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)


class _Hashing(io.RawIOBase):
    """A file that hashes what is read from it, so that no second pass is needed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.digest = hashlib.sha256()
        self.size = 0

    def read(self, size: int = -1) -> bytes:
        data = self._file.read(size)
        self.digest.update(data)
        self.size += len(data)
        return data


@dataclass(frozen=True)
class Source:
    path: Path
    archive: zipfile.ZipFile | None = None
    """Shared by its members, since reading a zip's directory again for each of them is slow."""
    member: zipfile.ZipInfo | None = None
    gzipped: bool = False
    format: Format = "text"

    @property
    def name(self) -> str:
        """A byte of the path that is not UTF-8 is spelt out, so that the name can be stored and printed."""
        path = os.fsencode(self.path).decode(errors="backslashreplace")
        return f"{path}:{self.member.filename}" if self.member else path

    @property
    def file_names(self) -> list[str]:
        """Those that may tell the table, the innermost first."""
        inner = [PurePosixPath(self.member.filename.replace("\\", "/")).name] if self.member else []
        return [*inner, self.path.name]

    @property
    def packing(self) -> str:
        return (", gzip" if self.gzipped else "") + (", in a zip" if self.member else "")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turns a failure to read or unpack the file into an InputError."""
        try:
            yield
        except _DAMAGE as error:
            raise InputError(f"{self.name} is damaged or cut short: {error}.") from error
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror or error}.") from error

    @contextmanager
    def _packed(self) -> Iterator[IO[bytes]]:
        with self.guarded(), ExitStack() as stack:
            if not (self.archive and self.member):
                yield stack.enter_context(self.path.open("rb"))
                return
            with zip_errors(self.name):
                member = stack.enter_context(self.archive.open(self.member))
            yield member

    def chunks(self, sizes: Iterator[int], reading: Reading | None = None) -> Generator[bytes, None, None]:
        """The unpacked content. At its end, `reading` gets the hash and size of the file."""
        with self._packed() as packed:
            hashing = _Hashing(packed)
            stream = cast(IO[bytes], hashing if reading else packed)
            read: Callable[[int], bytes] = gzip.GzipFile(fileobj=stream).read if self.gzipped else stream.read
            size = self.member.compress_size if self.member else self.path.stat().st_size
            unpacked = 0
            while chunk := read(next(sizes)):
                unpacked += len(chunk)
                if self.gzipped:
                    limits.check_unpacked(self.name, min(packed.tell(), size), unpacked)
                yield chunk
            if reading:
                reading.sha256 = hashing.digest.hexdigest()
                reading.size = hashing.size

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The unpacked content, for formats that are not read from start to end."""
        if not (self.member or self.gzipped):
            with self._packed() as file:
                yield file
            return
        with self.guarded(), tempfile.TemporaryFile() as copy:
            copy.writelines(self.chunks(itertools.repeat(1 << 20)))
            copy.seek(0)
            yield copy

    def identify(self, reading: Reading) -> None:
        """Record the file's hash and size."""
        with self._packed() as file:
            reading.sha256 = hashlib.file_digest(cast(Any, file), "sha256").hexdigest()
            reading.size = file.tell()

    def start(self) -> bytes:
        with closing(self.chunks(itertools.repeat(16))) as chunks:
            return next(chunks, b"")


@contextmanager
def zip_errors(name: str) -> Iterator[None]:
    """zipfile has no one exception for a damaged directory."""
    try:
        yield
    except (ValueError, NotImplementedError, RuntimeError, OverflowError, struct.error) as error:
        raise InputError(f"{name} cannot be unpacked: {error}.") from error


def recognise(source: Source) -> Source:
    """The source with its format, which is told from its content, whatever its name says."""
    start = source.start()
    if start.startswith(_GZIP):
        source = replace(source, gzipped=True)
        start = source.start()
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(f"{source.name} is {what}, which is not read. Give CSV, Excel or Parquet.")
    found = _SIGNATURES.get(start[:4], "text")
    if found == "zip":
        names = {member.filename.lower() for member in members_of(source)}
        if names & {"xl/workbook.bin", "content.xml"}:
            raise InputError(f"{source.name} is a kind of workbook that is not read. Save it as xlsx or CSV.")
        found = "xlsx" if "xl/workbook.xml" in names else "zip"
    return replace(source, format=found)


def members_of(source: Source) -> list[zipfile.ZipInfo]:
    """The files in a zip, once it is known to be within the limits."""
    with source.seekable() as file, zip_errors(source.name), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        size = file.seek(0, io.SEEK_END)
    if len(members) > limits.ZIP_MEMBERS:
        raise InputError(f"{source.name} holds more files than the limit of {limits.ZIP_MEMBERS:,}.")
    # zipfile never gives more of a member than the directory declares.
    limits.check_unpacked(source.name, size, sum(member.file_size for member in members))
    for member in members:
        if member.flag_bits & 1:
            raise InputError(f"{source.name} has a password. Unpack it first.")
        # The other methods unpack without bound before the declared size is looked at.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{source.name} is packed by a method other than deflate. Unpack it first.")
    return sorted(members, key=lambda member: member.filename)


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
    if options.form:
        return options.form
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
