"""Checks of a day's values as a whole: sent again, cut short, or missing.

They work on daily counts, so that steps can count their own months and the index's step can judge them all.
Each compares a day with what was usual before it, which lets flat, pegged and sparse data pass.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from indexfarm.conventions.arrays import Day, Days, Flags, Floats, Integers, as_date
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.observed import LOOK_BACK, Ids
from indexfarm.methods.definition import Limits

RESENT_CHANCE = 1 / 2000
"""Values count as sent again if chance would repeat them all less often than this."""
_STILL_CHANGING = 0.01
"""The part of the usual changes that a file sent again may show, from rows that came another way."""
_FEWEST_EARLIER_DAYS = 3
_FLAT_AFTER_DAYS = 3
"""After this many repeats in a row, the values have stopped moving, and further days are no news."""
_USUAL_DAYS = 20
_REMEMBERED_DAYS = 40
WARM_UP_DAYS = LOOK_BACK + 2
"""A step that carries on from a checkpoint gives these checks so many business days before it."""
ROWS_FOR_ONE = 1000
"""It takes so many rows without a repeat to show that the repeat of a single value is no chance."""
_FEW_MISSING = 3
_NAMED = 3


def count_repeats(values: Floats, fresh: Flags) -> tuple[Integers, Integers]:
    """For each day, how many values can be compared with the day before's, and how many equal them.

    Both arguments are `[day, id]`. `fresh` marks the values that are held, and dated the day itself.
    """
    compared = np.zeros(len(values), np.int64)
    unchanged = np.zeros(len(values), np.int64)
    compared[1:] = np.count_nonzero(fresh[1:] & ~np.isnan(values[:-1]), axis=1)
    unchanged[1:] = np.count_nonzero(fresh[1:] & (values[1:] == values[:-1]), axis=1)
    return compared, unchanged


def resent(
    days: Days,
    compared: Integers,
    unchanged: Integers,
    table: str,
    id: str = "",
    remembered: int = _REMEMBERED_DAYS,
) -> Iterator[Finding]:
    """The days whose values repeat the day before's, beyond chance. `id` is any one of them."""
    counted = compared > 0
    # Half a repeat is added, so that a short history without one does not make a repeat impossible.
    usual = (_recent_sums(unchanged, remembered) + 0.5) / (_recent_sums(compared, remembered) + 1)
    usual = usual[counted]
    days = days[counted]
    compared = compared[counted]
    unchanged = unchanged[counted]
    repeated = compared - unchanged <= _STILL_CHANGING * (1 - usual) * compared
    for place in np.flatnonzero(repeated).tolist():
        if place < _FEWEST_EARLIER_DAYS or repeated[place - _FLAT_AFTER_DAYS : place].all():
            continue
        count = int(unchanged[place])
        if usual[place] ** count < RESENT_CHANCE:
            message = (
                f"{count:,} of {compared[place]:,} values in {table} equal those of the day before, where "
                f"{usual[place]:.1%} usually do: it looks like the same file under a new date"
            )
            first = place
            while repeated[first - 1] and first > _FEWEST_EARLIER_DAYS:
                first -= 1
            day, began = as_date(days[place]), as_date(days[first])
            yield Finding(day, Check.RESENT, message, table, id, value=count, began=began)


def count_by_market(flags: Flags, markets: Integers, count: int) -> Integers:
    """`[day, market]`, from `[day, id]` flags and the markets by id or by both, which are below `count`."""
    counts = np.zeros((len(flags), count), np.int64)
    markets = np.broadcast_to(markets, flags.shape)
    for row, today in enumerate(flags):
        counts[row] = np.bincount(markets[row][today], minlength=count)
    return counts


def missing_prices(
    days: Days, held: Integers, priced: Integers, markets: Sequence[str], table: str, limits: Limits
) -> Iterator[Finding]:
    """Days that are cut short, runs of days with no prices, and markets that are silent while others trade.

    `held` counts the ids that need a price, and `priced` those with one of that day. Both are
    `[day, market]`, where a market is whatever shares its holidays.
    """
    needed = held.any(axis=1)
    days = days[needed]
    held = held[needed]
    priced = priced[needed]
    trading = priced.sum(axis=1) > 0
    yield from no_prices(days, trading, table, limits)
    yield from _cut_short(days[trading], held[trading], priced[trading], table, limits)
    yield from _silent_markets(days[trading], held[trading], priced[trading], markets, table)


