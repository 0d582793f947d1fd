"""The tables of an equity index: levels, compositions, currency weights and notes."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers
from indexfarm.methods.equity.basket import Basket, Period
from indexfarm.methods.results import levels_table
from indexfarm.methods.steps import Work


def calculate(work: Work) -> dict[str, pa.Table]:
    basket = Basket(work)
    days = basket.days
    currencies = basket.listings.currencies
    levels = np.empty(len(days))
    exposure = np.empty((len(days), len(currencies)))
    compositions = []
    log = _Log(basket)
    for period in basket.periods():
        rows = slice(period.start, period.start + len(period.levels))
        levels[rows] = period.levels
        exposure[rows] = _currency_weights(period, len(currencies))
        if period.opening.is_new:
            held = holding_table(basket, period, period.start)
            compositions.append(held.add_column(0, "date", pa.array(days[period.start].repeat(len(held)))))
        log.add(period)
    log.finish(work)
    day, currency = np.nonzero(exposure)
    return basket.notes.tables() | {
        "levels": levels_table(basket.index, days, levels, basket.decisions),
        "composition": pa.concat_tables(compositions),
        "currency_weights": pa.table(
            {
                "date": days[day],
                "currency": pa.array(currencies).take(currency),
                "weight": exposure[day, currency],
            }
        ),
    }


def holding_table(basket: Basket, period: Period, position: int) -> pa.Table:
    held = period.holding(position)
    row = position - period.start
    return pa.table(
        {
            "id": basket.listings.ids.take(held.shares),
            "weight": held.weights,
            "shares": held.counts,
            "price": period.quotes.prices[row].copy(),
            "currency": pa.array(basket.listings.currencies).take(period.quotes.currency[row]),
        }
    )


def period_after(basket: Basket, position: int) -> Period:
    """The period that holds after the close at this position."""
    for period in basket.periods():
        if period.start <= position:
            found = period
    return found


def _currency_weights(period: Period, currencies: int) -> Floats:
    weights = period.values / period.levels[:, None]
    weights[0] = period.opening.weights
    cells = np.arange(len(weights))[:, None] * currencies + period.quotes.currency
    sums = np.bincount(cells.reshape(-1), weights.reshape(-1), len(weights) * currencies)
    return sums.astype(np.float64).reshape(-1, currencies)


class _Log:
    """Writes the notes on the members: carried prices, events, and decisions that had no effect."""

    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        self._notes = basket.notes
        self._names = basket.listings.names
        self._carried: list[tuple[Integers, Integers, Integers]] = []
        self._idle_fixes = {d: basket.position(d.date) for d in basket.decisions if d.type == "fix_price"}

    def add(self, period: Period) -> None:
        basket = self._basket
        shares = period.opening.shares
        days = basket.days[period.start : period.start + len(period.levels)]
        events = basket.market.events
        actions = basket.market.actions
        # After an event, the rule sets the price, and one warning says so.
        ordinary = ~(events.frozen(shares, days[:, None]) | (events.insolvent_on[shares] <= days[:, None]))
        row, column = np.nonzero(ordinary & (period.quotes.dated < days[:, None]))
        self._carried.append(
            (shares[column], period.start + row, period.quotes.dated[row, column].view(np.int64))
        )
        for row, column in zip(*np.nonzero(ordinary & (period.quotes.prices == 0)), strict=True):
            self._warn(days[row], shares[column], "equity_prices", "has a price of zero, but no insolvency")
        for share in shares[events.day[shares] <= days[-1]]:
            self._note_event(days[days.searchsorted(events.day[share])], share)
        for action in actions.worthless_rights(period.actions, period.factors):
            day = days[days.searchsorted(actions.dated.days[action])]
            text = "has a rights issue above its last close, which lowers its share count"
            self._warn(day, actions.dated.codes[action], "corporate_actions", text)
        for fix, position in list(self._idle_fixes.items()):
            if 0 <= position - period.start < len(days) and any(self._names[s] == fix.id for s in shares):
                del self._idle_fixes[fix]

    def _note_event(self, day: np.datetime64, share: int) -> None:
        events = self._basket.market.events
        rule = (
            "that day's price stays up to the rebalance that follows it"
            if np.isnat(events.insolvent_on[share])
            else "a day without a price counts zero"
        )
        self._warn(day, share, "corporate_actions", f"is held after its {events.describe(share)}: {rule}")

    def _warn(self, day: np.datetime64, share: int, table: str, text: str) -> None:
        self._notes.warn(day, f"{self._names[share]} {text}", table=table, id=self._names[share])

    def finish(self, work: Work) -> None:
        self._basket.conversion.write_notes()
        self._note_carried_prices()
        self._note_idle_decisions()
        self._take_over_selection_notes(work)

    def _note_carried_prices(self) -> None:
        days = self._basket.days
        shares, positions, dated = (np.concatenate(parts) for parts in zip(*self._carried, strict=True))
        order = np.argsort(shares)
        distinct, starts = np.unique(shares[order], return_index=True)
        for share, cells in zip(distinct, np.split(order, starts[1:]), strict=False):
            self._notes.check(
                "equity_prices", self._names[share], days[positions[cells]], dated[cells].view(days.dtype)
            )

    def _note_idle_decisions(self) -> None:
        basket = self._basket
        for decision in basket.decisions:
            position = basket.position(decision.date)
            if position == len(basket.days):
                continue
            day = basket.days[position]
            what = decision.describe()
            if decision in self._idle_fixes:
                self._notes.warn(
                    day, f"{what} names a share that is not held", table="decisions", id=decision.id
                )
            elif decision.type == "skip_day" and day.item() != decision.date:
                self._notes.warn(day, f"{what} has no effect: that is no calculation day", table="decisions")

    def _take_over_selection_notes(self, work: Work) -> None:
        """They are dated the Adjustment Day, whose run is the first to use the selection."""
        adjustment_days = {rebalance.selection_day: rebalance.day for rebalance in self._basket.rebalances}
        for note in work.table("universe notes").to_pylist():
            write = self._notes.warn if note["kind"] == "warning" else self._notes.note_carried
            message = f"Selection of {note['date']}: {note['message']}"
            write(adjustment_days[note["date"]], message, table=note["table"], id=note["id"])
        self._notes.use("fx", work.table("universe uses")["id"].to_pylist())
