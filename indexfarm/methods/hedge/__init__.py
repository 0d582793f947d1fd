"""An underlying index with its foreign currencies sold one month forward."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import ClassVar

from indexfarm.conventions.arrays import days_of
from indexfarm.methods.decisions import Decision, checked_decisions, decisions_to_json, refusal
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.explain import explain
from indexfarm.methods.hedge.levels import Hedge, calculate
from indexfarm.methods.hedge.rates import derive_rates
from indexfarm.methods.hedge.underlying import Source
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.schedule import require_open_start
from indexfarm.methods.series import last_value_date, series_inputs
from indexfarm.methods.steps import Action, Output, Rows, Step, index_step


class HedgeMethod(Method[HedgeDefinition]):
    name = "hedge"
    definition = HedgeDefinition
    actions: ClassVar[Mapping[str, Action]] = {"rates": derive_rates, "index": calculate}
    tables = ("series", "currency_weights", "fx")

    def references(self, index: HedgeDefinition, context: Context) -> Iterable[str]:
        return [index.underlying, *(d.successor for d in _substitutions(index, context) if d.successor)]

    def last_day(self, index: HedgeDefinition, context: Context) -> date | None:
        last = _last_level(index, index.underlying, context)
        for decision in _substitutions(index, context):
            successor_last = _last_level(index, decision.successor or "", context)
            if successor_last and successor_last >= decision.date:
                last = successor_last
            elif successor_last and last:
                return min(last, decision.date)
        return last

    def closing_inputs(self, index: HedgeDefinition, day: date, context: Context) -> Iterable[Rows]:
        return [Rows("fx")]

    def plan(self, index: HedgeDefinition, end: date, context: Context) -> Iterator[Step]:
        calendar = context.calendar(index.calendar)
        span = (index.start_date, end)
        require_open_start(index, calendar)
        days = {
            "start": str(index.start_date),
            "end": str(end),
            "calendar": calendar.to_json(index.start_date, date(end.year, 12, 31)),
        }
        rates = f"rates {index.id}"
        yield Step(
            rates,
            "hedge.rates",
            params=days | {"currency": index.currency},
            inputs={"fx": Rows("fx", end=end)},
            seconds=0.1,
            span=span,
        )
        decisions = checked_decisions(_decisions(index, context), end, member="underlying")
        sources = _sources(index, decisions, context)
        params = {
            "decisions": decisions_to_json(decisions, end),
            "sources": [vars(source) for source in sources],
            "underlying_skipped": _underlying_skipped(sources, end, context),
        }
        inputs = _underlying_inputs(sources, end, context)
        inputs |= {name: Output(rates, name) for name in ("spot", "forward_1m", "currencies")}
        settings = index.calculation_settings()
        yield Step(
            index_step(index.id), "hedge.index", settings, days | params, inputs, seconds=0.02, span=span
        )

    def explain(self, index: HedgeDefinition, day: date, calculated: Calculated) -> Explanation:
        step = index_step(index.id)
        hedge = Hedge(calculated.work(step))
        published = days_of(calculated.output(step, "levels")["date"])
        return explain(hedge, hedge.days.tolist().index(day), published)

    def assumptions(self, index: HedgeDefinition) -> Iterator[str]:
        yield "Levels, the underlying's included, are carried unrounded."
        yield "The hedge impact uses the last rebalance's forward, where section 4.1 prints the day's own."
        yield f"Business days are those of {' and '.join(index.calendar)} (`calendar`)."
        if index.unquoted_days == "carry":
            yield "A business day without an underlying level takes the last one (`unquoted_days`)."
        yield "The start date is the first Selection and Rebalance Day, with an adjustment factor of 1."
        yield (
            f"Weights and spots are those after the close {index.selection_lag} business days "
            "before the rebalance (`selection_lag`)."
        )

    def warnings(self, index: HedgeDefinition) -> Iterator[str]:
        if 0 < index.hedge_ratio <= 1:
            yield f"hedge_ratio is in percent: {index.hedge_ratio:g} hedges almost nothing."
        total = sum(index.currency_weights.values())
        if index.currency_weights and abs(total - 100) > 0.5:
            yield f"currency_weights are in percent, and add up to {total:g}, not 100."


def _farm_id(name: str, context: Context) -> str:
    """An index of the farm goes by its id, whether or not it was named by its ISIN."""
    found = context.find_index(name)
    return found.id if found else name


def _decisions(index: HedgeDefinition, context: Context) -> list[Decision]:
    return [d.model_copy(update={"id": _farm_id(d.id, context)}) for d in context.decisions(index.id)]


def _substitutions(index: HedgeDefinition, context: Context) -> list[Decision]:
    return [decision for decision in context.decisions(index.id) if decision.type == "substitute"]


def _last_level(index: HedgeDefinition, name: str, context: Context) -> date | None:
    id = _farm_id(name, context)
    fixed = [d.date for d in _decisions(index, context) if (d.type, d.id) == ("fix_price", id)]
    return max(filter(None, [last_value_date(id, context), *fixed]), default=None)


def _sources(index: HedgeDefinition, decisions: list[Decision], context: Context) -> list[Source]:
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
    currency = found.currency if found else index.underlying_currency or index.currency
    return Source(found.id if found else name, currency, found is not None, str(since))


def _what_a_hedge_allows(source: Source) -> str:
    return (
        f"a hedged index can skip a day, fix the level of its underlying {source.id}, or give it a successor."
    )


def _underlying_skipped(sources: list[Source], end: date, context: Context) -> list[str]:
    decisions = (d for source in sources if source.in_farm for d in context.decisions(source.id))
    return [str(d.date) for d in decisions if d.type == "skip_day" and d.date <= end]


def _underlying_inputs(sources: list[Source], end: date, context: Context) -> dict[str, Rows | Output]:
    inputs = series_inputs((source.id for source in sources), end, context)
    outside = tuple(sorted({source.id for source in sources if not source.in_farm}))
    inputs["currency_weights"] = Rows("currency_weights", end=end, ids=outside)
    return inputs | {
        f"{name} {source.id}": Output(index_step(source.id), name, optional=True)
        for source in sources
        for name in ("currency_weights", "analytics")
        if source.in_farm
    }


METHOD = HedgeMethod()
