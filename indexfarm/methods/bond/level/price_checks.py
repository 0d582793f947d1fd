"""The checks of one period's prices, bond by bond. The index step adds FX, and judges whole days."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import IMPAIRMENTS, of_type
from indexfarm.conventions.arrays import (
    Flags,
    Integers,
    as_date,
    as_day,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, some_of
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.values import Quoted, off_scale, wrong_values
from indexfarm.methods.notes import carried_row, finding_row

_TABLE = "bond_prices"
_PAR = 100.0
_LOWEST_DEEP_DISCOUNT = 2.0
"""A zero or an impaired bond may be priced far below par. Under this, the price looks like a fraction."""

Note = dict[str, Any]
"""A row of `sums.PERIOD_NOTES`."""


@dataclass(frozen=True)
class _Cells:
    """The prices of which something is true, by day and then by bond. They give one line a day."""

    check: Check | None
    """None for those that were carried forward."""
    heading: str
    limit: float | None
    rows: Integers
    columns: Integers
    detail: Callable[[Period, int, int], tuple[float, str]]


@dataclass(frozen=True)
class _Mistake:
    row: int
    column: int
    finding: Finding


class PriceChecks:
    def __init__(self, period: Period, end_columns: Integers, limits: BondChecks, stale_days: int) -> None:
        """A bond's end column is that of the first day on which it is repaid."""
        self._period = period
        self._end_columns = end_columns
        self._limits = limits
        self._dates = period.days.tolist()
        bids = period.prices.bids
        ages = period.prices.ages
        moves = np.full(bids.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(bids[0], floats_of(period.terms["bid"]), out=moves[0])
            np.divide(bids[1:], bids[:-1], out=moves[1:])
        moves = np.abs(np.subtract(moves, 1, out=moves), out=moves)
        suspects = np.flatnonzero((moves > 1 - 1 / limits.price_factor).any(axis=0))
        self._mistakes = [mistake for row in suspects.tolist() for mistake in self._wrong_bids(row)]
        moves[0] = np.nan  # Since the Selection Day, which is no day's move.

        jump = limits.price_jump
        same = limits.unchanged_days
        jumped = moves > jump / 100 + 1e-12
        unchanged = _run_reaches((moves == 0) & (ages == 0), same)
        self._carried = self._cells(None, "Bid carried forward", None, ages > 0, _origin)
        self._all_cells = [
            self._carried,
            self._cells(
                Check.STALE,
                f"Stale price, over {stale_days} days old",
                stale_days,
                ages > stale_days,
                _origin,
            ),
            self._cells(Check.PRICE_JUMP, f"Price jump of over {jump:g}%", jump, jumped, _move),
            self._cells(Check.CROSSED_QUOTE, "The ask is below the bid", None, period.prices.crossed, _bid),
            self._cells(
                Check.UNCHANGED, f"Stale price, unchanged for {same} business days", same, unchanged, _bid
            ),
        ]

    def _cells(
        self,
        check: Check | None,
        heading: str,
        limit: float | None,
        found: Flags,
        detail: Callable[[Period, int, int], tuple[float, str]],
    ) -> _Cells:
        columns, rows = np.divmod(np.flatnonzero(found), max(1, len(self._end_columns)))
        held = (columns >= self._period.first_columns[rows]) & (columns < self._end_columns[rows])
        return _Cells(check, heading, limit, rows[held], columns[held], detail)

    def carried(self) -> pa.Table:
        """The date, the id and the price's own date, wherever that is an older one."""
        period = self._period
        rows = self._carried.rows
        columns = self._carried.columns
        dates = period.days[columns]
        dated = dates - period.prices.ages[columns, rows]
        return pa.table({"date": dates, "id": period.terms["id"].take(rows), "dated": dated})

    def unpriced(self, owner: int) -> Iterator[dict[str, Any]]:
        """Rows of `sums.UNPRICED`: the members with no price of their own on a later Selection Day."""
        period = self._period
        for day in period.params.later_selection_days:
            column = self._dates.index(day)
            rows = self._carried.rows[self._carried.columns == column]
            rows = rows[period.counted[rows, owner]]
            if not len(rows):
                continue
            values = period.faces[rows, owner] / 100 * period.prices.bids[column, rows]
            named = period.terms.select(["id", "currency"]).take(rows).to_pylist()
            for names, value, age in zip(named, values, period.prices.ages[column, rows], strict=True):
                yield names | {"date": day, "value": float(value), "age": int(age)}

    def notes(self, owner: int) -> Iterator[Note]:
        """On the first day only of new bonds: the period before told of the others."""
        for cells in self._all_cells:
            yield from self._lines(cells, owner)
        yield from self._mistake_notes(owner)
        yield from (finding_row(finding) for finding in self._entry_findings(owner)[:MOST_FAULTS])

    def _lines(self, cells: _Cells, owner: int) -> Iterator[Note]:
        period = self._period
        mine = period.counted[cells.rows, owner] & ((cells.columns > 0) | period.new[cells.rows, owner])
        rows = cells.rows[mine]
        bounds = np.searchsorted(cells.columns[mine], np.arange(len(self._dates) + 1)).tolist()
        for column, (start, stop) in enumerate(pairwise(bounds)):
            if stop > start:
                yield self._line(cells, owner, rows[start:stop], column)

    def _line(self, cells: _Cells, owner: int, rows: Integers, column: int) -> Note:
        """Its id and its value are those of the first bond named."""
        day = self._dates[column]
        ids = self._period.terms["id"].take(rows[:NAMED]).to_pylist()
        details = [cells.detail(self._period, row, column) for row in rows[:NAMED].tolist()]
        named = [f"{id} ({words})" for id, (_, words) in zip(ids, details, strict=True)]
        message = f"{cells.heading}: {some_of(named, len(rows))}"
        if cells.check is None:
            return carried_row(day, message, table=_TABLE, id=ids[0], count=len(rows))
        note = finding_row(
            Finding(day, cells.check, message, _TABLE, ids[0], value=details[0][0], limit=cells.limit)
        )
        if cells.check is Check.PRICE_JUMP:
            note["gains"] = self._gains(owner, rows, column)
        return note

    def _gains(self, owner: int, rows: Integers, column: int) -> str | None:
        """What the day's moves in these bids add to the selection's worth, by currency."""
        if column == 0:
            return None
        period = self._period
        moves = period.prices.bids[column, rows] - period.prices.bids[column - 1, rows]
        gains = np.bincount(period.currency.codes[rows], period.faces[rows, owner] / 100 * moves)
        return json.dumps(
            {period.currency.names[code]: gains[code] for code in np.flatnonzero(gains).tolist()}
        )

    def _wrong_bids(self, row: int) -> Iterator[_Mistake]:
        """The bid at which the bond was selected comes first, so that the one it enters at is checked too."""
        period = self._period
        id = period.terms["id"][row].as_py()
        days = np.append(period.selection_day, period.days)
        bids = np.append(floats_of(period.terms["bid"][row : row + 1]), period.prices.bids[:, row])
        for finding in wrong_values(days, [id], bids, Quoted.BOND, _TABLE, self._limits, jumps=False):
            column = self._dates.index(finding.date)
            held = period.first_columns[row] <= column < self._end_columns[row]
            if held and not self._excused(
                id, days[column], days[column + 1], fell=bids[column + 1] < bids[column]
            ):
                dated = as_date(period.days[column] - int(period.prices.ages[column, row]))
                yield _Mistake(row, column, replace(finding, dated=dated))

    def _excused(self, id: str, day_before: np.datetime64, day: np.datetime64, *, fell: bool) -> bool:
        """A price that a decision fixed is meant, and a bond that has just defaulted may lose nearly all."""
        period = self._period
        for decision in period.decisions:
            if (
                decision.type == "fix_price"
                and decision.id == id
                and day_before <= as_day(decision.date) <= day
            ):
                return True
        if not fell:
            return False
        dates = days_of(self._impairments["date"])[positions_in(self._impairments["id"], [id]) == 0]
        return bool(((dates > period.selection_day) & (dates <= day)).any())

    @cached_property
    def _impairments(self) -> pa.Table:
        return of_type(self._period.events, IMPAIRMENTS)

    def _mistake_notes(self, owner: int) -> Iterator[Note]:
        """A whole file on the wrong scale gives a few findings, and one for all the rest."""
        period = self._period

        def day_and_check(mistake: _Mistake) -> tuple[int, Check]:
            return mistake.column, mistake.finding.check

        mine = [
            mistake
            for mistake in self._mistakes
            if period.faces[mistake.row, owner] > 0 and (mistake.column > 0 or period.new[mistake.row, owner])
        ]
        for (column, _), alike in groupby(sorted(mine, key=day_and_check), day_and_check):
            mistakes = list(alike)
            for mistake in mistakes[:MOST_FAULTS]:
                gains = self._gains(owner, np.array([mistake.row]), column)
                yield finding_row(mistake.finding) | {"gains": gains}
            rest = mistakes[MOST_FAULTS:]
            if rest:
                first = rest[0].finding
                message = f"{first.message}. Likewise {len(rest) - 1:,} more" if rest[1:] else first.message
                gains = self._gains(owner, np.array([mistake.row for mistake in rest]), column)
                yield finding_row(replace(first, message=message)) | {"gains": gains}

    @cached_property
    def _odd_first_quotes(self) -> Integers:
        """The rows whose first bid is far from par, or from the ask."""
        prices = self._period.prices
        factor = self._limits.price_factor
        bids = prices.bids[0]
        others = np.stack([np.full(len(bids), _PAR), prices.first_asks])
        return np.flatnonzero(((bids > others * factor) | (bids < others / factor)).any(axis=0))

    def _entry_findings(self, owner: int) -> list[Finding]:
        """Of the new bonds: asks that cannot go with their bids, and bids that are far from par."""
        period = self._period
        day = period.days[0]
        rows = self._odd_first_quotes
        rows = rows[period.new[rows, owner] & period.counted[rows, owner]]
        if not len(rows):
            return []
        ids = period.terms["id"].take(rows)
        bids = period.prices.bids[0, rows]
        quotes = np.stack([bids, period.entry_prices(owner)[rows]])
        asks = wrong_values(np.array([day, day]), ids, quotes, Quoted.BOND, _TABLE, self._limits, jumps=False)
        impaired = positions_in(ids, self._impairments["id"]) >= 0
        may_be_low = impaired | ~flags_of(period.terms["pays_coupons"].take(rows))
        judged = np.where(may_be_low & (bids > _LOWEST_DEEP_DISCOUNT), np.maximum(bids, _PAR), bids)
        return [
            *(replace(ask, message=f"Against its bid, the ask of {ask.message}") for ask in asks),
            *off_scale(day, ids, judged, _TABLE, self._limits, typical=_PAR),
        ]


def _origin(period: Period, row: int, column: int) -> tuple[float, str]:
    age = int(period.prices.ages[column, row])
    return age, f"of {period.days[column] - age}"


def _move(period: Period, row: int, column: int) -> tuple[float, str]:
    before = period.prices.bids.item(column - 1, row)
    bid = period.prices.bids.item(column, row)
    return bid, f"{before:g} to {bid:g}"


def _bid(period: Period, row: int, column: int) -> tuple[float, str]:
    bid = period.prices.bids.item(column, row)
    return bid, f"bid {bid:g}"


def _run_reaches(repeated: Flags, length: int) -> Flags:
    """The days on which a run of true values becomes that long."""
    reached = np.zeros_like(repeated)
    run = np.zeros(repeated.shape[1], np.int16)
    for day, today in enumerate(repeated):
        run = (run + 1) * today
        reached[day] = run == length
    return reached
