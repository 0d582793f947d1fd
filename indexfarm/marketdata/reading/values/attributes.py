"""An attribute's name and value, as they are stored."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.field_names import field_name
from indexfarm.marketdata.reading.grid import Grid

_WITH_DECIMAL_COMMA = r"^[-+]?(\d+|\d{1,3}([. ]\d{3})+)(,\d+)? ?%?$"


def shows_decimal_commas(grid: Grid) -> bool:
    """Values are text, so no column of numbers settles it. With commas as delimiters, 1,200 has thousands."""
    cells = (cell.strip() for row in grid.header.sample for cell in row if "," in cell)
    numbers = [cell for cell in cells if re.fullmatch(_WITH_DECIMAL_COMMA, cell)]
    could_be_thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in numbers)
    return bool(numbers) and (grid.delimiter == ";" or not could_be_thousands)


def in_one_spelling(columns: dict[str, pa.Array], decimal_mark: str) -> None:
    """Names become field names, and a value that is a number gets a decimal point."""
    if "name" in columns:
        names = columns["name"].dictionary_encode()
        spelt = [field_name(name or "") or None for name in names.dictionary.to_pylist()]
        columns["name"] = pa.array(spelt, pa.string()).dictionary_encode().take(names.indices)
    if "value" in columns and decimal_mark == ",":
        values = columns["value"].cast(pa.string())
        with_point = pc.replace_substring(pc.replace_substring_regex(values, "[. ]", ""), ",", ".")
        is_number = pc.match_substring_regex(values, _WITH_DECIMAL_COMMA)
        columns["value"] = pc.if_else(is_number, with_point, values).dictionary_encode()
