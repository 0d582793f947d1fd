"""Prices, series and FX are kept by source. These are the names of the sources, and of their tables."""

import re
from datetime import date

from indexfarm.errors import InputError

PRICE_COLUMNS = {"bond_prices": "bid", "equity_prices": "close", "series": "value", "fx": "spot"}
"""The tables that are kept by source, each with the column that is its price."""
SHARED_TABLES = ("series", "fx")
"""Rates seldom come with the prices. What an index's sources have never quoted comes from DEFAULT."""

DEFAULT = "default"
"""The source of the rows that were loaded with none."""
OVERRIDE = "override"
"""The source of manual prices. It comes before every other, for every index."""
FIX_PRICE = "fix_price"
"""Stands for the source of a price that an index has from its own decision."""

Sources = tuple[tuple[date, tuple[str, ...]], ...]
"""An index's order of sources, each from its date on. Empty for one that only ever reads DEFAULT."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}")
_JOINT = "@"


def source_name(text: str) -> str:
    """As a user gave it."""
    name = text.strip()
    if not _NAME.fullmatch(name):
        raise InputError(f"'{text}' cannot name a source: use up to 32 letters, digits, `_`, `.` and `-`.")
    if name.lower() in (OVERRIDE, FIX_PRICE):
        raise InputError(f"'{name}' cannot name a source: it stands for manual prices.")
    return DEFAULT if name.lower() == DEFAULT else name


def stored_name(table: str, source: str) -> str:
    """The name under which a source's rows are stored, such as `bond_prices@A`."""
    return table if source == DEFAULT or table not in PRICE_COLUMNS else f"{table}{_JOINT}{source}"


def table_of(stored: str) -> str:
    return stored.partition(_JOINT)[0]


def source_of(stored: str) -> str:
    return stored.partition(_JOINT)[2] or DEFAULT


def is_read(stored: str, table: str, sources: Sources) -> bool:
    """Whether rows under that name can be among those that an index with these sources has in the table."""
    if table_of(stored) != table:
        return False
    source = source_of(stored)
    if source == DEFAULT and (not sources or table in SHARED_TABLES or table not in PRICE_COLUMNS):
        return True
    return source == OVERRIDE or any(source in order for _, order in sources)
