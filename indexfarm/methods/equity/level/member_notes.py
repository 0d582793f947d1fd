"""What there is to tell of the members: carried prices, events, odd terms, and decisions without effect."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Integers, days_of, flags_of, positions_in
from indexfarm.conventions.spans import DAY
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.holdings import Period
from indexfarm.methods.equity.market.actions import TERMS_READ

_SAYS_NOTHING = {"amount": 0.0, "ratio": 1.0, "price": 0.0, "successor": ""}
"""What vendors put into a column that does not apply."""
_FULL_SNAPSHOT = 0.75
"""A date on which this part of the members has a row in `equities` should have one for each."""
_FEWEST_IN_A_SNAPSHOT = 3


class _Remark(NamedTuple):
    """It is made if the share is held going into the day at `position`."""

    position: int
    share: int
    check: Check
    text: str


class MemberNotes:
    """`add` each period in turn, then `finish`."""

    def __init__(self, basket: Basket, corporate_actions: pa.Table) -> None:
        self._basket = basket
        self._market = basket.market
        self._notes = basket.notes
        self._carried: dict[str, list[tuple[Days, Days]]] = defaultdict(list)
        self._remarks = [*self._ignored_terms(corporate_actions), *self._ids_taken_over()]
        self._idle_fixes = {decision for decision in basket.params.decisions if decision.type == "fix_price"}
        stated_on, counts = np.unique(self._market.listings.stated_on, return_counts=True)
        self._possible_snapshots = stated_on[counts >= _FEWEST_IN_A_SNAPSHOT]

    def add(self, period: Period) -> None:
        self._collect_carried_prices(period)
        self._note_events(period)
        self._note_actions(period)
        self._note_missing_terms(period)
        shares = period.opening.shares
        for remark in self._remarks:
            if period.start < remark.position <= period.stop and remark.share in shares:
                self._warn(remark.position, remark.share, "corporate_actions", remark.check, remark.text)
        for fix in list(self._idle_fixes):
            in_period = period.start <= self._basket.position(fix.date) <= period.stop
            if in_period and self._basket.identities.share_of(fix.id, fix.date) in shares:
                self._idle_fixes.remove(fix)

    def finish(self) -> None:
        for id, parts in self._carried.items():
            needed_on = np.concatenate([days for days, _ in parts])
            dated = np.concatenate([dated for _, dated in parts])
            self._notes.check("equity_prices", id, needed_on, dated)
        self._note_idle_decisions()

    def _warn(self, position: int, share: int, table: str, check: Check, text: str) -> None:
        id = self._basket.name(share, position)
        self._notes.warn(self._basket.days[position], f"{id} {text}", table=table, id=id, check=check)

    def _collect_carried_prices(self, period: Period) -> None:
        shares = period.opening.shares
        dated = period.quotes.dated
        is_older = dated < period.days[:, None]
        for column in np.flatnonzero(is_older.any(axis=0)).tolist():
            # After an event, the rule sets the price, and one warning says so.
            carried = is_older[:, column] & ~self._market.events.sets_price(shares[[column]], period.days)
            # Only the last day of a period can be the first under a new id.
            for rows, position in ((slice(None, -1), period.start), (slice(-1, None), period.stop)):
                id = self._basket.name(int(shares[column]), position)
                wanted = carried[rows]
                self._carried[id].append((period.days[rows][wanted], dated[rows, column][wanted]))

    def _note_events(self, period: Period) -> None:
        events = self._market.events
        for event in events.bearing_on(period.opening.shares, period.days[0], period.days[-1]).tolist():
            position = self._basket.position(events.dated.days[event])
            text = f"is held after its {events.describe(event)}: {events.rule(event)}"
            # A share that joins after its event is not held on the event's own day.
            joined_later = position < period.start and period.start in self._basket.rebalance_at
            position = period.start if joined_later else position
            self._warn(position, int(events.dated.codes[event]), "corporate_actions", Check.EVENT, text)

    def _note_actions(self, period: Period) -> None:
        actions = self._market.actions
        for action in period.actions[actions.are_worthless_rights(period.actions, period.factors)].tolist():
            position = self._basket.position(actions.dated.days[action])
            text = "has a rights issue above its last close, which lowers its share count"
            self._warn(position, int(actions.dated.codes[action]), "corporate_actions", Check.ODD_TERMS, text)
        for action in period.actions[~np.isnat(actions.spot_fixed_on[period.actions])].tolist():
            self._note_conversion(action)

    def _note_conversion(self, action: int) -> None:
        actions = self._market.actions
        self._notes.use("fx", actions.spot_pairs[action])
        ex_day = actions.dated.days[action]
        fixed_on = actions.spot_fixed_on[action]
        age = int((ex_day - DAY - fixed_on).astype(np.int64))
        limit = self._basket.index.rules_on(ex_day.item()).stale_after_days
        if age > limit:
            day = self._basket.days[self._basket.position(ex_day)]
            pair = "/".join(actions.currency_pair(action))
            message = f"The {pair} FX rate for {actions.describe(action)} is stale: it is of {fixed_on}"
            self._notes.warn(day, message, table="fx", id=pair, check=Check.STALE, value=age, limit=limit)

    def _ignored_terms(self, table: pa.Table) -> Iterator[_Remark]:
        for column, nothing in _SAYS_NOTHING.items():
            types_that_read = [kind for kind, terms in TERMS_READ.items() if column in terms]
            is_given = flags_of(pc.not_equal(table[column], nothing))
            rows = table.filter(is_given & (positions_in(table["type"], types_that_read) < 0))
            shares = self._basket.identities.shares_acted_on(rows["id"], days_of(rows["date"]))
            for row, share in zip(rows.to_pylist(), shares.tolist(), strict=True):
                given = f"{row[column]:g}" if isinstance(row[column], float) else row[column]
                text = f"has a {row['type']} on {row['date']} whose {column} ({given}) is ignored"
                yield _Remark(self._basket.position(row["date"]), share, Check.ODD_TERMS, text)

    def _ids_taken_over(self) -> Iterator[_Remark]:
        """Two members under one id are most likely one company, held twice."""
        for handover in self._basket.identities.handovers:
            if handover.displaced >= 0 and np.isnat(self._market.events.final_day[handover.displaced]):
                text = (
                    f"is held, but has no prices from {handover.day} on, when another share is renamed to "
                    f"{handover.id}. If the two merged, record a merger instead"
                )
                yield _Remark(self._basket.position(handover.day), handover.displaced, Check.MISTAKE, text)

    def _note_missing_terms(self, period: Period) -> None:
        snapshots = self._possible_snapshots
        for day in snapshots[(snapshots > period.days[0]) & (snapshots <= period.days[-1])]:
            shares = period.opening.shares
            for share in shares[self._gone_from_snapshot(shares, day)].tolist():
                text = f"is missing from the rows of {day} in equities, which list the other members"
                self._warn(self._basket.position(day), share, "equities", Check.MISSING_TERMS, text)

    def _gone_from_snapshot(self, shares: Integers, day: np.datetime64) -> Flags:
        """Those that were in the snapshot before, and have had no event that explains their absence."""
        listings = self._market.listings
        is_present = listings.stated_on[listings.rows_or_first(shares, np.array([day]))] == day
        enough = max(_FEWEST_IN_A_SNAPSHOT, _FULL_SNAPSHOT * len(shares))
        if is_present.all() or is_present.sum() < enough:
            return np.zeros(len(shares), np.bool_)
        stated_before = listings.stated_on[listings.rows_or_first(shares, np.array([day - DAY]))]
        snapshot_before = np.sort(stated_before[is_present])[is_present.sum() // 2]
        has_event = self._market.events.dated.last(shares, np.array([day])) >= 0
        return np.asarray(~is_present & (stated_before >= snapshot_before) & ~has_event)

    def _note_idle_decisions(self) -> None:
        days = self._basket.days
        for decision in self._basket.params.decisions:
            position = self._basket.position(decision.date)
            if position == len(days):
                continue
            day: date = days[position].item()
            if decision in self._idle_fixes:
                message = f"{decision.describe()} names a share that is not held"
            elif decision.type == "skip_day" and day != decision.date:
                message = f"{decision.describe()} has no effect: that is no calculation day"
            else:
                continue
            self._notes.warn(day, message, table="decisions", id=decision.id, check=Check.IDLE_DECISION)
