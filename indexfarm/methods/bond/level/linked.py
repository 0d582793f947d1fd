"""An index's history: its selection's sums, in its own currency."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.level import formulas
from indexfarm.methods.bond.level.sums import Sums
from indexfarm.methods.bond.params import LinkParams
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work


class Linked:
    """`fx` is `[currency, point]`, in index currency, and zero where not held. `totals` is `[sum, point]`."""

    def __init__(self, work: Work) -> None:
        self.params = LinkParams.of(work)
        self.index = IndexDefinition.model_validate(work.settings["index"])
        self.limits = BondChecks.model_validate(work.settings["checks"])
        self.notes = Notes(self.index.stale_after_days, self.limits)
        self.summaries = pa.concat_tables(
            work.table(f"sums {day}") for day in self.params.rebalances
        ).combine_chunks()
        problems = self.summaries["problem"].drop_null()
        if len(problems):
            raise CalculationError(problems[0].as_py())
        days = Calendar.from_json(self.params.calendar).days(self.index.start_date, self.params.end)
        self.sums = Sums(self.summaries, days, np.array(list(self.params.rebalances), "datetime64[D]"))
        self.last_day = self._last_priced_day() if self.params.data_ends else days[-1]
        self.fx = self._rates(FxTable(work.table("fx").combine_chunks()))
        self.totals = formulas.in_index_currency(self.sums.values[:, : at.COUNT], self.fx)
        self.base = formulas.in_index_currency(self.sums.base, self.fx[:, self.sums.first])

    def _last_priced_day(self) -> np.datetime64:
        """The last on which a member has a price of its own, or none needs one."""
        sums = self.sums
        all_cash = ~sums.values[:, at.COUNT].any(axis=0)
        priced = sums.values[:, at.PRICED].any(axis=0)
        day: np.datetime64 = sums.days[priced | all_cash].max(initial=sums.days[0])
        return day

    def _rates(self, table: FxTable) -> Floats:
        sums = self.sums
        fx = np.zeros((len(sums.currencies), len(sums.days)))
        for row, currency in enumerate(sums.currencies):
            needed = sums.held[row, sums.period]
            fx[row, needed] = self.notes.fx(table, currency, self.index.currency, sums.days[needed])
        return fx

    def growth(self) -> Floats:
        """The level at each point, from 1."""
        sums = self.sums
        growth = formulas.growth_since_rebalance(self.totals[at.WORTH], self.base[sums.period], sums.first)
        return formulas.chained(growth, sums.period, sums.first)
