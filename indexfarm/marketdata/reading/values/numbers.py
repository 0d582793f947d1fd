"""Numbers as people and markets write them, parsed a column at a time to the nearest double."""

import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of
from indexfarm.marketdata.reading.grid import number_texts
from indexfarm.marketdata.reading.problems import CellError, Doubtful, Flaw, by_distinct, doubt
from indexfarm.marketdata.reading.values.spelling import NO_VALUE, plain
from indexfarm.marketdata.tables import Column

MARKS = {".": "point", ",": "comma"}

_IN_PERCENT = ("percent", "per_100", "fraction")
_MAY_BE_IN_PERCENT = {"value", "price"}
_LOOSE = re.compile(r"\s*[-+(\u2212]?[$€£¥]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\)? ?%?\s*")
_TWO_WAYS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"


def looks_like_number(text: str) -> bool:
    return bool(_LOOSE.fullmatch(text[:100]))


def _pattern(mark: str) -> str:
    """Thousands come in threes with one separator throughout, or in India's twos."""
    other = "," if mark == "." else "."
    groups = [rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (other, " ", "'")]
    groups += [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if mark == "." else []
    ungrouped = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return rf"^[-+]?(?:{ungrouped}|(?:{'|'.join(groups)})(?:[{mark}]\d*)?)%?$"


def matches(texts: pa.Array, pattern: str) -> Flags:
    return flags_of(pc.match_substring_regex(texts, pattern))


def _is_small(column: Column) -> bool:
    """Such a column never reaches a thousand, so that 99,125 in it can only have decimals."""
    return column.unit in (*_IN_PERCENT, "years", "tenor")


def _stripped(texts: pa.Array) -> pa.Array:
    """Sign, digits, marks and percent sign only, with null for no value."""
    texts = pc.ascii_trim_whitespace(texts.cast(pa.string()))
    if matches(texts, r"[^ -~]|^=").any():
        texts = pc.utf8_normalize(texts, "NFKC")
        texts = pc.replace_substring_regex(texts, r'^="|"$|[\x00\x{feff}\x{200b}-\x{200f}]', "")
        texts = pc.replace_substring_regex(texts, r"[\x{2010}-\x{2014}\x{2212}]", "-")
        texts = pc.utf8_trim_whitespace(pc.replace_substring(texts, "\u2019", "'"))
    if matches(texts, r"[$€£¥(]| %|-$").any():
        for pattern, replacement in (
            (r"^([-+(]?) ?[$€£¥] ?([-\d.,(])", r"\1\2"),
            (r"(\d) ?[$€£¥]$", r"\1"),
            (r" %$", "%"),
            (r"^\((\d[^()]*)\)$|^(\d[^-]*)-$", r"-\1\2"),
        ):
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return pc.if_else(pc.match_substring_regex(texts, f"(?i)^(?:{NO_VALUE})$"), None, texts)


def mark_evidence(texts: pa.Array, column: Column | None) -> tuple[dict[str, Flags], Flags]:
    """The cells that are a number only with each decimal mark, and those that are one with either."""
    texts = _stripped(texts)
    point = matches(texts, _pattern("."))
    comma = matches(texts, _pattern(","))
    either = matches(texts, _TWO_WAYS)
    evidence = {".": point & ~comma, ",": comma & ~point}
    if column and _is_small(column):
        evidence = {m: only | (either & matches(texts, f"[{m}]")) for m, only in evidence.items()}
    return evidence, either


def plain_numbers(texts: pa.Array, mark: str) -> pa.Array:
    """The same digits with a decimal point and nothing between them, or null for what is no number."""
    texts = _stripped(texts)
    return _ungrouped(pc.if_else(matches(texts, _pattern(mark)), texts, None), mark)


def _ungrouped(texts: pa.Array, mark: str, dropped: str = "") -> pa.Array:
    bare = pc.replace_substring_regex(texts, f"[{',' if mark == '.' else '.'} '{dropped}]", "")
    return pc.replace_substring(bare, ",", ".") if mark == "," else bare


def parse_numbers(texts: pa.Array, column: Column, mark: str) -> tuple[pa.Array, list[Flaw]]:
    """Doubles, with null for no value and for a cell with a fatal flaw."""
    texts = _stripped(texts)
    other = "," if mark == "." else "."
    valid = matches(texts, _pattern(mark))
    given = flags_of(texts.is_valid())
    flaws = []
    grouped = valid & flags_of(pc.match_substring(texts, other))
    if grouped.any():
        two_ways = grouped & matches(texts, _TWO_WAYS)
        if _is_small(column):
            valid = valid & ~two_ways
        elif (two_ways == grouped).all() and matches(texts, f"[{mark}]").any():
            flaws.append(doubt(two_ways, f"was read as having a thousands {MARKS[other]}."))
    if (given & ~valid).any():
        other_way = given & ~valid & matches(texts, _pattern(other))
        advice = f"does not fit the decimal {MARKS[mark]} that the file is read with (see --decimal)."
        flaws += [
            Flaw(other_way, advice),
            Flaw(given & ~valid & ~other_way, "is not a number.", remedy="missing"),
        ]
    percent = valid & flags_of(pc.ends_with(texts, "%"))
    if percent.any() and column.unit not in _IN_PERCENT and column.name not in _MAY_BE_IN_PERCENT:
        flaws.append(Flaw(percent, "is a percentage, and this column is not in percent."))
        valid = valid & ~percent
    values = _ungrouped(pc.if_else(valid, texts, None), mark, "%+").cast(pa.float64())
    if percent.any() and column.unit == "fraction":
        values = scaled(values, np.where(percent, 0.01, 1))
    return values, flaws


def scaled(values: pa.Array, factors: float | Floats) -> pa.Array:
    """A power of ten moves the decimal point, so that 668.2 pence is the same double as 6.682 pounds."""
    if np.all(np.equal(factors, 1)):
        return values
    factors = np.broadcast_to(np.asarray(factors, np.float64), len(values))
    product = pc.multiply(values, pa.array(factors))
    shifts = np.round(np.log10(factors))
    if not np.allclose(10**shifts, factors, rtol=1e-14, atol=0):
        return product
    finite = pc.if_else(pc.is_finite(values), values, None)
    parts = pc.extract_regex(finite.cast(pa.string()), r"(?P<digits>[^e]+)e?\+?(?P<exponent>.*)")
    written = pc.struct_field(parts, "exponent")
    exponents = pc.if_else(pc.equal(written, ""), "0", written).cast(pa.int64())
    moved = pc.add(exponents, pa.array(shifts.astype(np.int64))).cast(pa.string())
    exact = pc.binary_join_element_wise(pc.struct_field(parts, "digits"), moved, "e").cast(pa.float64())
    return pc.coalesce(exact, product)


def parse_whole_number(text: str) -> int:
    try:
        number = float(re.sub(r",0{1,2}$", "", plain(text)).replace("_", "?"))
    except ValueError:
        raise CellError("is not a whole number.", "missing") from None
    if not number.is_integer() or abs(number) > 1e9:
        raise CellError("is not a whole number of a plausible size.", "missing")
    return int(number)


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
