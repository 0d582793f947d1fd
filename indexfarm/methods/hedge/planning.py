"""The two steps of a hedged index, and the underlyings that they follow."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from indexfarm.conventions.arrays import as_date, days_of
from indexfarm.conventions.calendars import WEEKDAYS, Calendar
from indexfarm.methods.carrying_on import resume, state_inputs
from indexfarm.methods.dated import dated_calendar, known_until, spliced_calendar
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price, refusal
from indexfarm.methods.definition import end_of
from indexfarm.methods.hedge.changes import at_rebalances, rules_by_month
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.params import HedgeParams, RatesParams, Source, sources_from
from indexfarm.methods.hedge.rates import RATES_OUTPUTS
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import require_open_start
from indexfarm.methods.series import currency_inputs, last_value_date, series_inputs
from indexfarm.methods.steps import Input, Output, Rows, Step, index_step

_TO_NEXT_MONTHS_END = timedelta(days=62)
_TO_NEXT_QUOTE = timedelta(days=14)
_ONE_DAY = timedelta(days=1)


class _Handover(NamedTuple):
    source: Source
    decision: Decision | None
    """None for a dated change."""


def plan(index: HedgeDefinition, end: date, context: Context) -> Iterator[Step]:
    whole_life = at_rebalances(index, context)
    index = known_until(whole_life, end)
    calendar, rates_calendar = _calendars(index, context)
    require_open_start(index, calendar)
    decisions = checked_decisions(_decisions(index, context), end, negative_price, member="underlying")
    span, checkpoint = resume(index, end, context.checkpoint(index.id, end), calendar, decisions)
    rates_params = RatesParams(
        currency=index.currency,
        start=span.first,
        end=end,
        rates_calendar=rates_calendar.to_json(span.first, end),
    )
    rates = Step(
        f"rates {index.id}",
        "hedge.rates",
        settings=index.checks.limits(),
        params=rates_params.to_json(),
        inputs={"fx": Rows("fx", end=end)},
        seconds=0.02 if checkpoint else 0.1,
        span=(span.state_before or index.start_date, end),
    )
    yield rates
    sources = sources_from(_sources(index, decisions, context), span.first)
    params = HedgeParams(
        **dict(rates_params),
        span=span,
        calendar=calendar.to_json(span.first, end + _TO_NEXT_MONTHS_END),
        decisions=decisions,
        sources=sources,
        underlying_skipped=_underlying_skipped(sources, end, context),
        gap=_gap(whole_life, context),
    )
    inputs = _underlying_inputs(sources, span.first if checkpoint else None, end, context)
    inputs |= state_inputs(checkpoint)
    inputs |= {name: Output(rates.name, name) for name in RATES_OUTPUTS}
    yield Step(
        index_step(index.id),
        "hedge.index",
        settings=index.dated_settings(end),
        params=params.to_json(),
        inputs=inputs,
        seconds=0.02,
        span=rates.span,
        continues=checkpoint,
    )


def substitutions(index: HedgeDefinition, context: Context) -> list[Decision]:
    return [decision for decision in context.decisions(index.id) if decision.type == "substitute"]


def _handovers(index: HedgeDefinition, substituted: Sequence[Decision], context: Context) -> list[_Handover]:
    """By dated changes and by decisions, in date order. `index` is `at_rebalances`."""
    found = []
    for old, new in pairwise(index.rule_versions()):
        source = _source(new.rules, new.rules.underlying, new.effective, context)
        if source != _source(old.rules, old.rules.underlying, new.effective, context):
            found.append(_Handover(source, None))
    for decision in substituted:
        rules = index.rules_on(decision.date)
        found.append(_Handover(_source(rules, decision.successor or "", decision.date, context), decision))
    return sorted(found, key=lambda handover: handover.source.since)


def last_day(index: HedgeDefinition, context: Context) -> date | None:
    """That of the last underlying. A successor whose levels end too early stops the index at the handover.

    Only a decision lets an underlying hand over before its levels have got that far.
    """
    last = _last_level(index, index.underlying, context)
    dated = at_rebalances(index, context)
    for source, decision in _handovers(dated, substitutions(index, context), context):
        if decision is None and (last is None or last < source.since):
            continue
        successor_last = _last_level(index, source.id, context)
        if successor_last and successor_last >= source.since:
            last = successor_last
        elif last and (successor_last or decision is None):
            return min(last, source.since)
    return last


def next_day(index: HedgeDefinition, after: date, context: Context) -> date:
    """Where only quoted days have a level, a later quote tells which day that is."""
    index = at_rebalances(index, context)
    calendar, possible = _calendars(known_until(index, after), context)
    rules = index.rules_on(after)
    if rules.unquoted_days != "carry":
        sources = [_source(index, index.underlying, index.start_date, context)]
        sources += [source for source, _ in _handovers(index, substitutions(index, context), context)]
        source = [sources[0], *(source for source in sources if source.since <= after)][-1]
        beneath = context.find_index(source.id)
        if beneath:
            quoted = dated_calendar(beneath, context).days(after + _ONE_DAY, after + _TO_NEXT_QUOTE)
        else:
            rows = Rows("series", after + _ONE_DAY, after + _TO_NEXT_QUOTE, (source.id,))
            quoted = np.sort(days_of(context.read(rows)["date"]))
        quoted = quoted[possible.is_open(quoted)]
        if len(quoted):
            return as_date(quoted[0])
    return calendar.shift_day(after, 1)


def _calendars(index: HedgeDefinition, context: Context) -> tuple[Calendar, Calendar]:
    """The definition's, and one that is open on every day that can be a business day."""
    by_month = rules_by_month(index)
    own = {first: rules.calendar for first, rules in by_month.items()}
    possible = {
        first: [WEEKDAYS] if rules.unquoted_days == "closed" else rules.calendar
        for first, rules in by_month.items()
    }
    return spliced_calendar(own, context), spliced_calendar(possible, context)


