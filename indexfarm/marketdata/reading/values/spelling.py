"""The forms in which text is compared, and the ways of writing that there is no value."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\u2060\xad"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_UNSEEN = _INVISIBLE | _SPACES
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")

_NO_TEXT_FORMS = r"|\.{1,3}|-{1,3}|#?n/a|#n/a [a-z./ ]+|#na|\\n"
"""No value, even where any text would do. `NA` and `NULL` can be tickers."""
NO_VALUE = rf"{_NO_TEXT_FORMS}|n\.? ?a\.?|n\.[ds]\.|nd|n/d|nan|nat|<na>|null|none|nil|#nv"

_NO_TEXT = re.compile(_NO_TEXT_FORMS, re.I)
_NO_VALUE = re.compile(NO_VALUE, re.I)


def tidied(text: str) -> str:
    """The text as it looks: composed, without padding or invisible characters, or Excel's ="..." wrapper."""
    if not text.isascii() or "\0" in text:
        text = unicodedata.normalize("NFC", text.translate(_UNSEEN))
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def plain(text: str) -> str:
    """Also with ASCII for full-width letters, digits and dashes: for what is not free text."""
    text = tidied(text)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)


def squeezed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", plain(text).casefold())


def is_no_text(text: str) -> bool:
    return bool(_NO_TEXT.fullmatch(plain(text)))


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(plain(text)))


def meant_by(text: str, choices: Iterable[str]) -> str | None:
    """The choice that a text misspells. One with another word or number, as `Adj Close` has, is not that."""
    word = squeezed(text[:100])
    allowed = 1 if len(word) < 8 else 2
    digits = re.findall(r"\d", word)
    near = []
    for choice in choices:
        other = squeezed(choice[:100])
        if len(other) > 2 and abs(len(other) - len(word)) <= allowed and re.findall(r"\d", other) == digits:
            near.append((_slips_between(word, other), choice))
    slips, closest = min(near, default=(allowed + 1, ""))
    return closest if slips <= allowed else None


def _slips_between(one: str, other: str) -> int:
    """Letters that are wrong, missing or extra. Two that are swapped count as one."""
    matching = sum(block.size for block in difflib.SequenceMatcher(None, one, other).get_matching_blocks())
    return max(len(one), len(other)) - matching


def did_you_mean(text: str, choices: Iterable[str]) -> str:
    """To append to a message."""
    closest = meant_by(text, choices)
    return f" Did you mean '{closest}'?" if closest else ""
