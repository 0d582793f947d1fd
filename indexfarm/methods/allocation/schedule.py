"""Lays a definition out in time: its first days, and which series and terms apply when."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import TypeVar

import numpy as np

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.spans import DAY
from indexfarm.errors import CalculationError
from indexfarm.methods.allocation.components import Futures, Terms
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.method import Context
from indexfarm.methods.results import skipped_days
from indexfarm.methods.strategy.changes import business_days, handovers, spliced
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
    fee_days_per_year: float
    contract: Futures | None
    """The one that `futures` names."""
    roll_calendar: list[str]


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


def stated_tenures(index: AllocationDefinition) -> list[ComponentTenure]:
    """2.1 and 4.2, under one version of the rules, and with the index's currency for every component."""
    tenures = []
    for name, component in index.components.items():
        keys: dict[str, object] = {"component": name, "id": name, "currency": index.currency}
        keys |= {"fee_days_per_year": index.fee_days_per_year, "roll_calendar": index.roll_calendar}
        for terms, first, last in _periods(component, component.before, index):
            keys |= terms.model_dump(include=set(Terms.model_fields), exclude_none=True)
            keys["contract"] = index.futures.get(str(keys.get("futures", "")))
            tenures.append(ComponentTenure.model_validate(keys | {"first": first, "last": last}))
    return tenures


def scheduled_tenures(index: AllocationDefinition, context: Context) -> list[ComponentTenure]:
    """Before any decision. A change of terms applies from its date, and one of series from that close."""
    by_name = _by_component(stated_tenures(index))
    latest_cut = dict.fromkeys(by_name, date.min)
    for handover in handovers(index, context):
        stated = _by_component(stated_tenures(handover.rules))
        for name in by_name | stated:
            old = by_name.get(name, [])
            new = stated.get(name, [])
            keeps_series = _ids_on(old, handover.effective) == _ids_on(new, handover.effective)
            cut = handover.effective if keeps_series else handover.held_from
            latest_cut[name] = max(cut, latest_cut.get(name, cut))
            by_name[name] = spliced(old, new, latest_cut[name])
    return [tenure for tenures in by_name.values() for tenure in tenures]


def _by_component(tenures: list[ComponentTenure]) -> dict[str, list[ComponentTenure]]:
    grouped: dict[str, list[ComponentTenure]] = {}
    for tenure in tenures:
        grouped.setdefault(tenure.component, []).append(tenure)
    return grouped


def _ids_on(tenures: list[ComponentTenure], day: date) -> list[str]:
    return [tenure.id for tenure in tenures if tenure.first <= day <= tenure.last]


def with_signal_history(
    tenures: list[ComponentTenure], index: AllocationDefinition, context: Context
) -> list[ComponentTenure]:
    """A component that a change brings in is valued from as early as its first signal needs."""
    entering = {handover.held_from: handover.rules for handover in handovers(index, context)}
    valued: list[ComponentTenure] = []
    for tenure in tenures:
        first = tenure.first
        before = valued[-1].last if valued and valued[-1].component == tenure.component else None
        if first in entering and before != first - ONE_DAY:
            history = entering[first].signal_history
            first = business_days(index, context).shift_day(first - ONE_DAY, -history) + ONE_DAY
            first = max(first, before + ONE_DAY) if before else first
        valued.append(tenure.model_copy(update={"first": first}))
    return valued


def _currencies(index: AllocationDefinition, context: Context) -> dict[str, str]:
    currencies: dict[str, str] = {}
    for version in index.rule_versions():
        for name, component in version.rules.components.items():
            currency = currency_of(component.id or name, component.currency, index.currency, context)
            if currencies.setdefault(name, currency) != currency:
                raise CalculationError(
                    f"The change of {version.effective} moves components.{name} from {currencies[name]} to "
                    f"{currency}. A component keeps its currency: unset it, and add one of another name."
                )
    return currencies


def component_tenures(index: AllocationDefinition, context: Context, end: date) -> list[ComponentTenure]:
    """With the decisions up to `end`. A component keeps one currency, whichever series stands for it."""
    scheduled = scheduled_tenures(index, context)
    currencies = _currencies(index, context)
    tenures, _ = decided_tenures(scheduled, [d for d in context.decisions(index.id) if d.date <= end])
    return [
        t.model_copy(update={"currency": currency_of(t.id, currencies[t.component], index.currency, context)})
        for t in tenures
    ]


def data_reach(index: AllocationDefinition, context: Context) -> Reach:
    decisions = context.decisions(index.id)
    tenures, _ = decided_tenures(scheduled_tenures(index, context), decisions)
    return Reach(tenures, decisions, context)


def rate_tenures(index: AllocationDefinition, context: Context) -> list[RateTenure]:
    """4.5.1: the funding rates of every currency, with their switches and changes.

    A day's return accrues at the rate of the day before, so a changed rate starts on the change's eve.
    """
    rates = stated_rates(index)
    for handover in handovers(index, context):
        stated = stated_rates(handover.rules)
        known = {rate.currency for rate in rates}
        named = {rate.currency for rate in stated}
        # A component that leaves pays until the close, and one that enters has a history for its signal.
        rates = [
            *(rate for rate in rates if rate.currency not in named),
            *(rate for rate in stated if rate.currency not in known),
            *spliced(
                [rate for rate in rates if rate.currency in named],
                [rate for rate in stated if rate.currency in known],
                handover.eve,
            ),
        ]
    return rates


def stated_rates(index: AllocationDefinition) -> list[RateTenure]:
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
    business = dated_calendar(index, context)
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
    for version in index.rule_versions()[1:]:
        needed = version.rules.signal_history
        _require_days(calendar, "initial_date", initial, version.effective, needed)
    return initial, base_start


def _require_days(calendar: Calendar, key: str, first: date, before: date, needed: int) -> None:
    count = len(calendar.days(first, as_day(before) - DAY))
    if count < needed:
        raise CalculationError(
            f"The {key} {first} leaves {count} calculation days before {before}, but {needed} are needed. "
            "Move it back, or unset it."
        )
