"""Numbers that markets write as fractions: prices in 32nds, coupons such as 4 1/4, and ratios such as 2:1."""

import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, flags_of
from indexfarm.marketdata.reading.cells import number_texts
from indexfarm.marketdata.reading.problems import Flaw, doubt
from indexfarm.marketdata.reading.values.distinct import CellError, Doubtful, by_distinct
from indexfarm.marketdata.reading.values.spelling import plain
from indexfarm.marketdata.tables import Column

_HAS_FRACTION = r"\d/\d|[¼-¾⅐-⅞⁄]"  # noqa: RUF001
_HAS_TICKS = r"^\s*(\d{1,3}[-:]|\d{2,3}['’])\d"  # noqa: RUF001
_HAS_TERM = r"(?i)^[\d .,]+[dwmy]"
_HAS_RATIO = r"(?i)\d[ -]*(:|/|for)[ -]*\d"

_MIXED = re.compile(r"(?:(\d{1,3})[ -]+)?(\d{1,3})/(\d{1,3}) ?%?", re.A)
_DENOMINATORS = {2, 3, 4, 8, 16, 32, 64, 128, 256}
_TICKS = re.compile(r"(\d{1,3})([-:'])([0-2]\d|3[01])(\+|[0-7]|\.\d{1,3}| +[1-7]/[248])?", re.A)
_TENOR = re.compile(
    r"(\d{1,5}(?:[.,]\d{1,9})?)[ _-]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?|)\.?",
    re.A | re.I,
)
_IN_A_YEAR: dict[str, int | Fraction] = {"d": 365, "w": Fraction(365, 7), "m": 12, "y": 1, "": 1}
_RATIO = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)[ -]*(?::|/|for)[ -]*(\d{1,9}(?:\.\d{1,9})?)", re.A | re.I)

Rewritten = tuple[pa.Array, list[Flaw]]


def without_fractions(texts: pa.Array, column: Column) -> Rewritten:
    """The cells, with those that are fractions as plain numbers."""
    if column.unit == "percent":
        return _rewritten(texts, _HAS_FRACTION, _mixed_number)
    if column.unit == "per_100":
        return _rewritten(texts, f"{_HAS_FRACTION}|{_HAS_TICKS}", _price)
    if column.unit == "tenor":
        return _rewritten(texts, _HAS_TERM, _tenor)
    return texts, []


def years_in(text: str) -> float | None:
    """Of a tenor, such as `3 Mo`, `10Y` or a bare 2."""
    match = _TENOR.fullmatch(plain(text))
    return float(Fraction(match[1].replace(",", ".")) / _IN_A_YEAR[match[2][:1].lower()]) if match else None


def _tenor(text: str) -> float:
    if (years := years_in(text)) is None:
        raise CellError("is neither a number of years nor a tenor, such as 3M.")
    return years


def without_ratios(texts: pa.Array, is_split: Flags) -> Rewritten:
    """`3 for 2` is new shares for old. A split's ratio is stored so, and the others' the other way round."""
    texts = texts.cast(pa.string())
    found = flags_of(pc.match_substring_regex(texts, _HAS_RATIO))
    if not found.any():
        return texts, []
    as_split, flaws = _rewritten(texts, _HAS_RATIO, lambda text: _ratio(*_sides(text)))
    as_other, _ = _rewritten(texts, _HAS_RATIO, lambda text: _ratio(*reversed(_sides(text))))
    unworded = found & ~flags_of(pc.match_substring_regex(texts, r"(?i)for|^\s*1 ?[:/] ?1\s*$"))
    either_way = "may be new shares to old, or old to new. Write it as '1 for 10', or as a number."
    flaws.append(doubt(unworded & is_split, "was read as new shares to old: 2:1 doubles their number."))
    flaws.append(Flaw(unworded & ~is_split, either_way, remedy="translate"))
    return pc.if_else(is_split, as_split, as_other), flaws


def _rewritten(texts: pa.Array, pattern: str, read: Callable[[str], object]) -> Rewritten:
    texts = texts.cast(pa.string())
    found = flags_of(pc.match_substring_regex(texts, pattern))
    if not found.any():
        return texts, []
    numbers, flaws = by_distinct(texts.filter(found), read, pa.float64())
    places = np.where(found, np.cumsum(found) - 1, -1)
    rewritten = pc.replace_with_mask(texts, found, number_texts(numbers.to_pylist()))
    return rewritten, [flaw.spread(places) for flaw in flaws]


def _in_ascii(text: str) -> str:
    """4¼ as 4 1/4."""
    spaced = "".join(
        f" {c}" if unicodedata.decomposition(c).startswith("<fraction>") else c for c in text[:40]
    )
    return plain(spaced).replace("\u2044", "/").replace("\u2019", "'")


def _mixed_number(text: str) -> float:
    match = _MIXED.fullmatch(_in_ascii(text))
    if not match or int(match[3]) not in _DENOMINATORS or int(match[2]) >= int(match[3]):
        raise CellError("is not a number.", "missing")
    return float(int(match[1] or 0) + Fraction(int(match[2]), int(match[3])))


def _price(text: str) -> object:
    """99-16 is 99 and 16/32. A plus adds half a 32nd, and a third digit eighths of one."""
    match = _TICKS.fullmatch(_in_ascii(text))
    if not match and _MIXED.fullmatch(_in_ascii(text)):
        return _mixed_number(text)
    if not match:
        raise CellError("is neither a number nor a price in 32nds, such as 99-16+.", "missing")
    points, separator, ticks, rest = match.groups("0")
    if separator == "'" and rest in ("5", "6", "7"):
        # Futures exchanges cut the decimals of a 32nd short, so that 5 is a half. Dealers count eighths.
        raise CellError("is in 32nds, and its last digit may be eighths or tenths of one.", "translate")
    part = Fraction(int(rest), 8) if rest.isdigit() else Fraction(rest.replace("+", "1/2"))
    return Doubtful(float(int(points) + (int(ticks) + part) / 32), "was read as a price in 32nds.")


def _sides(text: str) -> tuple[Fraction, Fraction]:
    match = _RATIO.fullmatch(plain(text))
    if not match or not Fraction(match[1]) or not Fraction(match[2]):
        raise CellError("is not a ratio, such as 2 or '3 for 2'.", "translate")
    return Fraction(match[1]), Fraction(match[2])


def _ratio(numerator: Fraction, denominator: Fraction) -> float:
    return float(numerator / denominator)
