"""Cells that arrive as Python values, from a spreadsheet or a DataFrame."""

import math
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags
from indexfarm.marketdata.reading.grid import CellKind


class Percent(float):
    """A number that a spreadsheet shows as a percentage. It holds what is shown: 5.25 for 5.25%."""


def as_shown(value: object, number_format: str) -> object:
    """A spreadsheet's number with what its format adds to the meaning: a percent sign, or leading zeros."""
    if not isinstance(value, int | float) or isinstance(value, bool):
        return value
    if "%" in number_format:
        return Percent(f"{value * 100:.15g}")  # Spreadsheets keep 15 digits. The rest is the product's noise.
    return f"{int(value):0{len(number_format)}d}" if float(value).is_integer() else value


def telling_format(number_format: str) -> str | None:
    """The format reduced to "%" or a run of zeros, if it is one that `as_shown` must know of."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format):
        return "%"
    return number_format if re.fullmatch("0{2,30}", number_format) else None


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Percent):
        return f"{value:.15g}%"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        is_whole = float(value).is_integer() and abs(float(value)) < 1e15
        return str(int(value)) if is_whole else str(value)
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def text_at(cells: pa.Array, index: int) -> str:
    if pa.types.is_date32(cells.type):  # Python's dates end with the year 9999.
        return cells.slice(index, 1).cast(pa.string())[0].as_py() or ""
    return cell_text(cells[index].as_py())


def number_text(value: object) -> str:
    """A true number among text is written with no decimal mark, so that it reads the same with either."""
    if (
        not isinstance(value, float | np.floating | Decimal)
        or not math.isfinite(value)
        or value == int(value)
    ):
        return cell_text(value)
    sign, digits, exponent = Decimal(str(value)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}{'%' * isinstance(value, Percent)}"


def readable(text: str) -> str:
    """Undoes `number_text`, for a message."""
    match = re.fullmatch(r"(-?[0-9]{1,20}e-[0-9]{1,2})(%?)", text)
    return f"{Decimal(match[1]):f}{match[2]}" if match else text


def to_array(values: Sequence[object], kind: CellKind) -> pa.Array:
    """Doubles if a column of numbers holds nothing else. Otherwise text, to be read like any file's."""
    if kind == "number" and all(type(value) is float or value == "" for value in values):
        return pa.array([None if value == "" else value for value in values], pa.float64())
    return number_texts(values) if kind in ("number", "mixed") else _strings(list(map(cell_text, values)))


def number_texts(values: Sequence[object]) -> pa.Array:
    return _strings(list(map(number_text, values)))


def blanked(cells: pa.Array, where: Flags) -> pa.Array:
    return cells.take(pa.array(np.arange(len(cells)), mask=where)) if where.any() else cells


def only_text(values: Sequence[object]) -> pa.Array:
    return _strings([value if isinstance(value, str) else "" for value in values])


def _strings(texts: list[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:  # Half of a surrogate pair.
        return pa.array([re.sub("[\ud800-\udfff]", "\ufffd", text) for text in texts], pa.string())
