"""Section 5: from adjusted component values to weights. Arrays are by day and component."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from indexfarm.conventions.arrays import Days, Flags, Floats
from indexfarm.methods.allocation.components import Component
from indexfarm.methods.allocation.definition import Averages, BaseRules, MeanReversion
from indexfarm.methods.dated import by_day
from indexfarm.methods.strategy.statistics import row_sums, trailing_sums

_ROUNDING_NOISE = 1e-12
"""Caps times floors give moves of exactly the threshold, which the last bit must not decide."""


@dataclass(frozen=True, eq=False)
class Signals:
    trend_ratio: Floats
    mean_reversion_ratio: Floats
    """NaN under rules without mean reversion."""
    targets: Floats


def dated_signals(
    values: Floats, names: list[str], days: Days, eligible: Flags, rules: Mapping[date, BaseRules]
) -> Signals:
    """For `days`, the last rows of `values`, each under its own rules. The columns are those of `names`."""
    start = len(values) - len(days)
    found = {}
    for effective, in_force in rules.items():
        columns = [names.index(name) for name in sorted(in_force.components)]
        own = signals(values[:, columns], start, eligible[:, columns], in_force)
        found[effective] = Signals(
            _widened(own.trend_ratio, columns, len(names), np.nan),
            _widened(own.mean_reversion_ratio, columns, len(names), np.nan),
            _widened(own.targets, columns, len(names), 0.0),
        )
    each_day = partial(by_day, found, days)
    return Signals(
        each_day(lambda own: own.trend_ratio),
        each_day(lambda own: own.mean_reversion_ratio),
        each_day(lambda own: own.targets),
    )


def _widened(values: Floats, columns: list[int], width: int, elsewhere: float) -> Floats:
    wide = np.full((len(values), width), elsewhere)
    wide[:, columns] = values
    return wide


def signals(values: Floats, start: int, eligible: Flags, rules: BaseRules) -> Signals:
    """The signals from row `start` of `values` on. A component that is not `eligible` gets no weight."""
    components = [rules.components[name] for name in sorted(rules.components)]
    trend = average_ratio(values, rules.trend, rules.signal_lag, start)
    strength = trend_signal(trend, components)
    reversion = np.full_like(trend, np.nan)
    if rules.mean_reversion:
        reversion = average_ratio(values, rules.mean_reversion, rules.signal_lag, start)
        floors, caps = mean_reversion_bounds(reversion, components, rules.mean_reversion)
        strength = np.minimum(caps, np.maximum(floors, strength))
    # 5.5.1
    signal_weights = np.array([component.cap / 100 for component in components]) * strength * eligible
    return Signals(trend, reversion, target_weights(signal_weights, components, rules.asset_class_caps))


def average_ratio(values: Floats, averages: Averages, lag: int, start: int) -> Floats:
    """5.3.1 and 5.4.1: the short moving average over the long one."""
    short = moving_average(values, averages.short_window, lag)
    long = moving_average(values, averages.long_window, lag)
    return short[start:] / long[start:]


def moving_average(values: Floats, window: int, lag: int) -> Floats:
    """5.2: the mean of the `window` values that end `lag` days before each day."""
    return trailing_sums(values, window, lag) / window


def trend_signal(ratio: Floats, components: list[Component]) -> Floats:
    """5.4.2: 0 at the short trigger, 1 at the long trigger, and a straight line between."""
    short = np.array([component.short_trigger for component in components]) / 100
    long = np.array([component.long_trigger for component in components]) / 100
    return np.asarray(np.clip((ratio - short) / (long - short), 0.0, 1.0))


def mean_reversion_bounds(
    ratio: Floats, components: list[Component], rule: MeanReversion
) -> tuple[Floats, Floats]:
    """5.3.3 and 5.3.2: the floor and the cap of the signal. The last listed trigger passed counts."""
    floors = np.zeros_like(ratio)
    caps = np.ones_like(ratio)
    for column, component in enumerate(components):
        for trigger, floor in zip(component.oversold_triggers, rule.oversold_floors, strict=False):
            floors[ratio[:, column] < trigger / 100, column] = floor / 100
        for trigger, cap in zip(component.overbought_triggers, rule.overbought_caps, strict=False):
            caps[ratio[:, column] > trigger / 100, column] = cap / 100
    return floors, caps


def target_weights(
    signal_weights: Floats, components: list[Component], class_caps: dict[str, float]
) -> Floats:
    """5.5.2: each asset class is scaled down to its cap."""
    targets = signal_weights.copy()
    for name, cap in class_caps.items():
        members = [column for column, component in enumerate(components) if component.asset_class == name]
        if members:
            targets[:, members] = scaled_down(signal_weights[:, members], cap / 100)
    return targets


def scaled_down(weights: Floats, limit: float | Floats) -> Floats:
    """5.5.2 and 5.5.4: where a day's weights add up to more than the limit, they share it in proportion."""
    totals = row_sums(weights)[:, None]
    return np.asarray(np.divide(limit * weights, totals, out=weights.copy(), where=totals > limit))


def rebalancing_days(targets: Floats, eligible: Flags, thresholds: Floats) -> Flags:
    """5.5.3: the first day, and each whose targets are more than the threshold from those last implemented.

    A component that was removed by a decision or a change is sold whatever the threshold.
    """
    rebalanced = np.zeros(len(targets), bool)
    implemented = targets[0].tolist()
    rebalanced[0] = True
    for row, (wanted, allowed) in enumerate(zip(targets.tolist(), eligible.tolist(), strict=True)):
        distance = math.fsum(abs(new - old) for new, old in zip(wanted, implemented, strict=True))
        barred = not all(allowed) and any(
            old and not may for old, may in zip(implemented, allowed, strict=True)
        )
        if distance > thresholds[row] + _ROUNDING_NOISE or barred:
            rebalanced[row] = True
            implemented = wanted
    return rebalanced
