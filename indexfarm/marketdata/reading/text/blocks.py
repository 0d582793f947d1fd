"""Brings a text file to UTF-8, and cuts it into blocks of whole rows that can be parsed side by side."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WINDOWS = "cp1252"
# Western text has its accents among plain letters. Cyrillic, Greek and Asian code pages give whole words of
# high bytes, and Central European ones put what cp1252 takes for signs inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2,3}(?![A-Za-z])"
    rb"|[A-Za-z][\xa3\xa5\xb3\xb9\xbe\xbf][a-z]"
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]")
_ADVICE = "Give --encoding, such as cp1250, cp1251, cp1252, cp932 or gbk, or save the file as UTF-8."


class Decoder:
    """One pass over a file. With no mark and no option, the first bytes beyond ASCII settle the encoding."""

    def __init__(self, option: str | None, reading: Reading) -> None:
        self._reading = reading
        self._declared = option and _codec(option)
        self._found: str | None = None

    def transcoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """The chunks without a byte-order mark, and in UTF-8 if they are known to be in something else."""
        first = next(chunks, b"")
        for mark, encoding in _MARKS:
            if first.startswith(mark):
                first = first[len(mark) :]
                self._declared = encoding
                break
        self._declared = self._declared or _unmarked_utf16(first[:400])
        self._reading.layout.setdefault("encoding", self._declared or "utf-8")
        if self._declared in (None, "utf-8"):
            return chain([first], chunks)
        return self._recoded(chain([first], chunks, [b""]), str(self._declared))

    def _recoded(self, chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in chunks:
                yield decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError as error:
            raise InputError(
                f"{self._reading.name} is not {encoding} text, or is cut short. {_ADVICE}"
            ) from error

    def checked(self, lines: bytes, first_row: int) -> bytes:
        """Whole lines as valid UTF-8."""
        if lines.isascii():
            return lines
        try:
            lines.decode()
        except UnicodeDecodeError as error:
            return self._from_windows(lines, first_row, error.start)
        if self._found == _WINDOWS:
            raise InputError(f"{self._reading.name} mixes UTF-8 and another encoding. Save it as UTF-8.")
        self._found = "utf-8"
        return lines

    def _from_windows(self, lines: bytes, first_row: int, position: int) -> bytes:
        row = first_row + lines.count(b"\n", 0, position)
        word = lines[max(lines.rfind(b"\n", 0, position) + 1, position - 15) : position + 15].split(b"\n")[0]
        if (
            self._declared
            or self._found == "utf-8"
            or _UTF8_LETTER.search(lines)
            or _NOT_WESTERN.search(lines)
        ):
            raise InputError(
                f"{self._reading.name}, row {row}: {shown(word.decode(errors='replace'))} is not UTF-8, "
                f"and the encoding cannot be told. {_ADVICE}"
            )
        self._found = _WINDOWS
        if self._reading.layout["encoding"] != _WINDOWS:
            self._reading.layout["encoding"] = _WINDOWS
            self._reading.warnings.append(
                f"The file is not UTF-8, and was read as Western Windows text ({_WINDOWS}): row {row} has "
                f"{shown(word.decode(_WINDOWS))}. If that is wrong, give --encoding."
            )
        return lines.decode(_WINDOWS).encode()


def _codec(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)  # Unlike codecs.lookup, this refuses zlib and its like.
    except (LookupError, ValueError) as error:
        raise InputError(f"--encoding {shown(name)} is not a known encoding. {_ADVICE}") from error
    return codecs.lookup(name).name.removesuffix("-sig")


def _unmarked_utf16(start: bytes) -> str | None:
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if abs(even - odd) <= len(start) // 3:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


SMALL_BLOCK_BYTES = 2 << 20
BLOCK_BYTES = 16 << 20
_CACHED_BYTES = 1 << 18
_LINE_FEED, _RETURN = b"\n\r"


@dataclass(frozen=True)
class Lines:
    data: bytes
    """UTF-8, with rows that end in LF or CR LF. The file's last may have no end."""
    first_row: int
    count: int

    def from_row(self, row: int) -> "Lines":
        skip = min(max(row - self.first_row, 0), self.count)
        if not skip:
            return self
        rest = self.data.split(b"\n", skip)[skip:]
        return Lines(b"".join(rest), self.first_row + skip, self.count - skip)


def count_of(data: bytes, character: bytes) -> int:
    """Several times faster than bytes.count, and lets other threads run."""
    codes = np.frombuffer(data if character in data else b"", np.uint8)
    starts = range(0, len(codes), _CACHED_BYTES)
    return sum(
        int(np.count_nonzero(codes[start : start + _CACHED_BYTES] == character[0])) for start in starts
    )


def read_lines(
    source: Source, encoding: str | None, reading: Reading, *, hashing: bool, small: bool
) -> Iterator[Lines]:
    """Blocks start small, so that a look at the top is quick and a modest file still uses every core."""
    decoder = Decoder(encoding, reading)
    sizes = chain(repeat(SMALL_BLOCK_BYTES, 4), repeat(SMALL_BLOCK_BYTES if small else BLOCK_BYTES))
    row = 1
    with closing(source.chunks(sizes, reading if hashing else None)) as chunks:
        for block in _whole_rows(decoder.transcoded(chunks)):
            data = _with_line_feeds(block)
            _check_line_lengths(source.name, data, row)
            count = count_of(data, b"\n") + (not data.endswith(b"\n"))
            limits.check_rows(source.name, row + count)
            yield Lines(decoder.checked(data, row), row, count)
            row += count


def _whole_rows(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Each chunk's last rows wait for the next, so that a footer comes whole, and in a small block."""
    waiting = SMALL_BLOCK_BYTES // 64
    rest = b""
    for chunk in chunks:
        cut = 0
        if len(rest) + len(chunk) > 8 * waiting:
            stop = max(len(chunk) - waiting, len(chunk) // 2)
            cut = _last_row_end(chunk, stop, inside_quotes=rest.count(b'"') % 2 == 1)
        if cut:
            yield b"".join((rest, memoryview(chunk)[:cut]))
            rest = chunk[cut:]
        else:
            rest += chunk
        if len(rest) > 2 * limits.LINE_BYTES:
            break  # The line is refused for its length.
    if rest:
        yield rest.removesuffix(b"\x1a") or b"\n"  # DOS marks the end of a file so.


def _last_row_end(chunk: bytes, stop: int, *, inside_quotes: bool) -> int:
    """After the last line end before `stop` outside quotes. With none near, the quote is a stray one."""
    ending = b"\n" if b"\n" in chunk else b"\r"
    last = cut = chunk.rfind(ending, 0, stop) + 1
    quotes = inside_quotes + count_of(chunk, b'"') - chunk.count(b'"', cut)
    while quotes % 2 and cut and last - cut < limits.TEXT_CHARACTERS:
        earlier = chunk.rfind(ending, 0, cut - 1) + 1
        quotes -= chunk.count(b'"', earlier, cut)
        cut = earlier
    return last if quotes % 2 else cut


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if data.endswith(b"\r") or np.any((codes[:-1] == _RETURN) & (codes[1:] != _LINE_FEED)):
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _check_line_lengths(name: str, data: bytes, first_row: int) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            row = first_row + data.count(b"\n", 0, start)
            raise InputError(
                f"{name}, row {row}: the line is longer than the limit of "
                f"{limits.in_units(limits.LINE_BYTES)}. Is this a table?"
            )
        start = end + 1
