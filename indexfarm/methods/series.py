"""Underlyings and components, each either a series from outside or another index of the farm."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, as_day, days_of, floats_of, positions_in
from indexfarm.conventions.history import NO_HISTORY, History, histories
from indexfarm.methods.checks.files import ROWS_FOR_ONE
from indexfarm.methods.checks.observed import RETURN_ROWS
from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Input, Output, Rows, Work, index_step

_ONE_AND_ITS_RATES = 3


def series_inputs(
    ids: Iterable[str],
    end: date,
    context: Context,
    start: date | None = None,
    lookback: int = RETURN_ROWS + 1,
) -> dict[str, Input]:
    """The step inputs that `SeriesSet` reads. Given `start`, with `lookback` earlier values of each id."""
    found = {id: context.find_index(id) for id in sorted(set(ids))}
    lookback = lookback if start else 0
    inputs: dict[str, Input] = {
        f"levels {id}": Output(index_step(index.id), "levels", start=start, lookback=lookback)
        for id, index in found.items()
        if index
    }
    outside = tuple(id for id, index in found.items() if not index)
    if start and len(outside) <= _ONE_AND_ITS_RATES:
        lookback = max(lookback, ROWS_FOR_ONE + 2)  # For the check `resent`.
    inputs["series"] = Rows("series", start, end, outside, lookback=lookback)
    return inputs


def currency_inputs(ids: Iterable[str], context: Context, start: date | None = None) -> dict[str, Input]:
    """The step inputs that `currency_weights_of` reads."""
    return {
        f"currency_weights {id}": Output(index_step(id), "currency_weights", True, start, lookback=1)
        for id in ids
        if context.find_index(id)
    }


def currency_weights_of(work: Work, id: str, currency: str, days: Days) -> dict[str, Floats]:
    """On each day, the latest of an index that has any. Anything else is all in its own `currency`."""
    if not work.has(f"currency_weights {id}"):
        return {currency: np.ones(len(days))}
    rows = work.table(f"currency_weights {id}")
    dates, places = np.unique(days_of(rows["date"]), return_inverse=True)
    currencies = sorted(rows["currency"].unique().to_pylist())
    sets = np.zeros((len(dates) + 1, len(currencies)))
    sets[places + 1, positions_in(rows["currency"], currencies)] = floats_of(rows["weight"])
    return dict(zip(currencies, sets[dates.searchsorted(days, side="right")].T, strict=True))


def last_value_date(id: str, context: Context) -> date | None:
    """The last day with a value, counting indices of the farm."""
    index = context.find_index(id)
    return context.last_day(index.id) if index else context.last_date(Rows("series", ids=(id,)))


class SeriesSet:
    """Histories by id up to `end`, with the prices that were fixed by decision laid over them."""

    def __init__(self, work: Work, end: date, decisions: Iterable[Decision] = ()) -> None:
        rows = work.table("series")
        self._work = work
        self._end = as_day(end)
        self._outside = histories(rows["id"], rows["date"], rows["value"])
        self._fixes = [decision for decision in decisions if decision.type == "fix_price"]

    def __getitem__(self, id: str) -> History:
        return self._with_fixes(id, self._history(id))

    def _history(self, id: str) -> History:
        if not self._work.has(f"levels {id}"):
            return self._outside.get(id, NO_HISTORY)
        levels = self._work.table(f"levels {id}")
        days = days_of(levels["date"])
        wanted = days <= self._end
        return History(days[wanted], floats_of(levels["unrounded"])[wanted])

    def _with_fixes(self, id: str, history: History) -> History:
        fixes = [fix for fix in self._fixes if fix.id == id]
        if not fixes:
            return history
        fixed_days = np.array([fix.date for fix in fixes], dtype="datetime64[D]")
        fixed_values = np.array([fix.value for fix in fixes], float)
        # np.unique keeps the first of equal days, which is the fix.
        days, first = np.unique(np.append(fixed_days, history.days), return_index=True)
        return History(days, np.append(fixed_values, history.values)[first])
