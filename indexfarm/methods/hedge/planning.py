"""The two steps of a hedged index, and the underlyings that they follow."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from indexfarm.conventions.calendars import WEEKDAYS
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price, refusal
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.params import HedgeParams, RatesParams, Source
from indexfarm.methods.hedge.rates import RATES_OUTPUTS
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import require_open_start
from indexfarm.methods.series import last_value_date, series_inputs
from indexfarm.methods.steps import Output, Rows, Step, index_step

_TO_NEXT_MONTHS_END = timedelta(days=62)


def plan(index: HedgeDefinition, end: date, context: Context) -> Iterator[Step]:
    calendar = context.calendar(index.calendar)
    require_open_start(index, calendar)
    rates_calendar = context.calendar([WEEKDAYS]) if index.unquoted_days == "closed" else calendar
    rates_params = RatesParams(
        currency=index.currency,
        start=index.start_date,
        end=end,
        rates_calendar=rates_calendar.to_json(index.start_date, end),
    )
    rates = Step(
        f"rates {index.id}",
        "hedge.rates",
        settings=index.checks.limits(),
        params=rates_params.to_json(),
        inputs={"fx": Rows("fx", end=end)},
        seconds=0.1,
        span=(index.start_date, end),
    )
    yield rates
    decisions = checked_decisions(_decisions(index, context), end, negative_price, member="underlying")
    sources = _sources(index, decisions, context)
    params = HedgeParams(
        **dict(rates_params),
        calendar=calendar.to_json(index.start_date, end + _TO_NEXT_MONTHS_END),
        decisions=decisions,
        sources=sources,
        underlying_skipped=_underlying_skipped(sources, end, context),
    )
    inputs = _underlying_inputs(sources, end, context)
    inputs |= {name: Output(rates.name, name) for name in RATES_OUTPUTS}
    yield Step(
        index_step(index.id),
        "hedge.index",
        settings=index.calculation_settings(),
        params=params.to_json(),
        inputs=inputs,
        seconds=0.02,
        span=rates.span,
    )


def substitutions(index: HedgeDefinition, context: Context) -> list[Decision]:
    return [decision for decision in context.decisions(index.id) if decision.type == "substitute"]


def last_day(index: HedgeDefinition, context: Context) -> date | None:
    """That of the last underlying. A successor whose levels end too early stops the index at the handover."""
    last = _last_level(index, index.underlying, context)
    for decision in substitutions(index, context):
        successor_last = _last_level(index, decision.successor or "", context)
        if successor_last and successor_last >= decision.date:
            last = successor_last
        elif successor_last and last:
            return min(last, decision.date)
    return last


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
    for decision in decisions:
        if decision.type == "substitute" and decision.id == sources[-1].id and decision.successor:
            sources.append(_source(index, decision.successor, decision.date, context))
        elif decision.type in ("substitute", "remove"):
            raise refusal(decision, _what_a_hedge_allows(sources[-1]))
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


def _underlying_inputs(sources: Sequence[Source], end: date, context: Context) -> dict[str, Rows | Output]:
    inputs = series_inputs((source.id for source in sources), end, context)
    outside = sorted({source.id for source in sources if not source.in_farm})
    inputs["currency_weights"] = Rows("currency_weights", end=end, ids=tuple(outside))
    for source in sources:
        if source.in_farm:
            for name in ("currency_weights", "analytics"):
                inputs[f"{name} {source.id}"] = Output(index_step(source.id), name, optional=True)
    return inputs
