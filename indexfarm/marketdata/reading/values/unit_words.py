"""What a header or a cell says about the numbers that it goes with: millions, pence, per 100, a currency."""

import re
from dataclasses import dataclass

from indexfarm.marketdata.reading.values.iso import CURRENCIES, MINOR_UNITS
from indexfarm.marketdata.tables import Unit


@dataclass(frozen=True)
class Scale:
    words: str
    """As in "its numbers are in ..."."""
    factor: float | None
    """What makes whole units of them. None if that is not certain."""


_THOUSANDS = Scale("thousands", 1e3)
_MILLIONS = Scale("millions", 1e6)
_BILLIONS = Scale("billions", 1e9)
_THOUSANDS_OR_MILLIONS = Scale("thousands or millions", None)
HUNDREDTHS = Scale("pence or cents", 0.01)
_FRACTIONS = Scale("fractions of one", 100)

_MULTIPLES = {
    **dict.fromkeys(["thousand", "thousands", "tsd", "ths", "k", "000", "000s", "1000s"], _THOUSANDS),
    **dict.fromkeys(["million", "millions", "millionen", "mio", "mil", "mill", "mln", "mn", "mm"], _MILLIONS),
    **dict.fromkeys(["000000", "000000s", "mms"], _MILLIONS),
    **dict.fromkeys(["billion", "billions", "bn", "bln", "bil", "mrd"], _BILLIONS),
    **dict.fromkeys(["trillion", "trillions", "tn", "trn"], Scale("trillions", 1e12)),
    **dict.fromkeys(["crore", "crores"], Scale("crores", 1e7)),
    **dict.fromkeys(["lakh", "lakhs"], Scale("lakhs", 1e5)),
}
_SYMBOLS = {
    "£": frozenset({"GBP"}),
    "€": frozenset({"EUR"}),
    "¥": frozenset({"JPY", "CNY", "CNH"}),
    "$": frozenset({"USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN", "BRL", "CLP", "COP", "ARS"}),
}
_ALSO_WORDS = {"ALL", "BAM", "BOB", "CUP", "GEL", "MAD", "MOP", "PEN", "SOS", "STD", "TOP"}
_WORD = re.compile(r"[A-Za-z]+|\d[\d,']*s?|[£$€¥]")
_CENTS = re.compile(r"(?i:(?<![a-z])(pence|pennies|cents|agorot)(?![a-z]))|[(\[](p|c|cps)[)\]]")
_PER_UNITS = re.compile(
    r"(?:per|for|pro|/) ?(?P<per>10+)(?![\d%a-z])|^(?P<alone>10+)(?: units)?$"
    r"|(?<![\d.])(?P<before>10+) ?(?P<of>[A-Z]{3})|(?P<whose>[A-Z]{3}) ?\(?(?P<after>10+)(?=\)|$| ?=)",
    re.I,
)


def _words(text: str) -> list[str]:
    """`AmtOutUSDm` as Amt, Out, USD and m, and `MEUR` as m and EUR."""
    words = []
    for word in _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200].replace("US$", " USD "))):
        if word[:3] in CURRENCIES and word[3:].lower() in ("m", *_MULTIPLES):
            words += [word[:3], word[3:]]
        elif word[0] in "MKT" and word[1:] in CURRENCIES:
            words += ["m" if word[0] == "M" else "k", word[1:]]
        else:
            words.append(re.sub("[,']", "", word))
    return words


def scale_in(text: str, unit: Unit | None) -> Scale | None:
    """The scale that a text states for a column in this unit. With no unit, any that it spells out."""
    if unit == "amount":
        return _multiple_in(text)
    if unit == "per_share":
        return HUNDREDTHS if minor_currency_in(text) or _CENTS.search(text) else None
    if unit == "percent" and re.search(r"[(\[](decimal|fraction)s?[)\]]", text, re.I):
        return _FRACTIONS
    if unit == "fraction" and re.search(r"%|(?<![a-z])(pct|per ?cent(age)?|prozent)(?![a-z])", text, re.I):
        return Scale("percent", 0.01)
    if unit in ("percent", "fraction", None) and re.search(
        r"(?i)(?<![a-z])(bps?|basis points)(?![a-z])", text
    ):
        return Scale("basis points", 1e-4 if unit == "fraction" else 0.01)
    if unit is None:
        multiple = _multiple_in(" ".join(word for word in _words(text) if len(word) > 1))
        return multiple or scale_in(text, "per_share")
    return None


def _multiple_in(text: str) -> Scale | None:
    words = _words(text)
    scales = [_MULTIPLES[word.lower()] for word in words if word.lower() in _MULTIPLES]
    if "m" in words:
        scales.append(_MILLIONS if currencies_in(text) else _THOUSANDS_OR_MILLIONS)
    elif "M" in words:  # A thousand to US bond dealers, and a million to most others.
        scales.append(_THOUSANDS_OR_MILLIONS)
    if not scales:
        return None
    is_counted = any(word.isdigit() and word.strip("0") for word in words)  # As in "100 million yen".
    return Scale("some multiple", None) if is_counted or len(set(scales)) > 1 else scales[0]


def units_quoted_for(text: str) -> tuple[int, str | None] | None:
    """For an exchange rate `per 100` or of `100 JPY`: the count, and the currency if it is named."""
    match = _PER_UNITS.search(re.sub(r"(?<=\d)[,'](?=000)", "", text[:200]))
    if not match:
        return None
    currency = (match["of"] or match["whose"] or "").upper()
    if currency and currency not in CURRENCIES:  # As in "1000 CET".
        return None
    count = match["per"] or match["alone"] or match["before"] or match["after"]
    return int(count), currency or None


def minor_currency_in(text: str) -> str | None:
    """GBP, for a text that says GBp."""
    words = _WORD.findall(text[:200].replace("gbx", "GBX"))
    return next((MINOR_UNITS[word] for word in words if word in MINOR_UNITS), None)


def currencies_in(text: str) -> frozenset[str]:
    """The currencies that a text may mean: one for a code, and several for a sign such as $."""
    words = _words(text)
    codes = {word.upper() for word in words} & CURRENCIES - _ALSO_WORDS
    return frozenset(codes).union(*(_SYMBOLS[word] for word in words if word in _SYMBOLS and not codes))
