"""Finds how a text file parts its columns: the way that makes the most sense of its header."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Header, Row
from indexfarm.marketdata.reading.layout.header_row import Clues, find_header, header_score
from indexfarm.marketdata.reading.text.splitting import Delimited, Dialect, Spaced
from indexfarm.marketdata.reading.values.dates import looks_like_date

_DECLARED = re.compile(r'"?sep=([,;\t|:~^])"?[,;\s]*\n', re.I)
_MARKUP = re.compile(r'\s*(<[?!]?[a-z]+[\s>].*(</|/>)|\{\s*"|\[\s*[{\[])', re.I | re.S)


def find_dialect(name: str, text: str, clues: Clues) -> tuple[Dialect, Header]:
    text = "".join(islice(io.StringIO(text), clues.head_lines))
    if not re.search(r'[^\s,;|"]', text) and text.count("\n") >= limits.HEAD_ROWS:
        raise InputError(
            f"{name} starts with empty lines, and the header is looked for in the first {limits.HEAD_ROWS} "
            f"rows and {clues.head_lines:,} lines. If it stands further down, give --header-row N."
        )
    if not text.strip():
        raise InputError(f"{name} is empty.")
    if _MARKUP.match(text[:10_000]):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Did a download fail?")
    if text.count("\0", 0, 1000) > 200:
        raise InputError(f"{name} is not a text file, a workbook or Parquet.")
    declared = _DECLARED.match(text)
    dialect = Delimited(declared[1]) if declared else _best_dialect(text, clues)
    rows = _head(dialect, text, clues)
    if isinstance(dialect, Spaced):
        dialect, rows = _aligned(dialect, text, find_header(name, rows, clues), clues)
    return dialect, find_header(name, rows, clues)


def _head(dialect: Dialect, text: str, clues: Clues) -> list[Row]:
    rows = islice(dialect.split(text, 1), clues.head_rows)
    return [Row(row.number, row.cells) for row in rows]


def _best_dialect(text: str, clues: Clues) -> Dialect:
    def merits(dialects: list[Dialect]) -> Iterator[tuple[tuple[int, int], Dialect]]:
        for dialect in dialects:
            rows = [row.cells[: limits.COLUMNS] for row in _head(dialect, text, clues) if len(row.cells) > 1]
            score = max((header_score(cells, clues)[0] for cells in rows), default=0)
            yield (score, sum(any(map(looks_like_date, cells[:50])) for cells in rows)), dialect

    merit, best = max(merits([Delimited(d) for d in ",;\t|" if d in text or d == ","]), key=lambda m: m[0])
    whole_lines = (header_score([line], clues)[0] for line in text[:10_000].splitlines())
    if merit[0] or any(whole_lines):  # A line that is itself a column's name heads a file of one column.
        return best
    spaced_merit, spaced = max(merits([Spaced(True), Spaced(False)]), key=lambda m: m[0])
    named = spaced_merit[0] > (1 if merit[1] else 0)
    return spaced if named else best


def _aligned(dialect: Spaced, text: str, header: Header, clues: Clues) -> tuple[Spaced, list[Row]]:
    """Split again, now that the header's line is known."""
    if not header.number:
        return dialect, _head(dialect, text, clues)
    placed = dialect.under(text.split("\n", header.number)[header.number - 1])
    above = [row for row in _head(dialect, text, clues) if row.number <= header.number]
    return placed, above + [row for row in _head(placed, text, clues) if row.number > header.number]
