"""Observes the histories that a step looks values up in."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from indexfarm.conventions.arrays import Days, Flags, Floats, as_date, as_day
from indexfarm.conventions.history import History
from indexfarm.conventions.spans import DAY
from indexfarm.methods.checks.catalogue import OF_A_FILE, Check, Finding
from indexfarm.methods.checks.files import ROWS_FOR_ONE, missing_prices, resent
from indexfarm.methods.checks.general import doubts_about
from indexfarm.methods.checks.observed import LOOK_BACK, RETURN_ROWS, Observed, Quoted
from indexfarm.methods.definition import Limits


@dataclass(frozen=True, eq=False)
class Lookup:
    """A history, and the days on which a step needs it."""

    id: str
    history: History
    days: Days
    market: str = ""
    adjustments: Floats | None = None
    """This and `weights` have an entry for each day, as in `Observed`. NaN excuses any value."""
    weights: Floats | None = None


def weekdays_around(days: Days) -> Days:
    """With these sorted days: all the weekdays between them, and those that the checks look back on."""
    every = np.arange(np.busday_offset(days[0], -LOOK_BACK - 1, roll="forward"), days[-1] + DAY)
    is_wanted = np.is_busday(every)
    is_wanted[(days - every[0]).astype(np.int64)] = True
    return every[is_wanted]


def wrong_rows(lookups: Sequence[Lookup], quoted: Quoted, table: str, limits: Limits) -> Iterator[Finding]:
    """What the general checks find in the rows that are used, each on the first day that uses it."""
    lookups = [lookup for lookup in lookups if len(lookup.days)]
    if not lookups:
        return
    days = weekdays_around(union(lookup.days for lookup in lookups))
    by_id = {lookup.id: lookup for lookup in lookups}
    columns = {id: column for column, id in enumerate(sorted(by_id))}
    shape = (len(days), len(columns))
    used = np.zeros(shape, np.bool_)
    adjustments, weights = np.ones(shape), np.full(shape, np.nan)
    for lookup in lookups:
        cells = days.searchsorted(lookup.days), columns[lookup.id]
        used[cells] = True
        for panel, given in ((adjustments, lookup.adjustments), (weights, lookup.weights)):
            if given is not None:
                panel[cells] = given
    found = [by_id[id].history.on(_looked_at(days, used[:, column])) for id, column in columns.items()]
    values, dated = (np.column_stack(parts) for parts in zip(*found, strict=True))
    fresh = ~np.isnat(dated)
    fresh[1:] &= dated[1:] != dated[:-1]
    markets = np.unique([by_id[id].market for id in columns], return_inverse=True)[1]
    seen = Observed(table, quoted, days, list(columns), values, fresh, used, used, markets, adjustments)
    for finding in doubts_about(seen, limits):
        cell = days.searchsorted(as_day(finding.date)), columns[finding.id]
        origin = as_date(dated[cell])
        effect = 10_000 * weights[cell] * np.expm1(seen.moves[cell])
        is_known = not (np.isnan(effect) or finding.check in OF_A_FILE or finding.check is Check.ZERO)
        yield replace(
            finding,
            dated=None if origin == finding.date else origin,
            effect_bp=float(effect) if is_known else None,
        )


def _looked_at(days: Days, used: Flags) -> Days:
    """A few unused days keep the value before them, so that a mistake that outlasts them shows after."""
    places = np.arange(len(days))
    last = np.maximum.accumulate(np.where(used, places, -len(days) - RETURN_ROWS))
    following = np.minimum.accumulate(np.where(used, places, 2 * len(days) + RETURN_ROWS)[::-1])[::-1]
    return days[np.where(following - last <= RETURN_ROWS + 1, last, places)]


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


def union(spans: Iterable[Days]) -> Days:
    """Of sorted days. Most spans are the same, and so need no sorting."""
    distinct = list({days.tobytes(): days for days in spans}.values())
    return distinct[0] if len(distinct) == 1 else np.unique(np.concatenate(distinct))


def doubtful_days(lookups: Iterable[Lookup], table: str, limits: Limits) -> Iterator[Finding]:
    """The days on which the series of one table, taken together, look sent again, cut short or missing."""
    by_id: dict[str, Lookup] = {}
    for lookup in lookups:
        known = by_id.get(lookup.id, lookup)
        by_id[lookup.id] = replace(lookup, days=union([known.days, lookup.days]))
    listed = list(by_id.values())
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
