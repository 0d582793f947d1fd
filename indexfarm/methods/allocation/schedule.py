"""Lays a definition out in time: its first days, and which series and terms apply when."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import TypeVar

import numpy as np

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.allocation.components import Terms
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.results import skipped_days
from indexfarm.methods.strategy.reach import Reach
from indexfarm.methods.strategy.tenures import ONE_DAY, Tenure, currency_of, decided_tenures

Period = TypeVar("Period")


class FundedTenure(Tenure):
    return_type: str = "excess"
    """A total return component pays the funding rate."""


class ComponentTenure(FundedTenure):
    holding_fee: float = 0
    transaction_cost: float = 0
    futures: str = ""
    roll_days: int = 0


class RateTenure(Tenure):
    spread: float
    """On top of the published rate, in percent: the rate's own spread and the funding spread."""
    days_per_year: float


def _periods(
    latest: Period, before: Mapping[str, Period], index: AllocationDefinition
) -> Iterator[tuple[Period, date, date]]:
    """Each table of terms with its first and last day, from the latest back."""
    terms = latest
    last = date.max
    for name in sorted(before, key=index.switch_dates.__getitem__, reverse=True):
        yield terms, index.switch_dates[name], last
        terms = before[name]
        last = index.switch_dates[name] - ONE_DAY
    yield terms, date.min, last


def scheduled_tenures(index: AllocationDefinition) -> list[ComponentTenure]:
    """2.1 and 4.2, before any decision, and with the index's currency for every component."""
    tenures = []
    for name, component in index.components.items():
        keys: dict[str, object] = {"component": name, "id": name, "currency": index.currency}
        for terms, first, last in _periods(component, component.before, index):
            keys |= terms.model_dump(include=set(Terms.model_fields), exclude_none=True)
            tenures.append(ComponentTenure.model_validate(keys | {"first": first, "last": last}))
    return tenures


def component_tenures(index: AllocationDefinition, context: Context, end: date) -> list[ComponentTenure]:
    """With the decisions up to `end`. A component keeps one currency, whichever series stands for it."""
    scheduled = scheduled_tenures(index)
    currencies = {}
    for name, component in index.components.items():
        currencies[name] = currency_of(component.id or name, component.currency, index.currency, context)
    tenures, _ = decided_tenures(scheduled, [d for d in context.decisions(index.id) if d.date <= end])
    return [
        t.model_copy(update={"currency": currency_of(t.id, currencies[t.component], index.currency, context)})
        for t in tenures
    ]


def data_reach(index: AllocationDefinition, context: Context) -> Reach:
    decisions = context.decisions(index.id)
    tenures, _ = decided_tenures(scheduled_tenures(index), decisions)
    return Reach(tenures, decisions, context)


def rate_tenures(index: AllocationDefinition) -> list[RateTenure]:
    """4.5.1: the funding rates of every currency, with their switches."""
    return [
        RateTenure(
            component=currency,
            id=rate.id,
            currency=currency,
            first=first,
            last=last,
            spread=rate.spread + index.funding_spread,
            days_per_year=funding.days_per_year,
        )
        for currency, funding in sorted(index.funding.items())
        for rate, first, last in _periods(funding, funding.before, index)
    ]


def first_days(index: AllocationDefinition, context: Context) -> tuple[date, date]:
    """The first days of the component values and of the base index."""
    business = context.calendar(index.calendar)
    closed = np.union1d(business.closed, skipped_days(context.decisions(index.id)))
    calendar = Calendar(closed, business.covered_years)
    if not len(calendar.days(index.start_date, index.start_date)):
        raise CalculationError(f"The start_date {index.start_date} is no calculation day of {index.id}.")
    base_start = index.start_date
    if index.base_index_start_date:
        base_start = as_date(calendar.days(index.base_index_start_date, index.start_date)[0])
    elif index.volatility_control:
        base_start = calendar.shift_day(index.start_date, -index.volatility.history)
    if index.volatility_control:
        _require_days(
            calendar, "base_index_start_date", base_start, index.start_date, index.volatility.lag + 2
        )
    initial = index.initial_date or calendar.shift_day(base_start, -index.signal_history)
    _require_days(calendar, "initial_date", initial, base_start, index.signal_history)
    return initial, base_start


def _require_days(calendar: Calendar, key: str, first: date, before: date, needed: int) -> None:
    count = len(calendar.days(first, as_day(before) - 1))
    if count < needed:
        raise CalculationError(
            f"The {key} {first} leaves {count} calculation days before {before}, but {needed} are needed. "
            "Move it back, or unset it."
        )
