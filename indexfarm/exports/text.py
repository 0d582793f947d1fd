"""Tables as CSV or JSON. Whole columns are written at once: there can be a million rows.

Arrow's own CSV writer cannot give this format: it quotes every text or refuses any with a comma, and writes
an amount of 55 billion as 5.5e+10.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.exports.pieces import pieces_of
from indexfarm.runtime.threads import in_parallel

_FORMULA_STARTS = "=+-@\t\r\n"
_SEPARATORS = ',;"\r\n\t'
"""A semicolon or tab is one to some spreadsheets, and a formula could start behind it."""
_PLAIN_NUMBER = r"^[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$"
_ESCAPED_IN_JSON = r'[^ -~]|["\\]'


def write_text(frames: Iterable[Any], format: str, file: IO[bytes]) -> int:
    """Returns the number of rows."""
    pieces = pieces_of(frames)
    if format == "json":
        return _write_json(pieces, file)
    return _write_csv(pieces, file)


def _write_csv(pieces: Iterator[pa.Table], file: IO[bytes]) -> int:
    """Each piece comes with a header. Only the first is written."""
    rows = 0
    with closing(in_parallel(lambda piece: _joined(_csv_lines(piece), "\n"), pieces)) as rendered:
        for number, lines in enumerate(rendered):
            file.write(_bytes_of(lines if number == 0 else lines[1:]))
            rows += len(lines) - 1
    return rows


def _write_json(pieces: Iterator[pa.Table], file: IO[bytes]) -> int:
    rows = 0
    with closing(in_parallel(lambda piece: _joined(",\n", _json_lines(piece)), pieces)) as rendered:
        for number, records in enumerate(rendered):
            if number == 0:  # Not sooner, so that a failure to read the first piece prints nothing.
                file.write(b"[")
            text = _bytes_of(records)
            file.write(text if rows else text[1:])  # The first record has no comma before it.
            rows += len(records)
    file.write(b"\n]\n")
    return rows


def _joined(*parts: str | pa.Array) -> pa.Array:
    """Row by row, the parts with nothing between them."""
    return pc.binary_join_element_wise(*parts, "")


def _quoted(text: pa.Array) -> pa.Array:
    return _joined('"', text, '"')


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    """Numbers with every digit that tells them apart, and whole ones without an exponent."""
    values = column.combine_chunks()
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        size = pc.abs(values)
        is_whole = pc.equal(pc.floor(values), values)
        is_large = pc.and_(pc.greater(size, 1e9), pc.less(size, 1e18))
        as_integer = pc.and_(is_whole, is_large)
        if pc.any(as_integer).as_py():
            integers = values.cast(pa.int64(), safe=False)
            text = pc.if_else(as_integer, integers.cast(pa.string()), text)
        text = pc.if_else(pc.is_nan(values), "", text)
    return text.fill_null("")


def _bytes_of(text: pa.Array) -> memoryview:
    """All the texts, one after the other."""
    _, offset_buffer, data = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)
    start = offsets[text.offset]
    end = offsets[text.offset + len(text)]
    return memoryview(data or b"")[start:end]


def _holds_any(text: pa.Array, characters: str) -> bool:
    """Far quicker than looking at each text, and most columns hold none."""
    data = bytes(_bytes_of(text))
    return any(character in data for character in characters.encode())


def _csv_lines(table: pa.Table) -> pa.Array:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        cells = _as_text(column)
        if pa.types.is_string(column.type):
            cells = _csv_cells(cells)
        header = _csv_cells(pa.array([name]))
        columns.append(pa.concat_arrays([header, cells]))
    return pc.binary_join_element_wise(*columns, ",")


def _csv_cells(text: pa.Array) -> pa.Array:
    return _quoted_where_needed(_without_formulas(text))


def _without_formulas(text: pa.Array) -> pa.Array:
    """With an apostrophe before each text that a spreadsheet would calculate."""
    if not _holds_any(text, _FORMULA_STARTS):
        return text
    first_character = pc.utf8_slice_codeunits(pc.ascii_ltrim(text, " "), 0, 1)
    starts_as_formula = pc.is_in(first_character, pa.array(list(_FORMULA_STARTS)))
    if not pc.any(starts_as_formula).as_py():
        return text
    is_formula = pc.and_not(starts_as_formula, pc.match_substring_regex(text, _PLAIN_NUMBER))
    return pc.if_else(is_formula, _joined("'", text), text)


def _quoted_where_needed(text: pa.Array) -> pa.Array:
    if not _holds_any(text, _SEPARATORS):
        return text
    needs_quotes = pc.match_substring_regex(text, f"[{_SEPARATORS}]")
    escaped = pc.replace_substring(text, '"', '""') if _holds_any(text, '"') else text
    return pc.if_else(needs_quotes, _quoted(escaped), text)


def _json_lines(table: pa.Table) -> pa.Array:
    parts: list[str | pa.Array] = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        before = ", " if parts else "{"
        parts.append(f"{before}{json.dumps(name)}: ")
        parts.append(_json_values(column.combine_chunks()))
    return pc.binary_join_element_wise(*parts, "}", "", null_handling="replace", null_replacement="null")


def _json_values(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):
        return _json_floats(values)
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.string())
    if pa.types.is_string(values.type) or pa.types.is_date(values.type):
        return _json_strings(values.cast(pa.string()))
    return pa.array([json.dumps(value, default=str) for value in values.to_pylist()], pa.string())


def _json_floats(values: pa.Array) -> pa.Array:
    """A whole number keeps its point, so that a reader sees one type down the column."""
    text = pc.if_else(pc.is_finite(values), values.cast(pa.string()), None)
    is_whole = pc.utf8_is_decimal(pc.ascii_ltrim(text, "-"))
    return pc.if_else(is_whole, _joined(text, ".0"), text)


def _json_strings(text: pa.Array) -> pa.Array:
    needs_escapes = pc.match_substring_regex(text, _ESCAPED_IN_JSON).fill_null(False)
    escaped = [json.dumps(value) for value in text.filter(needs_escapes).to_pylist()]
    if not escaped:
        return _quoted(text)
    return pc.replace_with_mask(_quoted(text), needs_escapes, pa.array(escaped, pa.string()))
