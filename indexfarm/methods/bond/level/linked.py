"""An index's history: its track's or bucket's sums, in its own currency."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day, days_of
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.bundles import unbundled
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level import formulas
from indexfarm.methods.bond.level.sums import Sums, rebalance_days
from indexfarm.methods.bond.params import LinkParams, LinkSettings
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import by_day
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work


def _is(value: str, dated: Mapping[date, str], days: Days) -> Flags:
    return by_day(dated, days, lambda in_force: in_force == value)


class Linked:
    """`fx` is `[currency, point]`, in index currency, and zero where not held. `totals` is `[sum, point]`."""

    def __init__(self, work: Work) -> None:
        self.params = LinkParams.of(work)
        self.settings = LinkSettings.model_validate(work.settings)
        self.index = IndexDefinition.model_validate(self.settings.index)
        self.limits = BondChecks.model_validate(self.settings.checks)
        first_limit = self.settings.stale_after_days[self.index.start_date]
        self.notes = Notes({date.min: first_limit, **self.settings.stale_after_days}, self.limits)
        self.summaries = self._since_start(work)
        self.sums = Sums(self.summaries)
        self.notes.add(self._problems())
        self.last_day = self._last_priced_day() if self.params.data_ends else self.sums.days[-1]
        self.is_clean = _is("price", self.settings.return_type, self.sums.days)
        """The points whose day has a price return."""
        self.fx = self._rates(work.prepared("fx", FxTable))
        self.totals = formulas.in_index_currency(self.sums.values[:, : at.COUNT], self.fx)
        self.base = formulas.in_index_currency(self.sums.base, self.fx[:, self.sums.first])
        self.clean_base = formulas.in_index_currency(self.sums.clean_base, self.fx[:, self.sums.first])

    def _since_start(self, work: Work) -> pa.Table:
        """A sub-index that starts after its parent takes up the period that its start date lies in."""
        count = len(self.params.histories)
        summaries = pa.concat_tables(
            unbundled(work.table(f"history {number}"))["history"] for number in range(count)
        )
        begun = np.count_nonzero(rebalance_days(summaries) <= as_day(self.index.start_date))
        return summaries[begun - 1 :].combine_chunks()

    def _problems(self) -> Iterator[Finding]:
        """Fails on the first that bars a level. An empty index that holds its level says when that begins."""
        days = self.sums.days[self.sums.first]
        holds_level = _is("hold_level", self.settings.when_empty, days)
        was_empty = False
        for period, row in enumerate(self.summaries.select(["problem", "empty"]).to_pylist()):
            if row["problem"]:
                raise CalculationError(row["problem"])
            if row["empty"] and not holds_level[period]:
                raise CalculationError(
                    f'{row["empty"]} To keep the level instead, set when_empty = "hold_level".'
                )
            if row["empty"] and not was_empty:
                day = max(days[period].item(), self.index.start_date)
                yield Finding(
                    day, Check.WEIGHTS, f"The level is held until there are members. {row['empty']}"
                )
            was_empty = bool(row["empty"])

    def _last_priced_day(self) -> np.datetime64:
        last = pc.max(self.summaries["priced_until"]).as_py()
        return as_day(max(last or date.min, self.index.start_date))

    def _rates(self, table: FxTable) -> Floats:
        sums = self.sums
        fx = np.zeros((len(sums.currencies), len(sums.days)))
        for row, currency in enumerate(sums.currencies):
            needed = sums.held[row, sums.period]
            fx[row, needed] = self.notes.fx(table, currency, self.index.currency, sums.days[needed])
        return fx

    @property
    def selection_days(self) -> Days:
        return days_of(self.summaries["selection_day"])

    def growth(self) -> Floats:
        """The level at each point, from 1."""
        sums = self.sums
        total = formulas.growth_since_rebalance(self.totals[at.WORTH], self.base[sums.period], sums.first)
        clean_base = self.clean_base[sums.period]
        price = formulas.growth_since_rebalance(self.totals[at.CLEAN_WORTH], clean_base, sums.first)
        growth = formulas.spliced(total, price, self.is_clean, sums.period)
        return formulas.chained(growth, sums.period, sums.first)
