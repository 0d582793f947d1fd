"""Section 4.2: the part of a fund that was split off, until it is liquidated."""

import math
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, as_date, as_day
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.checks.lookups import Lookup, wrong_rows
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.risk_control.market import FundEvent, Market
from indexfarm.methods.strategy.prices import require_positive
from indexfarm.methods.strategy.tenures import ONE_DAY


@dataclass(frozen=True, eq=False)
class PocketPath:
    """One entry for each of the market's days."""

    id: str
    parent: str
    currency: str
    split: int
    """The first day on which the parent's NAV is without the side pocket."""
    shares: Floats
    """Its part of the fund's weight after the close."""
    growth: Floats
    paid: Floats
    liquidation: int | None


def pocket_paths(market: Market) -> list[PocketPath]:
    """The side pockets that were split from a fund while the basket held it."""
    paths = []
    for id, pocket in sorted(market.index.side_pockets.items()):
        fund = next((tenure for tenure in market.tenures if tenure.component == pocket.parent), None)
        if id in market.pocket_shares:
            paths.append(_Pocket(id, fund.currency if fund else "", 0, market).path())
            continue
        assert fund is not None
        published = market.prices.history(fund.id).days
        after = published[published >= as_day(pocket.split_date)]
        if pocket.split_date <= fund.last and len(after) and after[0] <= market.days[-1]:
            split = int(np.searchsorted(market.days, after[0]))
            paths.append(_Pocket(id, fund.currency, split, market).path())
    return paths


def share_after_transaction(nav: float, parent_nav: float) -> float:
    """4.2: the side pocket's NAV over the sum of its own and its parent's."""
    return nav / (nav + parent_nav)


class _Pocket:
    def __init__(self, id: str, currency: str, split: int, market: Market) -> None:
        self.id = id
        self.currency = currency
        self.split = split
        self.market = market
        self.terms = market.index.side_pockets[id]
        self.days = market.days
        first_share = market.pocket_shares.get(id, self.terms.first_share)
        self.shares = np.where(np.arange(len(self.days)) >= split, first_share, 0.0)
        self.paid = np.zeros(len(self.days))
        self.liquidation: int | None = None

    def path(self) -> PocketPath:
        self._apply_transactions()
        self._refuse_orphan()
        parent = self.terms.parent
        growth = self._growth()
        return PocketPath(
            self.id, parent, self.currency, self.split, self.shares, growth, self.paid, self.liquidation
        )

    def _day_of(self, event: FundEvent) -> date:
        """The calculation day on which a transaction counts: its own, or the next."""
        if as_day(event.date) < self.days[0]:
            return event.date
        return as_date(self.days[np.searchsorted(self.days, as_day(event.date))])

    def _apply_transactions(self) -> None:
        removals = [
            FundEvent(d.date, d.id, d.type, 0) for d in self.market.prices.decisions if d.type == "remove"
        ]
        last = as_date(self.days[-1])
        applied = as_date(self.days[0]) if self.market.state else date.min
        listed = [*self.market.events, *removals]
        events = sorted(event for event in listed if event.id == self.id and applied < event.date <= last)
        for day, group in groupby(events, self._day_of):
            position = int(np.searchsorted(self.days, as_day(day)))
            together = list(group)
            entered = position > self.split or (position == 0 and day > self.terms.split_date)
            if not entered or self.shares[position] == 0:
                self._warn_of_ignored(day, together)
                continue
            self.paid[position] = math.fsum(event.amount for event in together)
            types = {event.type for event in together}
            if "liquidation" in types:
                self.liquidation = position
            stays = types == {"distribution"}
            self.shares[position:] = self._share_after(day, together[-1].date) if stays else 0

    def _warn_of_ignored(self, day: date, events: list[FundEvent]) -> None:
        for event in events:
            message = f"The {event.type} of {self.id} on {event.date} is ignored: it is not held then."
            self.market.notes.warn(day, message, table="fund_events", id=self.id, check=Check.EVENT)

    def _share_after(self, day: date, paid_on: date) -> float:
        nav = float(self._navs(np.array([as_day(day)]))[0])
        dated = self.market.prices.used(self.id, day).dated
        if dated < paid_on:
            message = (
                f"{self.id} paid a distribution on {paid_on}, but its last NAV is of {dated} and still "
                "includes the amount. Load the NAV after the payment, or fix it by a decision."
            )
            self.market.notes.warn(day, message, table="series", id=self.id, check=Check.EVENT)
        return share_after_transaction(nav, self._parent_nav(day))

    def _parent_nav(self, day: date) -> float:
        """After a substitution, the parent's last NAV grown with the returns of its successors."""
        nav = 1.0
        for tenure in self.market.tenures:
            if tenure.component == self.terms.parent and tenure.first <= day:
                nav *= self.market.prices.close(tenure.id, min(day, tenure.last))
                if tenure.first > date.min:
                    nav /= self.market.prices.close(tenure.id, tenure.first - ONE_DAY)
        return nav

    def _navs(self, days: Days) -> Floats:
        history = self.market.prices.history(self.id)
        navs = self.market.side_pocket_notes.rates("series", self.id, history, days)
        # Zero is a NAV that a side pocket can end on.
        require_positive(self.id, days[navs != 0], navs[navs != 0])
        return navs

    def _refuse_orphan(self) -> None:
        parents = (tenure for tenure in self.market.tenures if tenure.component == self.terms.parent)
        removed = max((tenure.last for tenure in parents), default=date.max)
        if self.shares[self.days >= as_day(removed)].any():
            raise CalculationError(
                f"{self.terms.parent} is removed on {removed}, but its side pocket {self.id} is still held. "
                "Remove that too, or substitute the fund instead."
            )

    def _growth(self) -> Floats:
        """(NAV + amount paid) / previous NAV, where the NAV of a liquidation is zero."""
        growth = np.ones(len(self.days))
        held = np.flatnonzero(self.shares[:-1] > 0) + 1
        held = held[held > self.market.start]
        if not len(held):
            return growth
        days = self.days[held[0] - 1 : held[-1] + 1]
        is_liquidated = held[-1] == self.liquidation
        valued_on = days[:-1] if is_liquidated else days
        navs = self._navs(valued_on)
        self._check_navs(valued_on)
        if is_liquidated:
            navs = np.append(navs, 0)
        require_positive(f"The side pocket {self.id}, which has no liquidation,", days[:-1], navs[:-1])
        own_growth = (navs[1:] + self.paid[held]) / navs[:-1]
        growth[held] = own_growth * self.market.fx_growth(self.currency, days)
        return growth

    def _check_navs(self, days: Days) -> None:
        """They are seldom published, so only each against the one before is checked."""
        market = self.market
        left = market.left_after_payments(self.id, days)
        history = market.prices.history(self.id)
        navs, _ = history.on(days)
        # A payment that leaves nothing is the event that excuses a NAV of zero.
        left[(navs == 0) & (left < 1)] = np.nan
        lookup = Lookup(self.id, history, days, adjustments=left, weights=np.ones(len(days)))
        market.notes.add(wrong_rows([lookup], Quoted.SERIES, "series", market.notes.limits))
