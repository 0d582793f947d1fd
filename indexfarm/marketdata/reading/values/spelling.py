"""The forms in which text is compared, and the ways of writing that there is no value."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\u2060\xad"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_UNSEEN = _INVISIBLE | _SPACES
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")

_NO_TEXT_FORMS = r"|\.{1,3}|-{1,3}|#?n/a|#n/a [a-z./ ]+|#na|\\n"
"""No value, even where any text would do. `NA` and `NULL` can be tickers."""
NO_VALUE = rf"{_NO_TEXT_FORMS}|n\.? ?a\.?|nd|n/d|nan|nat|<na>|null|none|nil|#nv"

_NO_TEXT = re.compile(_NO_TEXT_FORMS, re.I)
_NO_VALUE = re.compile(NO_VALUE, re.I)


def tidied(text: str) -> str:
    """The text as it looks: composed, without padding or invisible characters, or Excel's ="..." wrapper."""
    text = unicodedata.normalize("NFC", text.translate(_UNSEEN)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def plain(text: str) -> str:
    """Also with ASCII for full-width letters, digits and dashes: for what is not free text."""
    return unicodedata.normalize("NFKC", tidied(text)).translate(_DASHES)


def squeezed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", plain(text).casefold())


def is_no_text(text: str) -> bool:
    return bool(_NO_TEXT.fullmatch(plain(text)))


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(plain(text)))
