"""Rows of `inflation` and `series`, laid out as the reference that each day takes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.bonds.daily import Daily
from indexfarm.bonds.doubts import Doubt
from indexfarm.bonds.market import Market, rows_of, values_of
from indexfarm.bonds.records import DAILY_INDEX, LAGGED_INDEX, MONTHLY_INDEX, NEVER, Records
from indexfarm.conventions.arrays import Flags, Floats, Integers, days_of, flags_of, floats_of
from indexfarm.conventions.columns import Coded, Remark, integers_of

_LAG_IN_MONEY = 8
"""In months. A linker with this lag takes a month's index as it is, and is quoted in money."""
_RELEASE_DAY = 18
"""Of the month after. It only tells a yield which months are known, where `released` does not."""
_LONGEST_GAP = 10
_DAYS_AHEAD = 400
_NO_MONTH = -NEVER


@dataclass(frozen=True, eq=False)
class _References:
    """By day. Where one is lacking, another stands in, so that no figure is NaN."""

    values: Floats
    lacking: Integers
    """The month that it lacks, or for a daily index the day. Else _NO_MONTH."""
    stand_in: Integers
    """The month that a substitute stands in for, or the day from which a daily value is carried."""
    released: Integers
    latest_month: Integers
    """The last month that it takes, and `released` the day that is stated for that."""
    published: Integers
    """The last day whose reference is published."""


