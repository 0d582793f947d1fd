"""Sections 4.1 to 4.3: the base index."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, as_date, as_day, days_of, floats_of
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.spans import DAY
from indexfarm.methods.allocation.definition import BaseRules
from indexfarm.methods.allocation.params import BASE_STATE, BaseIndexParams
from indexfarm.methods.allocation.rolls import warn_of_missing_rolls
from indexfarm.methods.allocation.schedule import ComponentTenure
from indexfarm.methods.allocation.signals import Signals, dated_signals, rebalancing_days, scaled_down
from indexfarm.methods.dated import by_day
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import bridged
from indexfarm.methods.strategy.statistics import row_sums
from indexfarm.methods.strategy.tenures import ONE_DAY

START_LEVEL = 1000


@dataclass(frozen=True, eq=False)
class Costs:
    """By day and component, as fractions."""

    transaction: Floats
    """TC in force on the day."""
    holding: Floats
    """HF x D / 365, summed up from the first day, each day at the fee then in force."""
    rolling: Floats
    """2 x N x TC, summed up likewise."""


@dataclass(frozen=True, eq=False)
class BaseIndex:
    """Rows are the days from the base index's start. Columns are the components, in the order of `names`.

    After a checkpoint, they are its first day and the later ones, led by the rebalancing day before those.
    """

    names: list[str]
    days: Days
    values: Floats
    fx: Floats
    costs: Costs
    signals: Signals
    rebalanced: Flags
    weights: Floats
    """W as last implemented, after the day's close."""
    since: Integers
    """The row of the rebalancing day before each day."""
    notes: Notes
    first_growth: float
    """From the base index's start to the first row."""

    @cached_property
    def weights_in(self) -> Floats:
        return self.weights[self.since]

    @property
    def gains(self) -> Floats:
        """4.2: W x FX(t) / FX(Reb) x (AIC(t) / AIC(Reb) - 1)."""
        return self._converted_weights * (self.values / self.values[self.since] - 1)

    @property
    def _converted_weights(self) -> Floats:
        return self.weights_in * self.fx / self.fx[self.since]

    def accrued(self, running_cost: Floats) -> Floats:
        """4.2: W x the holding fees or roll costs since the rebalancing day."""
        return self.weights_in * (running_cost - running_cost[self.since])

    @property
    def performance(self) -> Floats:
        """4.2: BasePerf."""
        return row_sums(self.gains - self.accrued(self.costs.holding) - self.accrued(self.costs.rolling))

    @property
    def rebalancing_cost(self) -> Floats:
        """4.3: RC = the sum of TC x |new W - old W|."""
        return row_sums(self.costs.transaction * np.abs(self.weights - self.weights_in))

    @cached_property
    def _growth(self) -> Floats:
        return bridged("The base index", self.days, 1 + self.performance - self.rebalancing_cost, self.notes)

    @cached_property
    def _growth_to_rebalance(self) -> Floats:
        later = np.where(self.rebalanced, self._growth, 1.0)[1:]
        return np.cumprod(np.append(self.first_growth, later), dtype=np.float64)

    @cached_property
    def levels(self) -> Floats:
        """4.1: BaseIndex(t) = BaseIndex(Reb) x (1 + BasePerf - RC)."""
        at_rebalance = START_LEVEL * self._growth_to_rebalance
        return np.where(self.rebalanced, at_rebalance, at_rebalance * self._growth)

    def state(self, first: date) -> pa.Table:
        """By component, the rebalancing day before `first`, and the costs up to `first`. Empty if none is."""
        row = int(self.days.searchsorted(as_day(first)))
        rebalance = self.since[row]
        columns = {
            "day": self.days[rebalance].repeat(len(self.names)),
            "growth": self._growth_to_rebalance[rebalance].repeat(len(self.names)),
            "target": self.signals.targets[rebalance],
            "value": self.values[rebalance],
            "fx": self.fx[rebalance],
            "holding": self.costs.holding[rebalance],
            "rolling": self.costs.rolling[rebalance],
            "first holding": self.costs.holding[row],
            "first rolling": self.costs.rolling[row],
        }
        return pa.table(columns).slice(0, None if row else 0)

    @property
    def drifted_weights(self) -> Floats:
        """What each holding is worth after the close, as a part of the base index."""
        worth = self._converted_weights * self.values / self.values[self.since]
        drifted = worth * (self.levels[self.since] / self.levels)[:, None]
        return np.where(self.rebalanced[:, None], self.weights, drifted)


def base_index(work: Work) -> BaseIndex:
    dated = sorted(work.settings.items())
    rules = {date.fromisoformat(day): BaseRules.model_validate(keys) for day, keys in dated}
    params = BaseIndexParams.of(work)
    notes = Notes(params.stale_after_days, params.limits)
    names = sorted({name for in_force in rules.values() for name in in_force.components})
    all_days = days_of(work.table("days")["date"])
    table = work.table("values")
    values = np.column_stack([floats_of(table[name]) for name in names])
    start = int(np.searchsorted(all_days, as_day(params.first)))
    days = all_days[start:]

    found = dated_signals(values, names, days, _eligible(params.tenures, names, days), rules)
    state = work.table(BASE_STATE) if work.has(BASE_STATE) else None
    lead = int(bool(state))

    def led_by(name: str, rows: Floats) -> Floats:
        """Nothing asks for the first row's other figures."""
        if not state:
            return rows
        return np.vstack([floats_of(state[name]) if name else np.zeros(len(names)), rows])

    daily = _daily_costs(work, names, params, days, notes)
    if state:
        daily.holding[0], daily.rolling[0] = (
            floats_of(state[f"first {name}"]) for name in ("holding", "rolling")
        )
        days = np.append(days_of(state["day"])[0], days)
    costs = Costs(
        led_by("", daily.transaction),
        led_by("holding", np.cumsum(daily.holding, axis=0)),
        led_by("rolling", np.cumsum(daily.rolling, axis=0)),
    )
    found = Signals(
        led_by("", found.trend_ratio), led_by("", found.mean_reversion_ratio), led_by("target", found.targets)
    )
    thresholds = by_day(rules, days, lambda in_force: in_force.rebalance_threshold / 100)
    limits = by_day(rules, days, lambda in_force: in_force.max_allocation / 100)
    rebalanced = rebalancing_days(found.targets, _eligible(params.tenures, names, days), thresholds)
    latest = np.maximum.accumulate(np.where(rebalanced, np.arange(len(days)), 0))
    weights = scaled_down(found.targets, limits[:, None])[latest]
    since = np.append(0, latest[:-1])

    held = (weights > 0) | (weights[since] > 0)
    fx = led_by("fx", _exchange_rates(work, params, names, days[lead:], held[lead:], notes))
    values = led_by("value", values[start:])
    first_growth = state["growth"][0].as_py() if state else 1.0
    return BaseIndex(names, days, values, fx, costs, found, rebalanced, weights, since, notes, first_growth)


