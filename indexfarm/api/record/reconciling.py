"""Compares published levels with those from another source."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from indexfarm.api.frames import frame_of
from indexfarm.api.inputs.forms import read_form
from indexfarm.api.inputs.loading import open_sources
from indexfarm.api.record.gaps import bought_as_ours, figures, parts_of_gap
from indexfarm.api.record.published import levels, published_index
from indexfarm.api.results import Reconciliation
from indexfarm.conventions.arrays import Floats
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import SOURCE_ROW, ReadOptions
from indexfarm.marketdata.tables import Column, dated_table
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source

T = TypeVar("T")

_RELATIVE_NOISE = 1e-10
_LEAST_DRIFT_BP = 1.0
_PARTS = ["date", "id", "cause", "ours", "theirs", "bp"]
_CONSTITUENTS = dated_table(
    "constituents",
    "id",
    "",
    Column("id", "text"),
    Column("price", "number"),
    *(Column(name, "number", "optional") for name in ("face", "units", "accrued", "cash", "fx")),
)


@dataclass(frozen=True)
class Tolerances:
    """In basis points, beyond what the rounding of the official levels explains."""

    day: float = 0
    drift: float | None = None

    def __post_init__(self) -> None:
        if not (self.day >= 0 and (self.drift is None or self.drift >= 0)):
            raise InputError("A tolerance is a number of basis points, and 0 or more.")

    @property
    def built_up(self) -> float:
        return max(_LEAST_DRIFT_BP, self.day) if self.drift is None else self.drift


def reconcile(
    workspace: Workspace,
    name: str,
    source: "Source",
    options: ReadOptions,
    allowed: Tolerances,
    constituents: "Source | None",
) -> Reconciliation:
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
    rounding_bp = 1e4 * slack * (1 + growth) / np.append(theirs[0], theirs[:-1])
    gaps = (growth - their_growth) * 1e4
    parts = np.abs(gaps) > rounding_bp + allowed.day
    drift = (mine / mine[0] / (theirs / theirs[0]) - 1) * 1e4
    drifts = np.abs(drift) > 1e4 * (slack / theirs + slack[0] / theirs[0]) + allowed.built_up
    days = both[["date", "official", "level"]].assign(
        official_return=their_growth - 1,
        our_return=growth - 1,
        gap_bp=gaps,
        parts=parts,
        drift_bp=drift,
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
        first_drift=next(iter(both["date"][drifts].dt.date), None),
        tolerance_bp=allowed.day,
        drift_bp=allowed.built_up,
        constituents=None
        if constituents is None
        else _by_security(workspace, index, days.assign(rounding_bp=rounding_bp), constituents, options),
    )


def _by_security(
    workspace: Workspace, index: str, days: pd.DataFrame, source: "Source", options: ReadOptions
) -> pd.DataFrame:
    """For each day that their file has, with the day before. The largest parts come first."""
    form = read_form(source, _CONSTITUENTS, options)
    form = form.without_duplicates(
        ["date", "id"], [name for name in form.rows if name in _CONSTITUENTS.values]
    )
    by_day = dict(list(form.rows.groupby("date")))
    reader = DayReader(workspace)
    with workspace.database.reading() as session:
        latest = published_index(workspace, session, index)
    rows = []
    compared = [
        pair for pair in pairwise(days.to_dict("records")) if all(day["date"] in by_day for day in pair)
    ]
    if not compared:
        raise InputError(f"{form.reading.name} needs two days in a row that both sides have a level for.")
    for eve, day in compared:
        before, content = (reader.content(reader.current(latest, of["date"].date())) for of in (eve, day))
        amount = next((name for name in ("face", "units") if name in content.close.column_names), None)
        if amount is None or amount not in before.open.column_names:
            if latest.origin(day["date"].date()) == "adopted":
                continue
            raise InputError(f"{index} holds no faces or units, so only its levels can be compared.")
        given = amount if amount in form.rows else "face"
        if given not in form.rows:
            raise InputError(f"{form.reading.name} needs the column {amount}.")
        ours = (_held(before.open, amount), _held(content.close, amount))
        opening, closing = (figures(by_day[of["date"]], given) for of in (eve, day))
        was_rebalanced = amount not in before.close.column_names or not _is_same(
            _held(before.close, amount), ours[0]
        )
        if was_rebalanced:
            opening = bought_as_ours(closing, opening, ours)
        parts = list(parts_of_gap(ours, (opening, closing), 100 if amount == "face" else 1))
        rest = day["gap_bp"] - sum(part["bp"] for part in parts)
        if abs(rest) > day["rounding_bp"]:
            parts.append({"id": "", "cause": "unexplained", "bp": rest})
        rows += [{"date": day["date"], **part} for part in parts]
    frame = pd.DataFrame(rows, columns=_PARTS).astype(
        {"date": days["date"].dtype} | dict.fromkeys(_PARTS[3:], float)
    )
    return frame.sort_values("bp", key=abs, ascending=False, kind="stable", ignore_index=True)


def _held(table: pa.Table, amount: str) -> pd.DataFrame:
    """Without the rows of fees and the like, which are no securities."""
    rows = table.to_pandas()
    return figures(rows[rows[amount] >= 0], amount)


def _is_same(closing: pd.DataFrame, opening: pd.DataFrame) -> bool:
    return closing.index.equals(opening.index) and closing[["face", "cash"]].equals(opening[["face", "cash"]])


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
    read = [(incoming.reading, list(incoming.batches())) for incoming in open_sources([source], as_series)]
    name = ", ".join(reading.name for reading, _ in read)
    batches = [batch for _, own in read for batch in own]
    if not batches:
        raise InputError(f"{name}: the file of official levels has no rows.")
    rows = frame_of(pa.concat_tables(batch.select(["date", "value", SOURCE_ROW]) for batch in batches))
    rows = rows.drop_duplicates(["date", "value"])
    faulty = rows[rows["date"].duplicated() | (rows["value"] <= 0)]
    if len(faulty):
        row = faulty.iloc[0]
        cause = "is not positive" if row["value"] <= 0 else "contradicts an earlier row"
        raise InputError(
            f"{name}, row {row[SOURCE_ROW]}: "
            f"the official level {row['value']} of {row['date']:%Y-%m-%d} {cause}."
        )
    return rows.rename(columns={"value": "official"})[["date", "official"]].sort_values("date")


def _rounding_slack(values: Floats) -> float:
    """Half a unit of the last decimal that the levels show, taking them to have two at least."""
    decimals = next((places for places in range(2, 10) if (np.round(values, places) == values).all()), 10)
    return float(0.5 * 10.0**-decimals)
