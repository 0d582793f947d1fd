"""The history step: sorts the sums of up to a year's periods by index, so that a link reads a few files.

It needs `sums DAY`, `holdings DAY` and any `buckets DAY` of each period, and the results of any amend step.
For each path in its settings, it sets a bundle whose `history` has a row of HISTORY for each period.
"""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.methods.bond.bundles import bundled
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.sums import by_day, patched, unpacked
from indexfarm.methods.bond.params import HistoryParams
from indexfarm.methods.results import BESIDE, OVER
from indexfarm.methods.steps import Json, Work


def history(work: Work) -> dict[str, pa.Table]:
    periods = [_period(work, day) for day in HistoryParams.of(work).periods]
    return by_path(periods, work.settings["paths"])


def _period(work: Work, day: date) -> pa.Table:
    """Its sums, with the address of each one's holdings."""
    source = "amended " if work.has(f"amended sums {day}") else ""
    summaries = work.table(f"{source}sums {day}")
    of_tracks = work.digest(f"{source}holdings {day}")
    of_buckets = ""
    if work.has(f"{source}buckets {day}"):
        of_buckets = of_tracks + BESIDE + work.digest(f"{source}buckets {day}")
    if work.has(f"amended sums patch {day}"):
        summaries = patched(summaries, work.table(f"amended sums patch {day}"))
    over = ""
    if work.has(f"amended holdings patch {day}"):
        over = OVER + work.digest(f"amended holdings patch {day}")
    is_track = np.equal(summaries["label"].to_numpy(), summaries["track"].to_numpy())
    return summaries.append_column(
        "holdings", pa.array(np.where(is_track, of_tracks + over, of_buckets + over))
    )


def by_path(periods: Sequence[pa.Table], paths: Json) -> dict[str, pa.Table]:
    rows = pa.concat_tables(_with_priced_until(summaries) for summaries in periods).combine_chunks()
    numbers = np.repeat(np.arange(len(periods)), [len(summaries) for summaries in periods]).tolist()
    row_of = {key: row for row, key in enumerate(zip(numbers, rows["label"].to_pylist(), strict=True))}
    histories = {name: rows.take(_rows_of(path, len(periods), row_of)) for name, path in paths.items()}
    return {name: bundled({"history": table}) for name, table in histories.items()}


def _rows_of(
    path: Sequence[tuple[int, str]], periods: int, row_of: Mapping[tuple[int, str], int]
) -> list[int]:
    stops = [*(start for start, _ in path[1:]), periods]
    runs = zip(path, stops, strict=True)
    return [row_of[number, label] for (start, label), stop in runs for number in range(start, stop)]


def _with_priced_until(summaries: pa.Table) -> pa.Table:
    """The last day on which a member of the track has a price of its own, or none needs one."""
    days = summaries["days"][0].as_py()
    tracks = summaries["track"].to_pylist()
    labels = summaries["label"].to_pylist()
    last_days = {}
    for track in set(tracks):
        sums = by_day(unpacked(summaries["sums"][labels.index(track)], len(days)))
        is_priced = sums[:, at.PRICED].any(axis=0) | ~sums[:, at.COUNT].any(axis=0)
        last_days[track] = days[np.flatnonzero(is_priced)[-1]] if is_priced.any() else None
    return summaries.append_column(
        "priced_until", pa.array([last_days[track] for track in tracks], pa.date32())
    )
