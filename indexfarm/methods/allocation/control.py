"""Section 3: the volatility control, the fee and the level."""

import math
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, add_months, as_day, days_of, floats_of
from indexfarm.conventions.history import NO_HISTORY, History
from indexfarm.methods.allocation.definition import AllocationDefinition, VolatilityControl
from indexfarm.methods.allocation.params import LEVELS_STATE
from indexfarm.methods.carrying_on import state_of
from indexfarm.methods.dated import by_day, rules_by_date, rules_of_days
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import note_no_level
from indexfarm.methods.strategy.statistics import realised_volatility

_BUDGET_MONTHS = 12


@dataclass(eq=False)
class Controlled:
    """One entry for each day from the index's start date or a checkpoint: row `start` of the base index."""

    start: int
    days: Days
    base_levels: Floats
    base_growth: Floats
    transaction_costs: Floats
    """Of trading the whole base index, at the weights held coming into the day."""
    volatility: Floats
    fees: Floats
    notes: Notes
    earlier: History
    """The levels before a checkpoint, as far back as a return budget looks."""
    running_returns: list[float]
    """Those of the `earlier` days come first."""
    levels: list[float] = field(default_factory=list)
    exposures: list[float] = field(default_factory=list)
    targets: list[float] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)

    @property
    def with_earlier(self) -> History:
        return History(np.append(self.earlier.days, self.days), np.append(self.earlier.values, self.levels))


def level_growth(performance: float, cost: float, fee: float) -> float:
    """3.1: Index(t) / Index(t-1) = 1 + Perf_VC(t) - RC_VC(t) - CalcFee x D / 365."""
    return 1 + performance - cost - fee


def accrued_fees(days: Days, index: AllocationDefinition) -> Floats:
    """3.1: CalcFee x D / 365, where D is the calendar days since the calculation day before."""
    elapsed: Floats = np.append(0, np.diff(days).astype(float))
    return index.fee / 100 * elapsed / index.fee_days_per_year


def exposed_performance(exposure_before: float, base_growth: float) -> float:
    """3.2: Perf_VC(t) = W_VC(t-1) x (BaseIndex(t) / BaseIndex(t-1) - 1)."""
    return exposure_before * (base_growth - 1)


def exposure_change_cost(exposure: float, exposure_before: float, transaction_cost: float) -> float:
    """3.3: RC_VC(t) = |W_VC(t) - W_VC(t-1)| x the sum of W x TC over the components."""
    return transaction_cost * abs(exposure - exposure_before)


def next_exposure(
    target: float, volatility: float, previous: float | None, control: VolatilityControl
) -> float:
    """3.4: the target over the volatility, if that reaches the maximum or has moved by the threshold."""
    maximum = control.max_exposure / 100
    wanted = target / volatility if volatility > 0 else math.inf
    if wanted >= maximum:
        return maximum
    if previous is None or abs(wanted - previous) >= control.threshold / 100:
        return wanted
    # A dated change may have lowered the maximum.
    return min(previous, maximum)


def target_volatility(running_returns: list[float], control: VolatilityControl) -> float:
    """3.5: for the day after `running_returns`. It falls to the minimum as the return budget is used up."""
    highest = control.target / 100
    budget = control.budget
    if budget is None:
        return highest
    # 3.6: up to the start date the running performance is zero.
    earned = running_returns[-budget.lag] if len(running_returns) >= budget.lag else 0.0
    lowest = budget.min_target / 100
    used = (100 * earned - budget.low) / (budget.high - budget.low)
    return max(lowest, min(highest, highest - used * (highest - lowest)))


def budget_starts(days: Days, control: VolatilityControl | None) -> list[int]:
    """3.6: the calculation day on or before the day a year earlier, or the first."""
    months = control.budget.months if control and control.budget else _BUDGET_MONTHS
    on_or_before = np.searchsorted(days, add_months(days, -months), side="right") - 1
    return list(np.maximum(on_or_before, 0).tolist())


def controlled_index(work: Work) -> Controlled:
    """Day by day, since each target volatility depends on the levels before it."""
    index = AllocationDefinition.from_dated_settings(work.settings)
    state = state_of(work)
    path = _empty_path(work, index, state["date"] if state else index.start_date)
    rules = rules_by_date(index)
    days = np.append(path.earlier.days, path.days)
    levels = path.earlier.values.tolist()
    year_ago = by_day(rules, days, lambda own: budget_starts(days, own.volatility_control))
    for t, in_force in enumerate(rules_of_days(rules, path.days)):
        _add_exposure(path, t, in_force.volatility_control)
        _add_level(path, t, index)
        if state and t == 0:
            path.exposures[0], path.levels[0] = state["exposure"], state["level"]
        levels.append(path.levels[t])
        path.running_returns.append(levels[-1] / levels[year_ago[len(levels) - 1]] - 1)
    return path


def levels_state(path: Controlled, t: int, index: AllocationDefinition) -> pa.Table:
    """The days before that one which a return budget can look back to."""
    history = path.with_earlier
    stop = len(path.earlier.days) + t
    controls = [version.rules.volatility_control for version in index.rule_versions()]
    lags = [control.budget.lag for control in controls if control and control.budget]
    first = stop
    if lags:
        starts = (budget_starts(history.days, control)[stop] for control in controls)
        first = max(min(stop - max(lags), *starts), 0)
    rows = slice(first, stop)
    returns = np.array(path.running_returns[rows])
    return pa.table({"date": history.days[rows], "level": history.values[rows], "running_return": returns})


def _empty_path(work: Work, index: AllocationDefinition, first: date) -> Controlled:
    earlier, running_returns = NO_HISTORY, []
    if work.has(LEVELS_STATE):
        given = work.table(LEVELS_STATE)
        earlier = History(days_of(given["date"]), floats_of(given["level"]))
        running_returns = given["running_return"].to_pylist()
    base = work.table("base")
    days = days_of(base["date"])
    levels = floats_of(base["level"])
    growth = np.append(1, levels[1:] / levels[:-1])
    start = int(np.searchsorted(days, as_day(first)))
    rules = rules_by_date(index)
    return Controlled(
        start=start,
        days=days[start:],
        base_levels=levels[start:],
        base_growth=growth[start:],
        transaction_costs=floats_of(base["transaction_cost"])[start:],
        volatility=by_day(rules, days, lambda own: realised_volatility(growth, own.volatility))[start:],
        fees=by_day(rules, days[start:], lambda own: accrued_fees(days[start:], own)),
        notes=Notes.of(index),
        earlier=earlier,
        running_returns=running_returns,
    )


def _add_exposure(path: Controlled, t: int, control: VolatilityControl | None) -> None:
    if control is None:
        path.targets.append(math.nan)
        path.exposures.append(1.0)
        return
    target = target_volatility(path.running_returns, control)
    previous = path.exposures[t - 1] if t else None
    path.targets.append(target)
    path.exposures.append(next_exposure(target, path.volatility.item(t), previous, control))


def _add_level(path: Controlled, t: int, index: AllocationDefinition) -> None:
    if t == 0:
        path.costs.append(0.0)
        path.levels.append(index.base_level)
        return
    held = path.exposures[t - 1]
    performance = exposed_performance(held, path.base_growth.item(t))
    cost = exposure_change_cost(path.exposures[t], held, path.transaction_costs.item(t))
    growth = level_growth(performance, cost, path.fees.item(t))
    if not growth > 0:
        # As `bridged` does.
        note_no_level(f"The level of {index.id}", path.days[t], growth, path.notes)
        growth = 1.0
    path.costs.append(cost)
    path.levels.append(path.levels[t - 1] * growth)
