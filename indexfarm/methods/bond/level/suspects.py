"""Prices that were carried forward, and those that look wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.methods.bond.checks import NAMED, some_of
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.steps import Json

_Detail = Callable[[Period, int, int], str]


@dataclass(frozen=True)
class _Check:
    kind: str
    heading: str
    rows: Integers
    columns: Integers
    detail: _Detail


class PriceChecks:
    def __init__(self, period: Period, days_held: Integers, settings: Json) -> None:
        """`days_held` is the number of days on which each bond is not yet repaid."""
        self._period = period
        self._days_held = days_held
        self._dates = period.days.tolist()
        bids = period.prices.bids
        ages = period.prices.ages
        stale, jump, same = (settings[name] for name in ("stale_after_days", "price_jump", "unchanged_days"))
        moves = np.full(bids.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(bids[1:], bids[:-1], out=moves[1:])
        moves = np.abs(np.subtract(moves, 1, out=moves), out=moves)
        carried = self._check("carried", "Bid carried forward", ages > 0, _origin)
        self._checks = [
            carried,
            self._check("warning", f"Stale price, over {stale} days old", ages > stale, _origin),
            self._check("warning", f"Price jump of over {jump:g}%", moves > jump / 100 + 1e-12, _move),
            self._check("warning", "The ask is below the bid", period.prices.crossed, _bid),
            self._check(
                "warning",
                f"Stale price, unchanged for {same} business days",
                _run_reaches((moves == 0) & (ages == 0), same),
                _bid,
            ),
        ]
        dates = period.days[carried.columns]
        self.carried = pa.table(
            {
                "date": dates,
                "id": period.terms["id"].take(carried.rows),
                "dated": dates - ages[carried.columns, carried.rows],
            }
        )

    def _check(self, kind: str, heading: str, found: Flags, detail: _Detail) -> _Check:
        columns, rows = np.divmod(np.flatnonzero(found), max(1, len(self._days_held)))
        kept = columns < self._days_held[rows]
        return _Check(kind, heading, rows[kept], columns[kept], detail)

    def notes(self, selection: int) -> Iterator[tuple[object, str, str, str, str]]:
        """Rows of notes. On the first day only of new bonds: the period before told of the others."""
        period = self._period
        ids = self._period.terms["id"]
        for check in self._checks:
            mine = (period.faces[check.rows, selection] > 0) & (
                (check.columns > 0) | period.new[check.rows, selection]
            )
            rows = check.rows[mine]
            bounds = np.searchsorted(check.columns[mine], np.arange(len(self._dates) + 1)).tolist()
            for column, (start, stop) in enumerate(pairwise(bounds)):
                if stop > start:
                    first = {ids[row].as_py(): row for row in rows[start:stop][:NAMED].tolist()}
                    named = [f"{id} ({check.detail(period, row, column)})" for id, row in first.items()]
                    message = f"{check.heading}: {some_of(named, stop - start)}"
                    yield self._dates[column], check.kind, "bond_prices", next(iter(first)), message


def _origin(period: Period, row: int, column: int) -> str:
    return f"of {period.days[column] - int(period.prices.ages[column, row])}"


def _move(period: Period, row: int, column: int) -> str:
    return f"{period.prices.bids[column - 1, row]:g} to {period.prices.bids[column, row]:g}"


def _bid(period: Period, row: int, column: int) -> str:
    return f"bid {period.prices.bids[column, row]:g}"


def _run_reaches(repeated: Flags, length: int) -> Flags:
    """The days on which a run of true values becomes that long."""
    reached = np.zeros_like(repeated)
    run = np.zeros(repeated.shape[1], np.int16)
    for day, today in enumerate(repeated):
        run = (run + 1) * today
        reached[day] = run == length
    return reached
