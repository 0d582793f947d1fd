"""Extraordinary Events (section 4): what they do to a share's price, and to its place in the universe."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Day, Days, Flags, Integers, as_day, days_of, positions_in
from indexfarm.conventions.spans import DAY
from indexfarm.methods.equity.market.dated_rows import DatedRows
from indexfarm.methods.equity.market.identities import Identities

EVENTS = ("insolvency", "merger", "takeover", "delisting", "nationalisation")

_INSOLVENCY = EVENTS.index("insolvency")
_TAKEOVER = EVENTS.index("takeover")
_NEVER = np.datetime64("9999-12-31")


class Events:
    """Each share's events up to its first final one, by share and date.

    A takeover bid may be for a mere stake, so it lapses after the next Adjustment Day. The others are final.
    """

    def __init__(self, table: pa.Table, identities: Identities, adjustment_days: Days) -> None:
        kinds = positions_in(table["type"], EVENTS)
        table = table.filter(kinds >= 0)
        kinds = kinds[kinds >= 0]
        days = days_of(table["date"])
        shares = identities.shares_of(table["id"], days)
        rows = _up_to_the_first_final(DatedRows(shares, days, kinds), kinds)
        self.dated = DatedRows(shares[rows], days[rows], kinds[rows])
        self._kind = kinds[rows]
        self._adjustment_day = np.append(adjustment_days, _NEVER)[adjustment_days.searchsorted(days[rows])]
        # The last place is for the share -1.
        self._has_any = np.zeros(len(identities) + 1, np.bool_)
        self._has_any[self.dated.codes] = True
        self._freezes = self._find_freezing()
        final = self._kind != _TAKEOVER
        self.final_day = np.full(len(identities), NO_DAY)
        self.final_day[self.dated.codes[final]] = self.dated.days[final]
        counts_zero_from = np.where(self._freezes, self._adjustment_day + DAY, self.dated.days)
        insolvent = self._kind == _INSOLVENCY
        self.insolvent_on = np.full(len(identities), NO_DAY)
        self.insolvent_on[self.dated.codes[insolvent]] = counts_zero_from[insolvent]

    def _find_freezing(self) -> Flags:
        """An insolvency freezes no price, but neither does it release one that a takeover has frozen."""
        same_share = self.dated.codes[1:] == self.dated.codes[:-1]
        same_adjustment = self._adjustment_day[1:] == self._adjustment_day[:-1]
        freezes = self._kind != _INSOLVENCY
        freezes[1:] |= same_share & same_adjustment
        return np.asarray(freezes)

    def frozen(self, shares: Integers, days: Days) -> Flags:
        """Whether the event day's price stands in for the day's own, as it does up to the next adjustment."""
        frozen = np.zeros(np.broadcast_shapes(shares.shape, days.shape), np.bool_)
        has_any = self._has_any[shares]
        if not has_any.any():
            return frozen
        affected = np.nonzero(np.broadcast_to(has_any, frozen.shape))
        on = np.broadcast_to(days, frozen.shape)[affected]
        event = self.dated.last(np.broadcast_to(shares, frozen.shape)[affected], on - DAY)
        frozen[affected] = (event >= 0) & self._freezes[event] & (on <= self._adjustment_day[event])
        return frozen

    def sets_price(self, shares: Integers, days: Days) -> Flags:
        """Whether a rule for events sets the price, so that no close is expected."""
        return self.frozen(shares, days) | (self.insolvent_on[shares] <= days)

    def bars(self, shares: Integers, day: Day, priced_on: Days, stale_after_days: int) -> Flags:
        """Whether an event keeps each share from being bought. `priced_on` dates its last close.

        After a takeover, a share is free again if it still trades once the next adjustment has passed.
        """
        if not len(self._kind):
            return np.zeros(len(shares), np.bool_)
        event = self.dated.last(shares, np.array([as_day(day)]))
        quoted_since = priced_on > self._adjustment_day[event]
        still_trades = quoted_since & (priced_on >= as_day(day) - stale_after_days * DAY)
        lapsed = (self._kind[event] == _TAKEOVER) & still_trades
        return np.asarray((event >= 0) & ~lapsed)

    def latest(self, share: int, day: Day) -> int:
        return int(self.dated.last(np.array([share]), np.array([as_day(day)]))[0])

    def bearing_on(self, shares: Integers, first: Day, last: Day) -> Integers:
        """The events of these shares that have not lapsed by `first`, and have happened by `last`."""
        in_span = (self.dated.days <= as_day(last)) & (self._adjustment_day >= as_day(first))
        events = np.flatnonzero(in_span)
        return events[np.isin(self.dated.codes[events], shares)] if len(events) else events

    def describe(self, event: int) -> str:
        return f"{EVENTS[self._kind[event]]} on {self.dated.days[event]}"

    def rule(self, event: int) -> str:
        if self._freezes[event]:
            return "that day's price stays up to the rebalance that follows it"
        return "a day without a price counts zero"


def _up_to_the_first_final(dated: DatedRows, kinds: Integers) -> Integers:
    """The rows that count, by share and date."""
    ended = set()
    rows = []
    for row, share in zip(dated.order.tolist(), dated.codes.tolist(), strict=True):
        if share not in ended:
            rows.append(row)
        if kinds[row] != _TAKEOVER:
            ended.add(share)
    return np.array(rows, np.int64)
