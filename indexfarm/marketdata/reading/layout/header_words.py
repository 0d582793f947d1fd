"""Tells apart the rows of a deep header: those that name the series, and those that describe them."""

import re
from collections.abc import Sequence

from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.iso import CURRENCIES, MINOR_UNITS

_ID_LABEL = re.compile(
    r"((series|unique|security|time series) )?(id|identifier|code|key)|isin|cusip|ticker|symbol|ric|mnemonic"
    r"|security|series|code série",
    re.I,
)
_NAME_LABEL = re.compile(r"((series|security) )?(name|title|titre|description)", re.I)
_DESCRIPTION_LABEL = re.compile(
    r"(currency|ccy|crncy|curr|units?|multiplier|decimals|frequency|source|field|(data ?)?type|category"
    r"|comment|start|end|last update|publication|status|scale|exchange|country"
    r"|währung|einheit|dimension|dezimalstellen|quelle|stand|kommentar|devise|unité|méthode|magnitude)\b.*",
    re.I,
)
_UNIT_CELL = re.compile(r"[A-Z]{0,2}[$£€¥]|%.*|per ?cent.*|index|points|daily|\d\d?|10+", re.I)
_FIELD = re.compile(
    r"(px[ _])?(open|high|low|close|last|bid|ask|mid|price|volume|vol|turnover|change|chg|yield|return|aum"
    r"|adj[a-z]*[ _.]*close|dividends|stock splits|capital gains|vwap|shares|count)\W*",
    re.I,
)


def _bare(label: str) -> str:
    return label[:100].replace("_", " ").strip(" :")


def is_id_label(label: str) -> bool:
    """The first cell of a header row that holds the ids."""
    return bool(_ID_LABEL.fullmatch(_bare(label)))


def is_name_label(label: str) -> bool:
    return bool(_NAME_LABEL.fullmatch(_bare(label)))


def is_row_label(label: str) -> bool:
    return is_id_label(label) or is_name_label(label) or bool(_DESCRIPTION_LABEL.fullmatch(_bare(label)))


def is_field(label: str) -> bool:
    """What is quoted of a security, such as its volume."""
    return bool(_FIELD.fullmatch(label[:100]))


def only_describes(label: str, cells: Sequence[str]) -> bool:
    """Whether a header row holds currencies, units, dates or the like, by its first cell or by the others."""
    filled = [cell for cell in cells if cell]
    return bool(_DESCRIPTION_LABEL.fullmatch(_bare(label))) or all(map(_is_description, filled))


def _is_description(cell: str) -> bool:
    return (
        cell in CURRENCIES or cell in MINOR_UNITS or bool(_UNIT_CELL.fullmatch(cell)) or looks_like_date(cell)
    )