class Inflation:
    """The price indices of some bonds. It tells their records where to look in `daily`."""

    def __init__(
        self, bonds: Records, terms: pa.Table, market: Market, first: int, last: int, daily: Daily
    ) -> None:
        self._names = Coded.of(terms["inflation_index"])
        self._rows = np.flatnonzero(~self._names.isin([""]))
        self._span = np.arange(first - 1, last + _DAYS_AHEAD)
        lags = integers_of(terms["inflation_lag"], 3)[self._rows]
        substitutes = flags_of(terms["substitutes_months"])[self._rows]
        keys = (self._names.codes[self._rows] * 100 + lags) * 2 + substitutes
        kinds, self._kinds = np.unique(keys, return_inverse=True)
        self._laid: list[_References] = []
        for place, kind in enumerate(kinds.tolist()):
            (code, lag), substitute = divmod(kind // 2, 100), bool(kind % 2)
            months = rows_of(market.inflation, self._names.names[code])
            dates, values = values_of(market.series, self._names.names[code])
            if months is None and len(dates):
                indexation, laid = DAILY_INDEX, _daily(dates, values, self._span)
            else:
                indexation = LAGGED_INDEX if lag == _LAG_IN_MONEY else MONTHLY_INDEX
                laid = _monthly(months, lag, substitute, self._span)
            rows = self._rows[self._kinds == place]
            bonds["indexation"][rows] = indexation
            bonds["references"][rows] = daily.add(laid.values, self._span[0])
            bonds["published"][rows] = daily.add(laid.published, self._span[0])
            self._laid.append(laid)
        self._indexation = bonds["indexation"].copy()

    def faults(self, days: Integers, needed: Integers, is_held: Flags) -> Iterator[Remark]:
        """All are `[bond, day]`: each of the `days` needs the reference of a day."""
        is_daily = self._indexation == DAILY_INDEX
        lacking = self._first("lacking", needed, is_held)
        applies = lacking != _NO_MONTH
        sentence = "its price index {} has no value for {} in the "
        yield Remark(applies & ~is_daily, sentence + "inflation table", self._names, _months(lacking))
        yield Remark(applies & is_daily, sentence + "series table", self._names, lacking.astype("M8[D]"))
        if any((laid.released > -NEVER).any() for laid in self._laid):
            is_early = is_held.copy()
            is_early[self._rows] &= self._on("released", needed) > days[self._rows]
            month, released = (self._first(name, needed, is_early) for name in ("latest_month", "released"))
            yield Remark(
                (month != _NO_MONTH) & ~applies,
                "its price index {} for {} is not released until {}",
                *(self._names, _months(month), released.astype("M8[D]")),
            )

    def doubts(self, needed: Integers, is_held: Flags) -> Iterator[Doubt]:
        stand_in = self._first("stand_in", needed, is_held)
        if (stand_in == _NO_MONTH).all():
            return
        cells = np.zeros_like(is_held)
        cells[self._rows] = is_held[self._rows] & (self._on("stand_in", needed) != _NO_MONTH)
        is_daily = (self._indexation == DAILY_INDEX)[:, None]
        sentence = "its price index {} has no value for {}, and takes the Treasury's substitute"
        yield Doubt(cells & ~is_daily, sentence, self._names, _months(stand_in))
        yield Doubt(
            cells & is_daily, "its price index {} is carried from {}", self._names, stand_in.astype("M8[D]")
        )

    def _on(self, name: str, needed: Integers) -> Integers:
        places = np.clip(needed[self._rows] - self._span[0], 0, len(self._span) - 1)
        table = np.array([getattr(laid, name) for laid in self._laid])
        return np.asarray(table[self._kinds[:, None], places])

    def _first(self, name: str, needed: Integers, among: Flags) -> Integers:
        """For each bond, the first that is given on one of some days."""
        found = np.full(len(needed), _NO_MONTH)
        used = slice(max(needed[self._rows].min() - self._span[0], 0), needed.max() - self._span[0] + 1)
        if any((getattr(laid, name)[used] != _NO_MONTH).any() for laid in self._laid):
            values = np.where(among[self._rows], self._on(name, needed), _NO_MONTH)
            found[self._rows] = values[np.arange(len(values)), (values != _NO_MONTH).argmax(axis=1)]
        return found


def _months(numbers: Integers) -> Coded:
    distinct, codes = np.unique(numbers, return_inverse=True)
    return Coded(codes, distinct.astype("datetime64[M]").astype(str).tolist())


def _daily(dates: Integers, values: Floats, span: Integers) -> _References:
    """A day without a value has 0, but the first has the value before it."""
    latest = np.searchsorted(dates, span, side="right") - 1
    ages = np.where(latest >= 0, span - dates[latest], NEVER)
    references = np.where(ages == 0, values[latest], 0)
    references[0] = values[max(latest[0], 0)] or 1
    lacking = np.where((ages > _LONGEST_GAP) | (values[latest] <= 0), span, _NO_MONTH)
    carried = np.where((ages > 0) & (ages <= _LONGEST_GAP), dates[latest], _NO_MONTH)
    nothing = np.full(len(span), _NO_MONTH)
    return _References(references, lacking, carried, nothing, nothing, span)


def _monthly(rows: pa.Table | None, lag: int, substitutes: bool, span: Integers) -> _References:
    """A day lies between the month `lag` before its own and the next, by (day - 1) / days in its month."""
    own = span.astype("M8[D]").astype("M8[M]")
    starts = own.astype("M8[D]").astype(np.int64)
    share = (span - starts) / ((own + np.timedelta64(1, "M")).astype("M8[D]").astype(np.int64) - starts)
    months = np.arange(own[0].astype(np.int64) - lag - 36, own[-1].astype(np.int64) + 2)
    levels, released = _by_month(rows, months)
    is_given = ~np.isnan(levels)
    if substitutes:
        _substitute(levels)
    earlier = own.astype(np.int64) - lag - months[0]
    later = earlier + ((share > 0) & (lag != _LAG_IN_MONEY))

    def first_month(flags: Flags) -> Integers:
        return np.where(flags[earlier], months[earlier], np.where(flags[later], months[later], _NO_MONTH))

    is_known = ~np.isnan(levels)
    filled = np.nan_to_num(levels[np.maximum.accumulate(np.arange(len(months)) * is_known)], nan=100)
    values = filled[earlier]
    if lag != _LAG_IN_MONEY:
        values = np.floor((values + share * (filled[later] - values)) * 1e5 + 0.5 + 1e-6) / 1e5
    published = _published(months[is_given], released[is_given], lag, span)
    lacking, substituted = first_month(~is_known), first_month(is_known & ~is_given)
    last_out = np.where(released[earlier] > released[later], earlier, later)
    return _References(values, lacking, substituted, released[last_out], months[last_out], published)


def _by_month(rows: pa.Table | None, months: Integers) -> tuple[Floats, Integers]:
    levels, released = np.full(len(months), np.nan), np.full(len(months), -NEVER)
    if rows is not None:
        places = days_of(rows["date"]).astype("M8[M]").astype(np.int64) - months[0]
        within = (places >= 0) & (places < len(months))
        levels[places[within]] = floats_of(rows["value"])[within]
        released[places[within]] = integers_of(rows["released"], -NEVER)[within]
    return levels, released


def _substitute(levels: Floats) -> None:
    """31 CFR 356, appendix B: a month that was never published goes on at the last twelve months' pace.

    Only a later month shows that it never was. A series that just ends may not have been loaded.
    """
    given = np.flatnonzero(~np.isnan(levels))
    for last, following in zip(given[:-1].tolist(), given[1:].tolist(), strict=True):
        for month in range(last + 1, following) if last >= 12 else ():
            pace = levels[last] / levels[last - 12]
            levels[month] = np.round(levels[last] * pace ** ((month - last) / 12), 3)


def _published(months: Integers, released: Integers, lag: int, span: Integers) -> Integers:
    def first_day(numbers: Integers) -> Integers:
        return numbers.astype("M8[M]").astype("M8[D]").astype(np.int64)

    known_on = np.where(released > -NEVER, released, first_day(months + 1) + _RELEASE_DAY - 1)
    published = np.full(len(span), span[0])
    in_time = known_on <= span[-1]
    np.maximum.at(
        published, np.maximum(known_on[in_time] - span[0], 0), first_day(months[in_time] + lag + 1) - 1
    )
    return np.asarray(np.minimum(np.maximum.accumulate(published), span[-1]))
