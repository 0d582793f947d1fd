"""Compares published levels with those from another source."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from indexfarm.api.frames import frame_of
from indexfarm.api.inputs.loading import open_sources
from indexfarm.api.record.published import levels
from indexfarm.api.results import Reconciliation
from indexfarm.conventions.arrays import Floats
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import SOURCE_ROW, ReadOptions
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source

T = TypeVar("T")

_RELATIVE_NOISE = 1e-10


def reconcile(workspace: Workspace, name: str, source: "Source", options: ReadOptions) -> Reconciliation:
    ours = levels(workspace, [name], (None, None), None).frame()
    if ours.empty:
        raise InputError(ours.attrs["warnings"][0])
    index = ours["index"].iloc[0]
    official = _official_levels(index, source, options)
    both = ours.merge(official, on="date")
    if both.empty:
        raise InputError(f"The official levels have no day in common with the published levels of {index}.")
    theirs = both["official"].to_numpy()
    mine = both["unrounded"].to_numpy()
    slack = _rounding_slack(theirs) + _RELATIVE_NOISE * theirs
    growth = _daily_growth(mine)
    their_growth = _daily_growth(theirs)
    # Each official level may be off by half a unit of its last decimal: today's, and yesterday's grown.
    parts = np.abs(their_growth - growth) * np.append(0, theirs[:-1]) > slack * (1 + growth)
    days = both[["date", "official", "level"]].assign(
        official_return=their_growth - 1,
        our_return=growth - 1,
        gap_bp=(growth - their_growth) * 1e4,
        parts=parts,
    )
    first = max(ours["date"].iloc[0], official["date"].iloc[0])
    last = min(ours["date"].iloc[-1], official["date"].iloc[-1])

    def unmatched(side: pd.DataFrame) -> list[date]:
        return list(
            side["date"][side["date"].between(first, last) & ~side["date"].isin(both["date"])].dt.date
        )

    return Reconciliation(
        index=index,
        first_difference=next(iter(both["date"][parts].dt.date), None),
        first_level_difference=next(iter(both["date"][np.abs(theirs - mine) > slack].dt.date), None),
        only_official=unmatched(official),
        only_ours=unmatched(ours),
        days=days,
    )


def _daily_growth(levels: Floats) -> Floats:
    return np.append(1, levels[1:] / levels[:-1])


def _as_value(by_column: Mapping[str, T]) -> dict[str, T]:
    """Users say `level` for what is read as the `value` of a series."""
    return {"value" if column == "level" else column: given for column, given in by_column.items()}


def _official_levels(index: str, source: "Source", options: ReadOptions) -> pd.DataFrame:
    columns = _as_value(options.columns)
    as_series = replace(
        options,
        table="series",
        columns={"value": "level"} | {column: label for column, label in columns.items() if column != "id"},
        constants={"id": index},
        translate=_as_value(options.translate),
        scale=_as_value(options.scale),
    )
    batches = [batch for incoming in open_sources([source], as_series) for batch in incoming.batches()]
    if not batches:
        raise InputError("The file of official levels has no rows.")
    rows = frame_of(pa.concat_tables(batch.select(["date", "value", SOURCE_ROW]) for batch in batches))
    rows = rows.drop_duplicates(["date", "value"])
    faulty = rows[rows["date"].duplicated() | (rows["value"] <= 0)]
    if len(faulty):
        row = faulty.iloc[0]
        cause = "is not positive" if row["value"] <= 0 else "contradicts an earlier row"
        raise InputError(
            f"Row {row[SOURCE_ROW]}: the official level {row['value']} of {row['date']:%Y-%m-%d} {cause}."
        )
    return rows.rename(columns={"value": "official"})[["date", "official"]].sort_values("date")


def _rounding_slack(values: Floats) -> float:
    """Half a unit of the last decimal that the levels show, taking them to have two at least."""
    decimals = next((places for places in range(2, 10) if (np.round(values, places) == values).all()), 10)
    return float(0.5 * 10.0**-decimals)
