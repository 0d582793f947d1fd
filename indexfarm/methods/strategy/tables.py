"""Puts together the result tables of a strategy index."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, Floats, as_day, floats_of, is_among
from indexfarm.errors import InputError
from indexfarm.methods.notes import Notes

CASH = "CASH"


@dataclass(frozen=True, eq=False)
class Position:
    """A holding's share of the index after each close, which is zero while it is not held."""

    id: str
    weights: Floats
    details: Mapping[str, Floats] = field(default_factory=dict)
    """More columns. Like the weights, they add up where two positions have one id."""


def weights_table(days: Days, positions: Sequence[Position], key: str = "id", rest: str = CASH) -> pa.Table:
    """Rows by date and key. `rest` takes what the positions leave, so that a day's weights add up to 1."""
    ids = sorted({rest, *(position.id for position in positions)})
    names = ["weight", *(positions[0].details if positions else ())]
    columns = {name: np.zeros((len(days), len(ids))) for name in names}
    invested = np.zeros(len(days))
    for position in positions:
        invested += position.weights
        for name, values in {"weight": position.weights, **position.details}.items():
            columns[name][:, ids.index(position.id)] += values
    columns["weight"][:, ids.index(rest)] += 1 - invested
    is_rest = np.array(ids) == rest
    rows, places = np.nonzero((columns["weight"] != 0) | is_rest)
    table = {"date": days[rows], key: pa.array(ids).take(places), "weight": columns["weight"][rows, places]}
    for name in names[1:]:
        table[name] = pa.array(columns[name][rows, places], mask=is_rest[places])
    return pa.table(table)


def merged_notes(parts: Iterable[Mapping[str, pa.Table]]) -> dict[str, pa.Table]:
    """One `notes` and one `uses` table from several."""
    listed = list(parts)
    merged = {}
    for name in ("notes", "uses"):
        table = pa.concat_tables(part[name] for part in listed)
        distinct = table.group_by(table.column_names, use_threads=False).aggregate([])
        merged[name] = distinct.sort_by([(column, "ascending") for column in table.column_names])
    return merged


def expose(notes: Notes, days: Days, by_currency: Sequence[Position], into: str) -> None:
    """Tell the checks what the index converts. The positions' ids are currencies."""
    for currency in {position.id for position in by_currency}:
        weights = sum(position.weights for position in by_currency if position.id == currency)
        notes.expose(currency, into, days, np.asarray(weights))


def weighted_effects(notes: pa.Table, days: Days, positions: Sequence[Position]) -> pa.Table:
    """Scale the effect of each wrong close by what the index held of that series going into the day.

    If it held none, the close sizes a purchase or sets a signal, and its effect is not known.
    """
    effects = floats_of(notes["effect_bp"]).copy()
    for row in np.flatnonzero(~np.isnan(effects) & is_among(notes["table"], ["series"])).tolist():
        id = notes["id"][row].as_py()
        day_before = int(np.searchsorted(days, as_day(notes["date"][row].as_py()))) - 1
        held = (position.weights[day_before] for position in positions if position.id == id)
        effects[row] *= (sum(held) if day_before >= 0 else 0) or np.nan
    column = notes.column_names.index("effect_bp")
    return notes.set_column(column, "effect_bp", pa.array(effects, from_pandas=True))


def day_position(index_id: str, days: Days, day: Day) -> int:
    """Where a day that a user asks about stands among the calculation days."""
    found = np.flatnonzero(days == as_day(day))
    if not len(found):
        raise InputError(f"{day} is not a calculation day of {index_id}.")
    return int(found[0])
