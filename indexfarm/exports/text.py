"""Tables as aligned text, CSV or JSON. Whole columns are written at once: there can be a million rows."""

import json
import math
from collections.abc import Iterable
from contextlib import closing
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.exports.pieces import pieces_of
from indexfarm.threads import in_parallel

_FORMULA_STARTS = "=+-@\t\r\n"
_SEPARATORS = ',;"\r\n\t'
"""A semicolon or tab is one to some spreadsheets, and a formula could start behind it."""
_PLAIN_NUMBER = r"^[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$"


def write_text(frames: Iterable[Any], format: str, file: IO[bytes]) -> int:
    """Returns the number of rows."""
    is_json = format == "json"
    rows = 0

    def render(table: pa.Table) -> pa.Array:
        if is_json:
            return pc.binary_join_element_wise(",\n", _json_lines(table), "")
        lines = _csv_lines(table) if format == "csv" else _aligned_lines(table)
        return pc.binary_join_element_wise(lines, "\n", "")

    with closing(in_parallel(render, pieces_of(frames))) as rendered:
        for number, lines in enumerate(rendered):
            if is_json:
                file.write(b"" if number else b"[")
                file.write(_bytes_of(lines)[0 if rows else 1 :])  # The first record has no comma before it.
                rows += len(lines)
            else:
                file.write(_bytes_of(lines[1:] if number else lines))  # Each piece starts with the header.
                rows += len(lines) - 1
    if is_json:
        file.write(b"\n]\n")
    return rows


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    """Numbers with every digit that tells them apart, and whole ones without an exponent."""
    values = column.combine_chunks()
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        size = pc.abs(values)
        whole = pc.and_(
            pc.equal(pc.floor(values), values), pc.and_(pc.greater(size, 1e9), pc.less(size, 1e18))
        )
        if pc.any(whole).as_py():
            text = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.string()), text)
        text = pc.if_else(pc.is_nan(values), "", text)
    return text.fill_null("")


def _bytes_of(text: pa.Array) -> memoryview:
    """All the texts, one after the other."""
    _, offsets, data = text.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[text.offset, text.offset + len(text)]]
    return memoryview(data or b"")[first:last]


def _holds_any(text: pa.Array, characters: bytes) -> bool:
    """Far quicker than looking at each text, and most columns hold none."""
    data = bytes(_bytes_of(text))
    return any(character in data for character in characters)


def _csv_cells(text: pa.Array) -> pa.Array:
    if _holds_any(text, _FORMULA_STARTS.encode()):
        first = pc.utf8_slice_codeunits(pc.ascii_ltrim(text, " "), 0, 1)
        risky = pc.is_in(first, pa.array(list(_FORMULA_STARTS)))
        if pc.any(risky).as_py():
            risky = pc.and_not(risky, pc.match_substring_regex(text, _PLAIN_NUMBER))
            text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    if not _holds_any(text, _SEPARATORS.encode()):
        return text
    escaped = pc.replace_substring(text, '"', '""') if _holds_any(text, b'"') else text
    return pc.if_else(pc.match_substring_regex(text, f"[{_SEPARATORS}]"), _quoted(escaped), text)


def _quoted(text: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise('"', text, '"', "")


def _json_lines(table: pa.Table) -> pa.Array:
    parts: list[str | pa.Array] = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        parts += [f"{', ' if parts else '{'}{json.dumps(name)}: ", _json_values(column.combine_chunks())]
    return pc.binary_join_element_wise(*parts, "}", "", null_handling="replace", null_replacement="null")


def _json_values(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):
        text = pc.if_else(pc.is_finite(values), values.cast(pa.string()), None)
        is_whole = pc.utf8_is_decimal(pc.ascii_ltrim(text, "-"))
        return pc.if_else(is_whole, pc.binary_join_element_wise(text, ".0", ""), text)
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.string())
    if not (pa.types.is_string(values.type) or pa.types.is_date(values.type)):
        return pa.array([json.dumps(value, default=str) for value in values.to_pylist()], pa.string())
    text = values.cast(pa.string())
    needs_escapes = pc.match_substring_regex(text, r'[^ -~]|["\\]').fill_null(False)
    escaped = pa.array(map(json.dumps, text.filter(needs_escapes).to_pylist()), pa.string())
    return pc.replace_with_mask(_quoted(text), needs_escapes, escaped) if len(escaped) else _quoted(text)


def _csv_lines(table: pa.Table) -> pa.Array:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        text = _csv_cells(_as_text(column)) if pa.types.is_string(column.type) else _as_text(column)
        columns.append(pa.concat_arrays([_csv_cells(pa.array([name])), text]))
    return pc.binary_join_element_wise(*columns, ",")


def _aligned_lines(table: pa.Table) -> pa.Array:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        text = _readable(column) if pa.types.is_floating(column.type) else _as_text(column)
        text = pa.concat_arrays(
            [pa.array([name]), pc.replace_substring_regex(text, r"[\x00-\x1f\x7f-\x9f]", " ")]
        )
        if is_number or name != table.column_names[-1]:
            text = (pc.utf8_lpad if is_number else pc.utf8_rpad)(text, pc.max(pc.utf8_length(text)).as_py())
        columns.append(text)
    return pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(*columns, "  "))


def _readable(column: pa.ChunkedArray) -> pa.Array:
    """With the same decimals down the column: as many as it needs, up to about ten digits in all."""
    values = column.to_numpy()
    known = values[np.isfinite(values)]
    digits = int(np.log10(max(np.abs(known).max(initial=0), 1))) + 1
    most = max(0, 10 - digits)
    decimals = next((places for places in range(most) if (np.round(known, places) == known).all()), most)
    return pa.array(
        ["" if math.isnan(value) else f"{value:.{decimals}f}" for value in values.tolist()], pa.string()
    )
