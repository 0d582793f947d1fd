"""Cuts a text file into blocks of whole rows, which can then be parsed side by side."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.sources import Source
from indexfarm.marketdata.reading.text.encodings import Decoder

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
