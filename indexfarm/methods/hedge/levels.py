"""The hedged level, after section 4.1 of the guideline."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.rates import DailyRates, calculation_days
from indexfarm.methods.hedge.underlying import Underlying, Weights
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import levels_table, skipped_days
from indexfarm.methods.schedule import ScheduleRules, scheduled_days
from indexfarm.methods.steps import Work


def interpolated_forward(spot: Floats, forward: Floats, elapsed: Integers, length: Integers) -> Floats:
    """4.1: IF = S + (F - S) x (D - d) / D."""
    return spot + (forward - spot) * (length - elapsed) / length


def hedge_impact(weight: Floats, selection_spot: Floats, sold_at: Floats, interpolated: Floats) -> Floats:
    """4.1: W x S(ST) x (1 / F(RT) - 1 / IF(t)), one currency's part of HIM before the adjustment factor.

    The guideline prints F(t) for F(RT), which would hedge nothing.
    """
    return weight * selection_spot * (1 / sold_at - 1 / interpolated)


def hedged_level(last_level: float, underlying_return: Floats, factor: float, impact: Floats) -> Floats:
    """4.1: HI(t) = HI(RT) x (1 + (UI(t) / UI(RT) - 1) + HIM(t))."""
    return last_level * (1 + underlying_return + factor * impact)


class Periods:
    """The days, cut at the start date and the month ends. Rebalances are given as positions in `days`."""

    def __init__(self, days: Days, calendar: Calendar, selection_lag: int) -> None:
        ends = np.union1d(days[:1], scheduled_days(ScheduleRules(), calendar, days[0], days[-1]))
        self.rebalances = np.searchsorted(days, ends[ends <= days[-1]])
        self.selections = np.maximum(self.rebalances - selection_lag, 0)
        self.of_day = np.maximum(np.searchsorted(self.rebalances, np.arange(len(days))) - 1, 0)
        """The last rebalance before each day. The start date counts to the first."""
        self.elapsed = (days - ends[self.of_day]).astype(np.int64)
        self.length = np.append(np.diff(ends).astype(np.int64), 0)[self.of_day]


class Hedge:
    """The whole history of a hedged index, before it is scaled to the base date."""

    def __init__(self, work: Work) -> None:
        self.index = index = HedgeDefinition.model_validate(work.settings)
        self.days = days = calculation_days(work)
        self.decisions = decisions_from_json(work.params["decisions"])
        self.notes = Notes(index.stale_after_days)
        self.periods = periods = Periods(
            days, Calendar.from_json(work.params["calendar"]), index.selection_lag
        )
        self.rates = DailyRates(work, index.currency, days, self.notes)
        self.underlying = Underlying(work, index, days, self.decisions, self.notes)
        self.underlying_levels, self.underlying_dates = self.underlying.levels(self.rates)
        self.selected = self.underlying.weights(periods.rebalances, periods.selections)
        currencies = sorted(set().union(*(weights for weights, _ in self.selected)))
        self.impacts = {name: self._impact(name) for name in currencies if index.hedged_part(name)}
        self.levels, self.factors = self._chain()

    def _impact(self, currency: str) -> Floats:
        """Rates are asked for only on the days that the currency is hedged."""
        periods = self.periods
        rates = self.rates
        weights = np.array([weights.get(currency, 0.0) for weights, _ in self.selected])
        held = 1 + np.flatnonzero(weights[periods.of_day[1:]])
        period = periods.of_day[held]
        used, place = np.unique(period, return_inverse=True)
        impact = np.zeros(len(self.days))
        impact[held] = hedge_impact(
            weights[period] * self.index.hedged_part(currency),
            rates.on("spot", currency, periods.selections[used])[place],
            rates.on("forward_1m", currency, periods.rebalances[used])[place],
            self.interpolated(currency, held),
        )
        return impact

    def interpolated(self, currency: str, positions: Integers) -> Floats:
        elapsed = self.periods.elapsed[positions]
        length = self.periods.length[positions]
        spots = self.rates.on("spot", currency, positions)
        # On the day that the contract expires, it is worth the spot whatever the forward.
        forwards = spots.copy()
        running = elapsed < length
        forwards[running] = self.rates.on("forward_1m", currency, positions[running])
        return interpolated_forward(spots, forwards, elapsed, length)

    def _chain(self) -> tuple[Floats, list[float]]:
        """The levels, and each rebalance's adjustment factor AF = HI(RT - 1) / HI(RT), at first 1."""
        impact = sum(self.impacts.values(), np.zeros(len(self.days)))
        levels = np.full(len(self.days), self.index.base_level)
        factors = []
        starts = self.periods.rebalances.tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.days) - 1], strict=True):
            factors.append(float(levels[max(start - self.index.adjustment_factor_lag, 0)] / levels[start]))
            month = slice(start + 1, stop + 1)
            underlying_return = self.underlying_levels[month] / self.underlying_levels[start] - 1
            levels[month] = hedged_level(levels[start], underlying_return, factors[-1], impact[month])
        return levels, factors

    def exposure(self, weights: Weights) -> Weights:
        """The currency weights that are left once the hedge is in place."""
        left = {name: weight * (1 - self.index.hedged_part(name)) for name, weight in weights.items()}
        foreign = {name: weight for name, weight in left.items() if weight and name != self.index.currency}
        return foreign | {self.index.currency: 1 - sum(foreign.values())}


def calculate(work: Work) -> dict[str, pa.Table]:
    hedge = Hedge(work)
    index = hedge.index
    days = hedge.days
    notes = hedge.notes
    for day in np.setdiff1d(skipped_days(hedge.decisions), days):
        notes.warn(
            day, f"The decision to skip {day} has no effect: it is no calculation day", table="decisions"
        )
    # A day that the underlying skipped is skipped here too, unless its level was fixed by decision.
    disrupted = np.isin(days, np.array(work.params["underlying_skipped"], dtype=days.dtype))
    unquoted = (hedge.underlying_dates < days) & (disrupted | (index.unquoted_days == "skip"))
    shown = ~unquoted & ~np.isin(days, skipped_days(hedge.decisions))
    outside = [source.id for source in hedge.underlying.sources if not source.in_farm]
    notes.use("series", outside)
    notes.use("currency_weights", outside)
    rebalance_days = days[hedge.periods.rebalances]
    weights = [weights for weights, _ in hedge.selected]
    tables = {
        "levels": levels_table(index, days, hedge.levels).filter(shown),
        "composition": _weights_table(rebalance_days, weights, "id"),
    }
    if index.hedge_ratio != 100 or index.currency_hedge_ratios:
        tables["currency_weights"] = _weights_table(
            rebalance_days, list(map(hedge.exposure, weights)), "currency"
        )
    analytics = hedge.underlying.analytics(days[shown], hedge.rates)
    return tables | notes.tables() | ({} if analytics is None else {"analytics": analytics})


def _weights_table(days: Days, sets: list[Weights], name_column: str) -> pa.Table:
    return pa.table(
        {
            "date": np.repeat(days, [len(weights) for weights in sets]),
            name_column: pa.array([name for weights in sets for name in weights], pa.string()),
            "weight": pa.array([weight for weights in sets for weight in weights.values()], pa.float64()),
        }
    )