def _gap(index: HedgeDefinition, context: Context) -> str | None:
    """`index` is `at_rebalances`."""
    substituted = {_farm_id(decision.id, context) for decision in substitutions(index, context)}
    for old, new in pairwise(index.rule_versions()):
        leaving = context.find_index(old.rules.underlying)
        ends = end_of(leaving) if leaving and leaving.id not in substituted else None
        if ends and ends < new.effective and old.rules.underlying != new.rules.underlying:
            return (
                f"{index.id} stops when {old.rules.underlying} ends on {ends}: {new.rules.underlying} only "
                f"takes over at the rebalance of {new.effective}. A substitute decision hands over on any day"
            )
    return None


def _farm_id(name: str, context: Context) -> str:
    """An index of the farm goes by its id, whether or not it was named by its ISIN."""
    found = context.find_index(name)
    return found.id if found else name


def _decisions(index: HedgeDefinition, context: Context) -> list[Decision]:
    return [
        decision.model_copy(update={"id": _farm_id(decision.id, context)})
        for decision in context.decisions(index.id)
    ]


def _last_level(index: HedgeDefinition, name: str, context: Context) -> date | None:
    id = _farm_id(name, context)
    fixes = [decision for decision in _decisions(index, context) if decision.type == "fix_price"]
    dates = [last_value_date(id, context), *(fix.date for fix in fixes if fix.id == id)]
    return max(filter(None, dates), default=None)


def _sources(index: HedgeDefinition, decisions: Sequence[Decision], context: Context) -> list[Source]:
    """The underlying and its successors. Refuses a decision that a hedge cannot apply."""
    sources = [_source(index, index.underlying, index.start_date, context)]
    replacing = [decision for decision in decisions if decision.type in ("substitute", "remove")]
    for source, decision in _handovers(index, replacing, context):
        if decision and (decision.type == "remove" or decision.id != sources[-1].id or not source.id):
            raise refusal(decision, _what_a_hedge_allows(sources[-1]))
        sources.append(source)
    for decision in decisions:
        if decision.type == "fix_price" and decision.id not in {source.id for source in sources}:
            raise refusal(decision, _what_a_hedge_allows(sources[-1]))
    return sources


def _source(index: HedgeDefinition, name: str, since: date, context: Context) -> Source:
    found = context.find_index(name)
    if found:
        return Source(found.id, found.currency, in_farm=True, since=since)
    return Source(name, index.underlying_currency or index.currency, in_farm=False, since=since)


def _what_a_hedge_allows(source: Source) -> str:
    return f"a hedge can skip a day, fix the level of its underlying {source.id}, or give it a successor."


def _underlying_skipped(sources: Sequence[Source], end: date, context: Context) -> list[date]:
    decisions = (
        decision for source in sources if source.in_farm for decision in context.decisions(source.id)
    )
    return [decision.date for decision in decisions if decision.type == "skip_day" and decision.date <= end]


def _underlying_inputs(
    sources: Sequence[Source], start: date | None, end: date, context: Context
) -> dict[str, Input]:
    ids = [source.id for source in sources]
    inputs = series_inputs(ids, end, context, start) | currency_inputs(ids, context, start)
    outside = tuple(sorted({source.id for source in sources if not source.in_farm}))
    inputs["currency_weights"] = Rows("currency_weights", start, end, outside, lookback=int(bool(start)))
    for source in sources:
        if source.in_farm:
            inputs[f"analytics {source.id}"] = Output(index_step(source.id), "analytics", True, start)
    return inputs
