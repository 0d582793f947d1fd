"""How far the values of a basket's components go."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from itertools import zip_longest
from typing import Self

from indexfarm.errors import CalculationError
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.params import Trade
from indexfarm.methods.basket.trades import Trades
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.method import Context
from indexfarm.methods.series import last_value_date


class Reach:
    """An id with no value at all is not waited for, so that the plan can say that it is unknown."""

    def __init__(self, trades: Trades, context: Context) -> None:
        self._index = trades.index
        self._last: dict[str, date] = {}
        fixes = [decision for decision in trades.decisions if decision.type == "fix_price"]
        for id in trades.every_id:
            days = [last_value_date(id, context), *(fix.date for fix in fixes if fix.id == id)]
            if any(days):
                self._last[id] = max(filter(None, days))
        self._furthest = max(self._last.values(), default=None)
        self._trades: list[Trade] = []
        """Those that can stop it: from when the first component ends, if any goes further."""
        first_end = min(self._last.values(), default=None)
        if self._furthest is None or first_end is None or first_end == self._furthest:
            return
        # A trade that cannot be made fails only a calculation that gets to it.
        with suppress(CalculationError):
            for trade in trades.up_to(self._furthest, first_end):
                self._trades.append(trade)

    @classmethod
    def of(cls, index: BasketDefinition, context: Context) -> Self:
        return context.shared(("reach", index.id), lambda: cls(Trades.of(index, context), context))

    @property
    def last_day(self) -> date | None:
        """The last day for which every component then held has a value, or has gone past."""
        for place, (trade, following) in enumerate(zip_longest(self._trades, self._trades[1:])):
            reach = self._common(trade)
            if place and reach < trade.day:
                return trade.day - timedelta(1)
            if following is None or (reach < following.day and not self._is_left_behind(reach, following)):
                return reach
        return self._furthest

    def _common(self, trade: Trade) -> date:
        return min(
            (self._last[id] for id in trade.held if id in self._last), default=self._furthest or trade.day
        )

    def _is_left_behind(self, reach: date, trade: Trade) -> bool:
        """A component that ends just before it leaves is carried, once all that stay have gone on."""
        is_recent = (trade.day - reach).days <= self._index.rules_on(trade.day).stale_after_days
        return is_recent and self._common(trade) > trade.day

    def stall(self, day: date) -> Iterator[Finding]:
        """If the basket stops on `day` although some of its components have long gone on."""
        last_day = self.last_day
        earlier = [trade for trade in self._trades if last_day and trade.day <= last_day]
        if last_day is None or not earlier:
            return
        awaited = [trade for trade in self._trades if trade.day == last_day + timedelta(1)]
        ends = {
            id: self._last[id] for trade in [earlier[-1], *awaited] for id in trade.held if id in self._last
        }
        furthest = max(ends.values(), default=last_day)
        if (furthest - last_day).days > self._index.rules_on(day).stale_after_days:
            behind = ", ".join(id for id, end in ends.items() if end <= last_day)
            message = (
                f"The index stops on {day} for want of later values of {behind}, though others go on to "
                f"{furthest}. Load them, or record a decision."
            )
            yield Finding(day, Check.STALLED, message, "series")
