"""Applies the checks to histories that a step looks values up in."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.history import History
from indexfarm.conventions.spans import DAY
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.checks.files import ROWS_FOR_ONE, WARM_UP_DAYS, missing_prices, resent
from indexfarm.methods.checks.values import RETURN_ROWS, Quoted, wrong_values
from indexfarm.methods.definition import Limits


@dataclass(frozen=True, eq=False)
class Lookup:
    """A history, and the days on which a step needs it."""

    id: str
    history: History
    days: Days
    market: str = ""


def wrong_rows(
    lookup: Lookup,
    quoted: Quoted,
    table: str,
    limits: Limits,
    *,
    adjustments: Floats | None = None,
    weights: Floats | None = None,
) -> Iterator[Finding]:
    """The wrong values among the rows that are used, each on the first day that uses it.

    `adjustments` and `weights` have an entry for each day, as in `wrong_values`. NaN excuses any value.
    """
    history = lookup.history
    # NumPy searches integers several times as fast as dates.
    row_of_day = np.searchsorted(history.days.view(np.int64), lookup.days.view(np.int64), side="right") - 1
    takes_new_row = np.diff(row_of_day, prepend=-1) > 0
    used = row_of_day[takes_new_row]
    if not len(used):
        return
    rows = _with_rows_before(used)

    def by_row(by_day: Floats | None, default: float) -> Floats | None:
        if by_day is None:
            return None
        spread = np.full(len(rows), default, np.float64)
        spread[np.searchsorted(rows, used)] = by_day[takes_new_row]
        return spread

    findings = wrong_values(
        history.days[rows],
        [lookup.id],
        history.values[rows],
        quoted,
        table,
        limits,
        adjustments=by_row(adjustments, 1),
        weights=by_row(weights, 0),
    )
    for finding in findings:
        for day in lookup.days[takes_new_row][history.days[used] == as_day(finding.date)].tolist():
            yield finding if day == finding.date else replace(finding, date=day, dated=finding.date)


def _with_rows_before(used: np.ndarray) -> np.ndarray:
    """A row that follows many unused ones is compared with its neighbours, not with the last one used."""
    after_gaps = used[np.diff(used, prepend=-RETURN_ROWS - 2) > RETURN_ROWS + 1]
    before = (after_gaps[:, None] - np.arange(1, RETURN_ROWS + 1)).ravel()
    return np.sort(np.concatenate([before[before >= 0], used]))


def resent_histories(histories: Mapping[str, History], days: Days, table: str) -> Iterator[Finding]:
    """Those of the days on which all the histories that have a row repeat their row before."""
    compared = np.zeros(len(days), np.int64)
    unchanged = np.zeros(len(days), np.int64)
    for history in histories.values():
        places, needed = _places_among(history.days[1:], days)
        compared[places[needed]] += 1
        unchanged[places[needed & (history.values[1:] == history.values[:-1])]] += 1
    for finding in resent(days, compared, unchanged, table):
        example = min(id for id, history in histories.items() if as_day(finding.date) in history.days)
        yield replace(finding, id=example)


def doubtful_fixings(table: FxTable, used_on: Mapping[str, Days], limits: Limits) -> Iterator[Finding]:
    """Wrong rates among the stored pairs that are used, and days on which the whole table is sent again."""
    stated_limits = limits.model_dump_json()
    for pair, days in used_on.items():
        key = (_wrong_fixings, pair, days.tobytes(), stated_limits)
        yield from table.memory.recall(key, partial(_wrong_fixings, table, pair, days, limits))
    if table.column == "spot":
        all_days = union(used_on.values())
        yield from table.memory.recall(
            (resent_histories, all_days.tobytes()), partial(_resent_fixings, table, all_days)
        )


def _resent_fixings(table: FxTable, days: Days) -> list[Finding]:
    """What is usual is learnt from the weekdays before, so that it does not depend on which were used."""
    if not len(days):
        return []
    every = np.arange(np.busday_offset(days[0], -WARM_UP_DAYS, roll="forward"), days[-1] + DAY)
    found = resent_histories(table.quotes, every[np.is_busday(every)], "fx")
    return [finding for finding in found if as_day(finding.date) in days]


def _wrong_fixings(table: FxTable, pair: str, days: Days, limits: Limits) -> list[Finding]:
    findings = wrong_rows(Lookup(pair, table.quotes[pair], days), Quoted.FX, "fx", limits)
    if table.column == "spot":
        return list(findings)
    return [replace(finding, message=f"The {table.column} of {finding.message}") for finding in findings]


def union(spans: Iterable[Days]) -> Days:
    """Of sorted days. Most spans are the same, and so need no sorting."""
    distinct = list({days.tobytes(): days for days in spans}.values())
    return distinct[0] if len(distinct) == 1 else np.unique(np.concatenate(distinct))


def doubtful_days(lookups: Iterable[Lookup], table: str, limits: Limits) -> Iterator[Finding]:
    """The days on which the series of one table, taken together, look sent again, cut short or missing."""
    listed = list(lookups)
    days = union(lookup.days for lookup in listed)
    markets = {name: place for place, name in enumerate(sorted({lookup.market for lookup in listed}))}
    held = np.zeros((len(days), len(markets)), np.int64)
    priced = np.zeros_like(held)
    used = {}
    for lookup in listed:
        history = lookup.history
        _, on_needed_day = _places_among(history.days, lookup.days)
        used[lookup.id] = History(history.days[on_needed_day], history.values[on_needed_day])
        held[np.searchsorted(days, lookup.days), markets[lookup.market]] += 1
        priced[np.searchsorted(days, used[lookup.id].days), markets[lookup.market]] += 1
    yield from _resent_alone(listed[0], table) if len(listed) == 1 else resent_histories(used, days, table)
    yield from missing_prices(days, held, priced, list(markets), table, limits)


def _resent_alone(lookup: Lookup, table: str) -> Iterator[Finding]:
    history = lookup.history
    unchanged = (history.values[1:] == history.values[:-1]).astype(np.int64)
    found = resent(history.days[1:], np.ones_like(unchanged), unchanged, table, lookup.id, ROWS_FOR_ONE)
    return (finding for finding in found if as_day(finding.date) in lookup.days)


def _places_among(dates: Days, days: Days) -> tuple[np.ndarray, Flags]:
    """Where each date stands in the sorted `days`, and whether it is one of them."""
    if not len(days):
        return np.zeros(len(dates), np.int64), np.zeros(len(dates), np.bool_)
    places = np.minimum(np.searchsorted(days.view(np.int64), dates.view(np.int64)), len(days) - 1)
    return places, days[places] == dates
