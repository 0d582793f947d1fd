"""Numbers as people write them, parsed a column at a time to the nearest double."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of
from indexfarm.marketdata.reading.problems import Flaw, doubt
from indexfarm.marketdata.reading.values.distinct import CellError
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
