"""Observes the table of FX rates. It is judged once, whole, for all the indices that read it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from indexfarm.conventions.arrays import Days, as_date, as_day
from indexfarm.conventions.calendars import built_in_holidays
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, OF_A_FILE, Check, Finding
from indexfarm.methods.checks.general import doubts_about
from indexfarm.methods.checks.lookups import resent_histories, union, weekdays_around
from indexfarm.methods.checks.observed import (
    CLEARLY_BETTER,
    RETURN_ROWS,
    USUAL_DAYS,
    Observed,
    Quoted,
    rounded,
)
from indexfarm.methods.definition import Limits

_DAILY = 0.85
"""Rates come daily if this part of the recent weekdays had some."""
_FIXING_CALENDARS = ("TARGET", "NEW_YORK")


def doubtful_fixings(table: FxTable, used_on: Mapping[str, Days], limits: Limits) -> Iterator[Finding]:
    """Those that bear on the stored pairs that are used, each on the first day that uses it."""
    used_on = {pair: days for pair, days in used_on.items() if len(days)}
    if not used_on:
        return
    any_used = union(used_on.values())
    days = weekdays_around(any_used)
    key = (_judged, days.tobytes(), limits.model_dump_json())
    seen, findings = table.memory.recall(key, lambda: _judged(table, days, limits))
    for finding in findings:
        if finding.check in OF_A_FILE:
            if as_day(finding.date) in any_used:
                yield finding
        elif finding.id in used_on:
            yield from _when_used(finding, seen, used_on[finding.id])


def _judged(table: FxTable, days: Days, limits: Limits) -> tuple[Observed, list[Finding]]:
    """The pairs with one base currency are a market."""
    pairs = sorted(table.quotes)
    found = (table.quotes[pair].on(days) for pair in pairs)
    values, dated = (np.column_stack(parts) for parts in zip(*found, strict=True))
    fresh = ~np.isnat(dated)
    fresh[1:] &= dated[1:] != dated[:-1]
    markets = np.unique([pair[:3] for pair in pairs], return_inverse=True)[1]
    seen = Observed("fx", Quoted.FX, days, pairs, values, fresh, fresh, fresh, markets)
    findings = []
    for finding in doubts_about(seen, limits):
        origin = as_date(dated[days.searchsorted(as_day(finding.date)), pairs.index(finding.id)])
        findings.append(replace(finding, dated=None if origin == finding.date else origin))
    if table.column != "spot":
        of_one = (finding for finding in findings if finding.check not in OF_A_FILE)
        return seen, [replace(one, message=f"The {table.column} of {one.message}") for one in of_one]
    return seen, [*findings, *resent_histories(table.quotes, days, "fx"), *_days_without(seen)]


def _when_used(finding: Finding, seen: Observed, used: Days) -> Iterator[Finding]:
    """A mistake on a day that is not used counts on the next that is, if it is still there."""
    later = used[used.searchsorted(as_day(finding.date)) :][:1]
    if not len(later):
        return
    row, first_used = seen.days.searchsorted([as_day(finding.date), later[0]])
    if row == first_used:
        yield finding
        return
    column = list(seen.ids).index(finding.id)
    before, wrong, then = np.log(seen.values[[row - 1, row, first_used], column])
    is_same_row = not seen.fresh[row + 1 : first_used + 1, column].any()
    if is_same_row or (first_used - row <= RETURN_ROWS and abs(then - wrong) < abs(then - before)):
        yield replace(finding, date=as_date(later[0]), dated=finding.dated or finding.date)


def _days_without(seen: Observed) -> Iterator[Finding]:
    has_some = np.asarray(seen.fresh.any(axis=1))
    is_due = np.asarray(np.is_busday(seen.days, holidays=_fixing_holidays()))
    for row in np.flatnonzero(is_due & ~has_some).tolist():
        earlier = np.flatnonzero(has_some[max(row - USUAL_DAYS, 0) : row]) + max(row - USUAL_DAYS, 0)
        usual = seen.usual_size(int(earlier[-1]) + 1) if len(earlier) else None
        if usual is None:
            continue
        if len(earlier) >= _DAILY * is_due[earlier[0] : earlier[-1] + 1].sum():
            last = seen.days[earlier[-1]]
            message = f"There is no rate at all in fx, though they come daily: those of {last} are carried"
            day, began = as_date(seen.days[row]), as_date(seen.days[earlier[-1] + 1])
            # Its value is the usual daily move, in percent.
            found = Finding(day, Check.NO_RATES, message, "fx", value=rounded(100 * usual), began=began)
            yield replace(found, surprise=BEYOND_CHANCE)


@cache
def _fixing_holidays() -> Days:
    """Those of the usual publishers: the ECB, WM and the Federal Reserve."""
    closed = {day for name in _FIXING_CALENDARS for day in built_in_holidays()[name]["closed"]}
    return np.array(sorted(closed), "datetime64[D]")


def swapped_forwards(spots: FxTable, forwards: FxTable, days: Days) -> Iterator[Finding]:
    """A forward's premium follows interest rates, so it does not turn into its opposite overnight."""
    for pair in sorted(spots.quotes.keys() & forwards.quotes.keys()):
        (spot, spot_of), (forward, forward_of) = (table.quotes[pair].on(days) for table in (spots, forwards))
        rows = np.flatnonzero((spot_of == days) & (forward_of == days))
        if len(rows) <= 2 * RETURN_ROWS + 1:
            continue
        premiums = np.log(forward[rows] / spot[rows])
        before = np.sort(sliding_window_view(premiums[:-1], 2 * RETURN_ROWS + 1))
        usual, today = before[:, RETURN_ROWS], premiums[2 * RETURN_ROWS + 1 :]
        spread = before[:, -2] - before[:, 1]
        is_opposite = CLEARLY_BETTER * np.maximum(np.abs(today + usual), spread) < np.abs(usual)
        # Both rates inverted have the opposite premium too, and are found as that.
        is_opposite &= np.abs(np.diff(np.log(spot[rows])))[2 * RETURN_ROWS :] < np.log(
            Quoted.FX.value.least_inversion
        ) + np.abs(usual)
        for place in np.flatnonzero(is_opposite).tolist():
            row = rows[place + 2 * RETURN_ROWS + 1]
            message = (
                f"The forward_1m of {pair} in fx is {today[place]:+.3%} from its spot, where "
                f"{usual[place]:+.3%} is usual: the spot and the forward look swapped"
            )
            day = as_date(days[row])
            yield Finding(
                day, Check.SWAPPED, message, "fx", pair, value=spot.item(row), surprise=BEYOND_CHANCE
            )
