"""Section 3: the volatility control, the fee and the level."""

import math
from dataclasses import dataclass, field

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, add_months, as_day, days_of, floats_of
from indexfarm.errors import CalculationError
from indexfarm.methods.allocation.definition import AllocationDefinition, VolatilityControl
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.statistics import realised_volatility


@dataclass(eq=False)
class Controlled:
    """One entry for each day from the index's start date, which is row `start` of the base index."""

    start: int
    days: Days
    base_levels: Floats
    volatility: Floats
    fees: Floats
    levels: list[float] = field(default_factory=list)
    exposures: list[float] = field(default_factory=list)
    targets: list[float] = field(default_factory=list)
    running_returns: list[float] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)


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


def next_exposure(
    target: float, volatility: float, previous: float | None, control: VolatilityControl
) -> float:
    """3.4: the target over the volatility, if that reaches the maximum or has moved by the threshold."""
    wanted = target / volatility if volatility > 0 else math.inf
    if wanted >= control.max_exposure / 100:
        return control.max_exposure / 100
    return wanted if previous is None or abs(wanted - previous) >= control.threshold / 100 else previous


def budget_starts(days: Days, months: int) -> list[int]:
    """3.6: the calculation day on or before the day a year earlier, or the first."""
    return list(np.maximum(np.searchsorted(days, add_months(days, -months), side="right") - 1, 0).tolist())


def controlled_index(work: Work, index: AllocationDefinition) -> Controlled:
    base = work.table("base")
    control = index.volatility_control
    all_days = days_of(base["date"])
    base_levels = floats_of(base["level"])
    growth = np.append(1, base_levels[1:] / base_levels[:-1])
    start = int(np.searchsorted(all_days, as_day(index.start_date)))
    days = all_days[start:]
    fees = index.fee / 100 * np.append(0, np.diff(days).astype(float)) / index.fee_days_per_year
    path = Controlled(
        start, days, base_levels[start:], realised_volatility(growth, index.volatility)[start:], fees
    )
    year_ago = budget_starts(days, control.budget.months if control and control.budget else 12)
    columns = growth[start:], floats_of(base["transaction_cost"])[start:], path.volatility, fees
    level = index.base_level
    held = None
    for t, (grown, transaction_cost, volatility, fee) in enumerate(
        zip(*(c.tolist() for c in columns), strict=True)
    ):
        exposure = 1.0
        cost = 0.0
        if control:
            path.targets.append(target_volatility(path.running_returns, control))
            exposure = next_exposure(path.targets[t], volatility, held, control)
        if held is not None:
            cost = transaction_cost * abs(exposure - held)  # 3.3
            level *= 1 + held * (grown - 1) - cost - fee  # 3.1 and 3.2
        if not level > 0:
            raise CalculationError(f"The level of {index.id} on {days[t]} would be {level}.")
        held = exposure
        path.levels.append(level)
        path.exposures.append(exposure)
        path.costs.append(cost)
        path.running_returns.append(level / path.levels[year_ago[t]] - 1)
    return path