def no_prices(days: Days, trading: Flags, table: str, limits: Limits) -> Iterator[Finding]:
    """The days on which nothing has a price. The first few of a run may be holidays."""
    traded = np.flatnonzero(trading)
    for place in np.flatnonzero(~trading).tolist():
        count = int(np.searchsorted(traded, place))
        earlier = traded[max(count - _USUAL_DAYS, 0) : count]
        if len(earlier) < 2:
            continue
        spacing = statistics.median_low(np.diff(earlier).tolist())
        limit = limits.silent_days * spacing
        length = place - int(earlier[-1])
        day = as_date(days[place])
        if length > limit:
            first = as_date(days[earlier[-1] + spacing]) if length >= spacing else day
            message = (
                f"There are no prices in {table} on the {length} business days after {days[earlier[-1]]} "
                f"(limit {limit})"
            )
            yield Finding(
                day, Check.NO_PRICES, message, table, dated=first, value=length, limit=limit, began=first
            )
        elif spacing == 1:
            message = f"There are no prices in {table} on this day. If it is a holiday, the calendar lacks it"
            yield Finding(day, Check.SILENT_MARKET, message, table, value=length, limit=limit)


def _cut_short(days: Days, held: Integers, priced: Integers, table: str, limits: Limits) -> Iterator[Finding]:
    """Only markets with some price count: the others may be on holiday."""
    due = np.where(priced > 0, held, 0).sum(axis=1)
    arrived = priced.sum(axis=1)
    # One price among many is no open market, unless that has been seen lately.
    is_lone = (arrived == 1) & (held.sum(axis=1) > _FEW_MISSING + 1)
    first_lone = is_lone & (_recent_sums(is_lone.astype(np.int64), _REMEMBERED_DAYS) == 0)
    due[first_lone] = held[first_lone].sum(axis=1)
    due_before = _recent_sums(due)
    usual = due * _recent_sums(arrived) / np.maximum(due_before, 1)
    short = np.round(usual - arrived)
    many = (short > _FEW_MISSING) | ((short > 1) & (short >= arrived))
    began: dict[int, int] = {}
    for place in np.flatnonzero(many & (100 * short > limits.missing_prices * usual)).tolist():
        # Members that stay suspended are one event. If more go missing, that is another.
        goes_on = place - 1 in began and due[place] - arrived[place] <= due[place - 1] - arrived[place - 1]
        began[place] = began[place - 1] if goes_on else place
        percent = float(100 * short[place] / usual[place])
        message = (
            f"Only {arrived[place]:,} of {due[place]:,} members that should have a price in "
            f"{table} have one, {percent:.0f}% fewer than usual (limit {limits.missing_prices:g}%): "
            "the file looks cut short"
        )
        day = as_date(days[place])
        found = Finding(day, Check.CUT_SHORT, message, table, value=percent, limit=limits.missing_prices)
        yield replace(found, began=as_date(days[began[place]]))


def _silent_markets(
    days: Days, held: Integers, priced: Integers, markets: Sequence[str], table: str
) -> Iterator[Finding]:
    """A market of one member is left to the notes on carried values."""
    silent = (held > 1) & (priced == 0)
    for place in np.flatnonzero(silent.any(axis=1)).tolist():
        names = ", ".join(sorted(markets[market] for market in np.flatnonzero(silent[place]).tolist()))
        count = int(held[place, silent[place]].sum())
        message = f"No member in {names} has a price in {table}, though others do: {count:,} are carried"
        yield Finding(as_date(days[place]), Check.SILENT_MARKET, message, table, value=count)


def selection_gap(day: Day, ids: Ids, weights: Floats, table: str, limits: Limits) -> Iterator[Finding]:
    """For the members that a Selection Day drops only for want of a price. Weights are parts of the index."""
    percent = 100 * float(weights.sum())
    limit = limits.selection_loss
    if len(ids) > 1 and percent > limit:
        largest = ", ".join(
            str(ids[place]) for place in np.argsort(-weights, kind="stable")[:_NAMED].tolist()
        )
        message = (
            f"{len(ids):,} members have no price in {table} on the Selection Day, so {percent:.1f}% of the "
            f"index would be dropped (limit {limit:g}%). The largest: {largest}"
        )
        yield Finding(as_date(day), Check.SELECTION_GAP, message, table, value=percent, limit=limit)
        return
    for place, weight in enumerate(weights.tolist()):
        id = str(ids[place])
        message = (
            f"{id} ({weight:.2%} of the index) has no price in {table} on the Selection Day, and drops out"
        )
        yield Finding(as_date(day), Check.DROPPED_MEMBER, message, table, id, value=100 * weight, limit=limit)


def _recent_sums(counts: Integers, days: int = _USUAL_DAYS) -> Integers:
    """Over so many days before each."""
    before = np.cumsum(counts) - counts
    long_ago = np.append(np.zeros(days, np.int64), before)[: len(counts)]
    return np.asarray(before - long_ago)
