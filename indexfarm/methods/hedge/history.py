"""A hedged index's days, from its start date or a checkpoint, before they are scaled to the base date."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, as_date, as_day, floats_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.carrying_on import state_of, state_table
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.dated import by_day
from indexfarm.methods.hedge import formulas
from indexfarm.methods.hedge.changes import rules_by_month
from indexfarm.methods.hedge.definition import LONGEST_LAG, HedgeDefinition
from indexfarm.methods.hedge.params import LEVELS_STATE, HedgeParams
from indexfarm.methods.hedge.periods import Periods, rebalance_days
from indexfarm.methods.hedge.rates import DailyRates
from indexfarm.methods.hedge.underlying import UNLINKED, Link, Underlying, Weights, quoted_days
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import base_scale
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import STATE, Work


class Hedge:
    """Needs the outputs of the rates step, and the underlying's tables. A position is a place in `days`."""

    def __init__(self, work: Work) -> None:
        self.index = HedgeDefinition.from_dated_settings(work.settings)
        self.params = HedgeParams.of(work)
        self.calendar = Calendar.from_json(self.params.calendar)
        self.notes = Notes.of(self.index)
        series = SeriesSet(work, self.params.end, self.params.decisions)
        self.days = self._business_days(series)
        state = state_of(work)
        self.first = int(self.days.searchsorted(as_day(state["date"]))) if state else 0
        """The position of the checkpoint. The levels up to it are given."""
        self.periods = Periods(
            self.days, state["opened"] if state else self.days[0], self.calendar, self.index
        )
        self.rules = self.periods.rules
        """For each rebalance."""
        self.rates = DailyRates(work, self.params, self.days, self.notes)
        self.underlying = Underlying(work, self.params.sources, series, self.days)
        link = Link(state["link_level"], state["link_value"]) if state else UNLINKED
        self.underlying_levels, self.underlying_dates = self.underlying.levels(self.rates, link)
        self.selected = self.underlying.weights(self.periods)
        """For each rebalance."""
        currencies = sorted({currency for selected in self.selected for currency in selected.weights})
        self.impacts = {name: self._impact(name) for name in currencies if self.sold(name).any()}
        self.impossible: dict[int, float] = {}
        """By position, what the formula gives where that is not above zero."""
        given = floats_of(work.table(LEVELS_STATE)["level"]) if state else np.array([self.index.base_level])
        self.levels, self.factors = self._chain(given)
        self.base: float = state["base"] if state else base_scale(self.index, self.days, self.levels)
        self.scale = self.index.base_level / self.base

    def state(self, position: int) -> dict[str, pa.Table]:
        """A later step goes back to a Rebalance Day from which the checks learn what is usual."""
        opened = self.periods.last_sale(position - WARM_UP_DAYS)
        first = max(opened - LONGEST_LAG, 0)
        link = self.underlying.link_before(self.days[first])
        figures = {"opened": as_date(self.days[opened]), "link_level": link.level, "link_value": link.value}
        return {
            STATE: state_table(
                self.index, self.days[position], self.days[first], figures | {"base": self.base}
            ),
            LEVELS_STATE: pa.table({"level": self.levels[first : position + 1]}),
        }

    def _business_days(self, series: SeriesSet) -> Days:
        """Section 6. A Rebalance Day is fixed ahead, so it stays one even if the underlying is not quoted."""
        days = self.params.rate_days()
        is_closable = self.treats_unquoted(days, "closed")
        if not is_closable.any():
            return days
        rebalances = rebalance_days(self.calendar, as_day(self.params.start), days[-1])
        is_quoted = np.isin(days, quoted_days(self.params.sources, series))
        return days[~is_closable | is_quoted | np.isin(days, rebalances)]

    def treats_unquoted(self, days: Days, way: str) -> Flags:
        """Whether `unquoted_days` has this value on each day."""
        return by_day(rules_by_month(self.index), days, lambda rules: rules.unquoted_days == way)

    def sold(self, currency: str) -> Floats:
        """W of 4.1 for each rebalance: the currency's weight times its hedge ratio."""
        return np.array(
            [
                selected.weights.get(currency, 0.0) * rules.hedged_part(currency)
                for selected, rules in zip(self.selected, self.rules, strict=True)
            ]
        )

    def _impact(self, currency: str) -> Floats:
        """Rates are asked for only on the days that the currency is hedged."""
        periods = self.periods
        weights = self.sold(currency)
        later = periods.rebalances[0] + 1
        hedged = later + np.flatnonzero(weights[periods.of_day[later:]])
        period = periods.of_day[hedged]
        used, place = np.unique(period, return_inverse=True)
        impact = np.zeros(len(self.days))
        impact[hedged] = formulas.hedge_impact(
            weight=weights[period],
            selection_spot=self.rates.on("spot", currency, periods.selections[used])[place],
            sold_at=self.sold_at(currency, periods.rebalances[used])[place],
            interpolated=self.interpolated(currency, hedged),
        )
        return impact

    def sold_at(self, currency: str, starts: Integers) -> Floats:
        """F(RT) of the periods that start there. Within its month, a forward is resized at its value."""
        is_sale = np.isin(starts, self.periods.sales)
        rates = np.empty(len(starts))
        rates[is_sale] = self.rates.on("forward_1m", currency, starts[is_sale])
        rates[~is_sale] = self.interpolated(currency, starts[~is_sale])
        return rates

    def interpolated(self, currency: str, positions: Integers) -> Floats:
        elapsed = self.periods.elapsed[positions]
        length = self.periods.length[positions]
        spots = self.rates.on("spot", currency, positions)
        # On the day that the contract expires, it is worth the spot whatever the forward.
        forwards = spots.copy()
        running = elapsed < length
        forwards[running] = self.rates.on("forward_1m", currency, positions[running])
        return formulas.interpolated_forward(spots, forwards, elapsed, length)

    def _chain(self, given: Floats) -> tuple[Floats, list[float]]:
        """The levels, which start with those `given`, and each period's adjustment factor."""
        impact = sum(self.impacts.values(), np.zeros(len(self.days)))
        levels = np.append(given, np.empty(len(self.days) - len(given)))
        factors = []
        starts = self.periods.rebalances.tolist()
        stops = [*starts[1:], len(self.days) - 1]
        for start, stop, rules in zip(starts, stops, self.rules, strict=True):
            # No lag reaches back before the start date.
            sized = start if rules.rebalance == "daily" else max(start - rules.adjustment_factor_lag, 0)
            factor = float(formulas.adjustment_factor(levels[sized], levels[start]))
            later = slice(max(start + 1, len(given)), stop + 1)
            underlying_return = self.underlying_levels[later] / self.underlying_levels[start] - 1
            levels[later] = formulas.hedged_level(levels[start], underlying_return, factor, impact[later])
            factors.append(factor)
            # An inverted rate can do this. A finding bars the day, and the earlier ones can be published.
            for position in (later.start + np.flatnonzero(levels[later] <= 0)).tolist():
                self.impossible[position] = float(levels[position])
                levels[position] = levels[position - 1]
        return levels, factors

    def points_from_underlying(self, position: int) -> float:
        """The index points that the underlying adds on that day."""
        start = self.periods.rebalances[self.periods.of_day[position]]
        move = self.underlying_levels[position] - self.underlying_levels[position - 1]
        return float(self.levels[start] * move / self.underlying_levels[start])

    def points_from_hedge(self, currency: str, position: int) -> float:
        """The index points that one currency's forward adds on that day."""
        period = self.periods.of_day[position]
        start = self.periods.rebalances[period]
        impacts = self.impacts[currency]
        before = 0.0 if position - 1 == start else impacts[position - 1]
        return float(self.levels[start] * self.factors[period] * (impacts[position] - before))

    def exposure(self, period: int) -> Weights:
        """The currency weights that are left once that rebalance's hedge is in place."""
        weights = self.selected[period].weights
        left = {name: weight * (1 - self.rules[period].hedged_part(name)) for name, weight in weights.items()}
        foreign = {name: weight for name, weight in left.items() if weight and name != self.index.currency}
        return foreign | {self.index.currency: 1 - sum(foreign.values())}
