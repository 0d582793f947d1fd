"""Wide layouts, with one column for each id or currency."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.reading.cells import number_texts
from indexfarm.marketdata.reading.grid import Header, is_text
from indexfarm.marketdata.reading.layout.synonyms import header_key, header_keys
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.iso import CURRENCIES
from indexfarm.marketdata.reading.values.numbers import looks_like_number
from indexfarm.marketdata.reading.values.spelling import is_no_value
from indexfarm.marketdata.tables import TableSpec

MEASURES = {"series": "value", "fx": "spot", "equity_prices": "close", "bond_prices": "bid"}
"""The tables of observations, in which a row without this value is skipped rather than refused."""
WIDE_KEYS = {"series": "id", "fx": "quote", "equity_prices": "id"}

PAIR_PATTERN = r"(?i)^\s*([a-z]{3})[ /._-]?([a-z]{3})(?:=x?| curncy)?\s*$"


def wide_columns(
    name: str, spec: TableSpec, header: Header, positions: Sequence[int], keys: Sequence[str]
) -> dict[int, dict[str, str]]:
    """The values of `keys` that each column's header gives. Empty if the file is not wide."""
    named = [p for p in positions if header.labels(p) and not header.title(p).startswith("Unnamed: ")]
    numeric = [place for place in named if not _holds_words(header, place)]
    one_instrument = {"open", "high", "low"} <= {header_key(header.title(place)) for place in named}
    if one_instrument or len(numeric) < min(len(named), 2):
        return {}  # The values are under a header that needs --map.
    named = numeric
    measures = header_keys(spec, MEASURES[spec.name])
    main = [header.rows[0][place] for place in named]
    # Terminals put the ids in one header row, and the same field name under each in another.
    rows = header.rows if len(set(main)) == 1 and (len(main) > 1 or main == [""]) else header.rows[:1]
    for row in rows:
        labels = {place: row[place] for place in named if row[place]}
        if labels and not any(header_key(label) in measures for label in labels.values()):
            if spec.name == "fx":
                return _currency_columns(name, labels, keys)
            if len(set(labels.values())) > 1 or len(labels) == 1:
                return {place: {"id": label} for place, label in labels.items()}
    return {}


def _holds_words(header: Header, position: int) -> bool:
    cells = [row[position] for row in header.sample]
    worded = any(cell.strip()[:1].isalpha() and not is_no_value(cell) for cell in cells[:3])
    return worded and not any(map(looks_like_number, cells))


def _currency_columns(name: str, labels: Mapping[int, str], keys: Sequence[str]) -> dict[int, dict[str, str]]:
    """Headers such as EURUSD give both sides. Headers such as USD give the side that is not yet known."""
    pairs = {
        place: {"base": match[1].upper(), "quote": match[2].upper()}
        for place, label in labels.items()
        if (match := re.match(PAIR_PATTERN, label)) and {match[1].upper(), match[2].upper()} & CURRENCIES
    }
    if pairs:
        return pairs
    singles = {
        p: label
        for p, label in labels.items()
        if re.fullmatch("[A-Z]{3}", label) or label.upper() in CURRENCIES
    }
    if singles and len(keys) == 2:
        raise InputError(
            f"{name} has a column for each currency, such as {shown(next(iter(singles.values())))}, and "
            "lacks the base. Give --set base=EUR if the rates are units of each per one euro, or "
            "--set quote=EUR if they are euros per unit."
        )
    return {place: {keys[0]: label} for place, label in singles.items()}


def stacked(columns: Sequence[pa.Array]) -> pa.Array:
    """Columns of numbers as one, row by row."""
    if not all(pa.types.is_float64(cells.type) for cells in columns):
        columns = [c.cast(pa.string()) if is_text(c) else number_texts(c.to_pylist()) for c in columns]
    order = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1).T.ravel()
    return pa.concat_arrays(columns).take(order)