def _eligible(tenures: list[ComponentTenure], names: list[str], days: Days) -> Flags:
    """Whether each component may be held after each day's close."""
    eligible = np.zeros((len(days), len(names)), bool)
    for tenure in tenures:
        eligible[:, names.index(tenure.component)] |= tenure.covers(days + DAY)
    return eligible


def _exchange_rates(
    work: Work, params: BaseIndexParams, names: list[str], days: Days, held: Flags, notes: Notes
) -> Floats:
    """Index currency per unit of each component's on the days it is held, and 1 on the others."""
    fx = np.ones(held.shape)
    if not work.has("fx"):
        return fx
    table = work.prepared("fx", FxTable)
    foreign = {tenure.currency for tenure in params.tenures} - {params.currency}
    for currency in sorted(foreign):
        columns = sorted({names.index(t.component) for t in params.tenures if t.currency == currency})
        rows = np.flatnonzero(held[:, columns].any(axis=1))
        rates = notes.fx(table, currency, params.currency, days[rows])
        fx[rows[:, None], columns] = rates[:, None]
    return fx


def _daily_costs(work: Work, names: list[str], params: BaseIndexParams, days: Days, notes: Notes) -> Costs:
    """Not yet summed up. 4.2: a switch date's rolls and trades are at the new cost, its fee at the old."""
    listed = work.table("roll_dates").to_pylist()
    shape = (len(days), len(names))
    costs = Costs(transaction=np.zeros(shape), holding=np.zeros(shape), rolling=np.zeros(shape))
    notes.use("roll_dates", [tenure.id for tenure in params.tenures])
    for tenure, derived in zip(params.tenures, params.derived_roll_dates, strict=True):
        own = [row["date"] for row in listed if row["id"] == tenure.id]
        if tenure.contract and derived is None:
            warn_of_missing_rolls(tenure, tenure.contract, own, days, notes)
        rolls = np.array(own if derived is None else derived, "datetime64[D]")
        column = names.index(tenure.component)
        costs.transaction[days >= as_day(tenure.first), column] = tenure.transaction_cost / 100
        costs.holding[:, column] += holding_fees(_as_accrued(tenure, params.tenures, days), days)
        costs.rolling[:, column] += roll_costs(tenure, rolls, days)
    return costs


def _as_accrued(tenure: ComponentTenure, tenures: list[ComponentTenure], days: Days) -> ComponentTenure:
    """A dated change of a fee applies to its first day's return, and so from the close before."""

    def close_before(day: date) -> date:
        return as_date(days[max(int(np.searchsorted(days, as_day(day))) - 1, 0)])

    span = {}
    if tenure.continues:
        span["first"] = close_before(tenure.first)
    for later in tenures:
        if later.continues and later.component == tenure.component and later.first - ONE_DAY == tenure.last:
            span["last"] = close_before(later.first) - ONE_DAY
    return tenure.model_copy(update=span)


def holding_fees(tenure: ComponentTenure, days: Days) -> Floats:
    """4.2: HF x D / 365, for the tenure's calendar days since the day before each."""
    since = max(as_day(tenure.first), days[0])
    until = np.minimum(days, as_day(tenure.last) + DAY)
    held_for = np.maximum((until - since).astype(float), 0)
    return np.asarray(tenure.holding_fee / 100 * np.diff(held_for, prepend=0) / tenure.fee_days_per_year)


def roll_costs(tenure: ComponentTenure, rolls: Days, days: Days) -> Floats:
    """4.2: 2 x N x TC, for the tenure's N rolls after the day before each, and up to it."""
    charged = np.sort(rolls[tenure.covers(rolls) & (rolls > days[0])])
    count = np.searchsorted(charged, days, side="right")
    return np.asarray(2 * np.diff(count, prepend=0) * (tenure.transaction_cost / 100))


def calculate_base(work: Work) -> dict[str, pa.Table]:
    """Needs `days`, `values`, roll_dates and perhaps fx. Sets `base`, the weights, notes and its state."""
    base = work.once(base_index)
    kept = BaseIndexParams.of(work).kept
    daily = {
        "date": base.days,
        "level": base.levels,
        "rebalanced": base.rebalanced,
        "transaction_cost": row_sums(base.weights_in * base.costs.transaction),
    }
    return {
        "base": pa.table(daily),
        "weights": pa.table(dict(zip(base.names, base.weights.T, strict=True))),
        "drifted_weights": pa.table(dict(zip(base.names, base.drifted_weights.T, strict=True))),
        **({BASE_STATE: base.state(kept.first)} if kept else {}),
        **base.notes.tables(),
    }
