"""An index's points, with the bonds behind them. Each period that is asked about is valued again."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers, as_date, as_day
from indexfarm.errors import InputError
from indexfarm.methods.bond.corrected.replay import Replay
from indexfarm.methods.bond.corrected.selecting import whole_month
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.linked import Linked
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.params import HistoryParams
from indexfarm.methods.method import Calculated
from indexfarm.methods.steps import Work, index_step


@dataclass(frozen=True, eq=False)
class Position:
    """The bonds that an index ever holds in a period, at one point. Amounts are in their own currencies."""

    period: Period
    column: int
    rows: Integers
    """In the period."""
    figures: Floats
    prices: Floats
    fx: Floats
    is_clean: bool
    """Whether it counts as for a price return."""

    @property
    def terms(self) -> pa.Table:
        return self.period.terms.take(self.rows)

    @property
    def first_faces(self) -> Floats:
        return np.asarray(self.period.faces[self.rows, 0])

    @property
    def faces(self) -> Floats:
        return np.asarray(self.first_faces * self.figures[at.FACE])

    @property
    def accrued(self) -> Floats:
        """Per 100."""
        return np.zeros(len(self.rows)) if self.is_clean else self.figures[at.ACCRUED] * (self.faces > 0)

    @property
    def repaid(self) -> Floats:
        return np.asarray(self.first_faces / 100 * self.figures[at.PRINCIPAL])

    @property
    def cash(self) -> Floats:
        """With the detached coupons that are owed."""
        if self.is_clean:
            return self.repaid
        claims = self.period.claims[self.rows, 0] * self.figures[at.CLAIM]
        return np.asarray(self.first_faces / 100 * (self.figures[at.CASH] + claims))

    @property
    def worth(self) -> Floats:
        return self.faces / 100 * (self.prices + self.accrued) + self.cash

    @property
    def interest(self) -> Floats:
        """The part of its worth that is accrued interest or coupons."""
        return self.faces / 100 * self.accrued + self.cash - self.repaid

    def names(self) -> list[str]:
        """A successor that is not yet held goes by its predecessor, whose worth it takes over."""
        terms = self.terms
        ids: list[str] = terms["id"].to_pylist()
        names: dict[str, str] = {}
        for row in np.flatnonzero(self.period.first_columns[self.rows] > self.column).tolist():
            predecessor = terms["predecessor"][row].as_py()
            name = names.get(predecessor, predecessor)
            names[ids[row]] = name
            ids[row] = name
        return ids


class Detail:
    def __init__(self, index_id: str, calculated: Calculated) -> None:
        self._calculated = calculated
        self.work = calculated.work(index_step(index_id))
        self.linked = Linked(self.work)
        self.sums = self.linked.sums
        self._last: tuple[int, Period] | None = None

    def points(self, day: date | np.datetime64) -> tuple[int, int]:
        """A day's point before any rebalance, and that after its close."""
        found = np.flatnonzero(self.sums.days == as_day(day))
        if not len(found):
            raise InputError(f"{self.linked.index.id} has no level for {day}.")
        return int(found[0]), int(found[-1])

    def stretches(self, since: int, until: int) -> Iterator[tuple[int, int]]:
        """From one point to another, cut wherever the holdings or the return type change."""
        period = self.sums.period
        is_clean = self.linked.is_clean
        for number in range(period[since], period[until] + 1):
            points = np.flatnonzero(period[: until + 1] == number)
            points = points[points >= since]
            switches = points[1:-1][is_clean[points[1:-1]] != is_clean[points[2:]]]
            if len(points) > 1:
                yield from pairwise([int(points[0]), *switches.tolist(), int(points[-1])])

    def position(self, point: int, *, is_clean: bool | None = None) -> Position:
        """By that day's return type, unless another is given."""
        number = int(self.sums.period[point])
        period = self._period(number)
        column = point - int(self.sums.first[number])
        rows = np.flatnonzero(period.held(self._label(number)))
        prices = period.prices.bids[column] if column else period.entry_prices(0)
        rates = dict(zip(self.sums.currencies, self.linked.fx[:, point], strict=True))
        return Position(
            period=period,
            column=column,
            rows=rows,
            figures=at.on(period.valuation, column)[:, rows],
            prices=prices[rows],
            fx=period.currency.map(lambda name: rates.get(name, 0.0))[rows],
            is_clean=bool(self.linked.is_clean[point]) if is_clean is None else is_clean,
        )

    def _label(self, number: int) -> str:
        label: str = self.linked.summaries["label"][number].as_py()
        return label

    def _period(self, number: int) -> Period:
        """Only the last one is kept, as a question may span years."""
        if self._last is None or self._last[0] != number:
            day = as_date(self.sums.days[self.sums.first[number]])
            self._last = number, Period(self._value_work(day), [self._label(number)])
        return self._last[1]

    def _value_work(self, day: date) -> Work:
        histories = (HistoryParams.of(self._calculated.work(name)) for name in self.linked.params.histories)
        params = next(params for params in histories if day in params.periods)
        if params.amend_step:
            return whole_month(Replay(self._calculated.work(params.amend_step)), day)
        return self._calculated.work(params.periods[day])
