"""The terms, inputs and contributions behind one level."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Floats, as_date
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.allocation.base import base_index
from indexfarm.methods.allocation.control import controlled_index
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.allocation.planning import base_step, components_step
from indexfarm.methods.allocation.values import component_values
from indexfarm.methods.calculated import levels_by_day
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.method import Calculated
from indexfarm.methods.steps import index_step
from indexfarm.methods.strategy.prices import fx_used
from indexfarm.methods.strategy.tables import day_position

FORMULA = (
    "Index(t) = Index(t-1) x "
    "(1 + W_VC(t-1) x (BaseIndex(t) / BaseIndex(t-1) - 1) - RC_VC(t) - CalcFee x D / {:g})"
)
COSTS = ("holding fees", "roll costs", "base rebalancing cost", "exposure change cost", "index fee")


class Explainer:
    """Does the three steps' sums again, keeping what they do not store."""

    def __init__(self, index: AllocationDefinition, day: date, calculated: Calculated) -> None:
        self.index = index.rules_on(day)
        self.day = day
        self.path = calculated.work(index_step(index.id)).once(controlled_index)
        self.t = day_position(index.id, self.path.days, day)
        self.levels = levels_by_day(index, calculated)
        self.base_work = calculated.work(base_step(index.id))
        self.base = self.base_work.once(base_index)
        self.row = self.path.start + self.t
        self.values = calculated.work(components_step(index.id)).once(component_values)
        valued = [tenure for tenure in self.values.tenures if tenure.first <= day <= tenure.last]
        held = [self.base.names[column] for column in np.flatnonzero(self.base.weights_in[self.row])]
        self.tenures = [tenure for tenure in valued if tenure.component in {*self.index.components, *held}]
        self.columns = [self.base.names.index(tenure.component) for tenure in self.tenures]

    def explanation(self) -> Explanation:
        level = Term("Index(t)", self.levels[self.day], "The level")
        after_close = [*self._control_terms(), *self._signal_terms()]
        if self.t == 0:
            return Explanation("Index(t) is the first level", [level, *after_close], [], {})
        terms = [level, *self._level_terms(), *self._base_terms(), *after_close]
        inputs = list(dict.fromkeys(self._inputs()))
        return Explanation(FORMULA.format(self.index.fee_days_per_year), terms, inputs, self.contributions())

    def _level_terms(self) -> Iterator[Term]:
        path = self.path
        t = self.t
        yield Term("t-1", as_date(path.days[t - 1]), "The previous calculation day")
        yield Term("Index(t-1)", self.levels[as_date(self.path.days[t - 1])], "The previous level")
        yield Term("W_VC(t-1)", path.exposures[t - 1], "The exposure to the base index during the day (3.4)")
        yield Term("BaseIndex(t)", float(path.base_levels[t]), "BaseIndex(Reb) x (1 + BasePerf - RC) (4.1)")
        yield Term("BaseIndex(t-1)", float(path.base_levels[t - 1]), "The previous base index")
        yield Term("RC_VC(t)", path.costs[t], "The cost of changing the exposure (3.3)")
        yield Term("CalcFee", self.index.fee / 100, "The fee, a year")
        yield Term("D", (self.day - as_date(path.days[t - 1])).days, "Calendar days since t-1")

    def _base_terms(self) -> Iterator[Term]:
        base = self.base
        row = self.row
        since = base.since[row]
        yield Term("Reb", as_date(base.days[since]), "The base index's last rebalancing day before t")
        yield Term("BaseIndex(Reb)", float(base.levels[since]), "The base index on that day")
        yield Term("BasePerf", float(base.performance[row]), "Its return since, after fees and rolls (4.2)")
        yield Term("RC", float(base.rebalancing_cost[row]), "The cost of rebalancing it on t (4.3)")
        for tenure, column in zip(self.tenures, self.columns, strict=True):
            name = tenure.component
            weight = float(base.weights[since, column])
            yield Term(f"W({name})", weight, f"The weight of {tenure.id} as implemented on Reb (5.5.4)")
            if weight:
                growth = base.values[row, column] / base.values[since, column]
                yield Term(f"AIC ratio({name})", float(growth), "Its adjusted value on t over Reb (4.4)")
            if weight and tenure.currency != self.index.currency:
                growth = base.fx[row, column] / base.fx[since, column]
                yield Term(f"FX ratio({name})", float(growth), "Its exchange rate on t over Reb")
            if tenure.return_type == "total":
                growth = self.values.funding_growth[self.row - len(base.days), column]
                yield Term(f"FC ratio({name})", float(growth), "Its funding component on t over t-1 (4.5)")

    def _control_terms(self) -> Iterator[Term]:
        path = self.path
        t = self.t
        control = self.index.volatility_control
        yield Term("W_VC(t)", path.exposures[t], "The exposure after the close (3.4)")
        if control:
            yield Term("sigma(t)", float(path.volatility[t]), "The base index's realised volatility (3.4)")
            yield Term("sigma_VC(t)", path.targets[t], "The target volatility (3.5)")
        if control and control.budget:
            earned = path.running_returns[max(len(path.earlier.days) + t - control.budget.lag, 0)]
            yield Term(f"RPerf(t-{control.budget.lag})", earned, "The running performance (3.6)")

    def _signal_terms(self) -> Iterator[Term]:
        found = self.base.signals
        row = self.row
        yield Term(
            "rebalanced",
            "yes" if self.base.rebalanced[row] else "no",
            "Whether t is a rebalancing day (5.5.3)",
        )
        for tenure, column in zip(self.tenures, self.columns, strict=True):
            name = tenure.component
            if name not in self.index.components:
                continue
            yield Term(f"TFRatio({name})", float(found.trend_ratio[row, column]), "Its trend ratio (5.4.1)")
            if self.index.mean_reversion:
                ratio = float(found.mean_reversion_ratio[row, column])
                yield Term(f"MRRatio({name})", ratio, "Its mean-reversion ratio (5.3.1)")
            yield Term(f"TW({name})", float(found.targets[row, column]), "Its target weight (5.5.2)")

    def _inputs(self) -> Iterator[InputUsed]:
        base = self.base
        prices = self.values.prices
        both = base.days[self.row - 1 : self.row + 1]
        fx = self.base_work.prepared("fx", FxTable) if self.base_work.has("fx") else None
        for tenure, column in zip(self.tenures, self.columns, strict=True):
            yield from (prices.used(tenure.id, day) for day in both)
            if tenure.return_type == "total":
                yield from self._rates_used(tenure.currency)
            if fx and base.weights_in[self.row, column]:
                days = np.union1d(base.days[base.since[self.row]], both)
                yield from fx_used(fx, tenure.currency, self.index.currency, days)

    def _rates_used(self, currency: str) -> Iterator[InputUsed]:
        """The rate of the previous calculation day, and those published between it and the day."""
        previous, day = self.base.days[self.row - 1 : self.row + 1]
        for rate in (rate for rate in self.values.rates if rate.currency == currency):
            published = self.values.prices.history(rate.id).days
            days = np.append(previous, published[(published > previous) & (published < day)])
            yield from (self.values.prices.used(rate.id, dated) for dated in days[rate.covers(days)])

    def contributions(self) -> dict[str, float]:
        """Each part of BasePerf, less what it was the day before, as a part of the index's return."""
        base = self.base
        row = self.row
        levels = self.base.levels
        scale = self.path.exposures[self.t - 1] * float(levels[base.since[row]] / levels[row - 1])

        def of_the_day(since_rebalance: Floats) -> Floats:
            before = 0 if base.rebalanced[row - 1] else since_rebalance[row - 1]
            return np.asarray(scale * (since_rebalance[row] - before))

        gains = of_the_day(base.gains)
        holding = of_the_day(base.accrued(base.costs.holding))
        rolling = of_the_day(base.accrued(base.costs.rolling))
        contributions: dict[str, float] = {}
        ids = {tenure.component: tenure.id for tenure in self.values.tenures if tenure.first <= self.day}
        for column in np.flatnonzero(base.weights_in[row]):
            id = ids[base.names[column]]
            contributions[id] = contributions.get(id, 0) + float(gains[column])
        costs = (
            holding.sum(),
            rolling.sum(),
            scale * base.rebalancing_cost[row],
            self.path.costs[self.t],
            self.path.fees[self.t],
        )
        return contributions | {name: 0 - float(cost) for name, cost in zip(COSTS, costs, strict=True)}
