"""Brings text in any encoding to UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading.problems import shown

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
