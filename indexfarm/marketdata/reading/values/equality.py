"""Finds the cells that hold a value typed in an option, however the format presents them."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of, floats_of
from indexfarm.marketdata.reading.cells import number_texts
from indexfarm.marketdata.reading.values.dates import written
from indexfarm.marketdata.reading.values.spelling import is_no_value, tidied

_TYPED_NUMBER = re.compile(r"-?(0|[1-9]\d{0,20})([.,]\d{1,20})?", re.A)
"""Not `007`, which is an id."""
_PADDING = r"[\s\x{a0}\x{feff}]*"


def equals_any(cells: pa.Array, values: Sequence[str], decimal_mark: str) -> Flags:
    """Padding and letter case do not matter, and numbers are compared as numbers."""
    values = [tidied(value) for value in values]
    if pa.types.is_dictionary(cells.type):
        codes, distinct = codes_of(cells)
        return np.append(equals_any(distinct, values, decimal_mark), "" in values)[codes]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        numbers = floats_of(cells.cast(pa.float64(), safe=False))
        wanted = [float(number) for number in map(_number_in, values) if number is not None]
        return np.asarray(np.isin(numbers, wanted) | (np.isnan(numbers) & any(map(is_no_value, values))))
    if pa.types.is_date32(cells.type):
        values += ["" for value in values if is_no_value(value)]
    pattern = "|".join(form for value in values for form in _forms(value, decimal_mark))
    texts = cells.cast(pa.string()).fill_null("")
    return flags_of(pc.match_substring_regex(texts, f'^{_PADDING}(?:=")?(?:{pattern})"?{_PADDING}$'))


def _number_in(value: str) -> Decimal | None:
    return Decimal(value.replace(",", ".")) if _TYPED_NUMBER.fullmatch(value) else None


def _literal(text: str) -> str:
    return "".join(character if character.isalnum() else rf"\x{{{ord(character):x}}}" for character in text)


def _forms(value: str, decimal_mark: str) -> list[str]:
    """Patterns for the ways in which a file may hold the value."""
    if value.upper() == "GBP":  # GBp is pence.
        return [value]
    forms = [f"(?i:{_literal(value)})"]
    found = written(value)
    days = set(found.by_order.values()) if found and not found.serial else set()
    if len(days) == 1:  # A workbook's dates arrive in ISO form.
        forms.append(days.pop().isoformat())
    number = _number_in(value)
    if number is not None:
        whole, _, decimals = f"{abs(number):f}".partition(".")
        decimals = decimals.rstrip("0")
        separator = "[, ']?" if decimal_mark == "." else "[. ']?"
        fraction = f"[{decimal_mark}]{decimals}0*" if decimals else f"(?:[{decimal_mark}]0*)?"
        forms.append(f"{'-' if number < 0 else ''}{separator.join(whole)}{fraction}%?")
        forms.append(number_texts([float(number)])[0].as_py())
    return forms
