"""The one step of a basket. Its trades are few, so the planner works them out."""

from collections.abc import Sequence
from datetime import date

from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.params import BasketParams, Source, Trade
from indexfarm.methods.basket.trades import Trades
from indexfarm.methods.carrying_on import Span
from indexfarm.methods.dated_weights import farm_id
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price, refusal
from indexfarm.methods.method import Context
from indexfarm.methods.series import currency_inputs, series_inputs
from indexfarm.methods.steps import STATE, Rows, Step, index_step
from indexfarm.methods.strategy.tenures import currency_of


def plan(index: BasketDefinition, end: date, context: Context) -> Step:
    trades = Trades.of(index, context)
    decisions = checked_decisions(trades.decisions, end, negative_price)
    calendar = trades.schedule.calendar
    checkpoint = context.checkpoint(index.id, end)
    span = Span.of(index, end, checkpoint, calendar, decisions)
    start = span.first if checkpoint else None
    listed = list(trades.up_to(end, span.first))
    sources = sources_of(index, listed, decisions, context)
    for decision in decisions:
        if decision.type == "fix_price" and decision.id not in trades.every_id:
            raise refusal(
                decision, f"the index does not hold that id.{suggestion(decision.id, trades.every_id)}"
            )
    inputs = series_inputs(sources, end, context, start)
    inputs |= currency_inputs(sources, context, start)
    if any(source.currency != index.currency for source in sources.values()):
        inputs["fx"] = Rows("fx", end=end)
    if trades.dated.days:
        # The trades have them already. As an input, a corrected row is named as a restatement's cause.
        inputs["weights"] = Rows("weights", end=end)
    if checkpoint:
        inputs[STATE] = checkpoint.input()
    params = BasketParams(
        span=span,
        end=end,
        calendar=calendar.to_json(span.first, end),
        trades=listed,
        sources=sources,
        decisions=decisions,
    )
    return Step(
        index_step(index.id),
        "basket.index",
        settings=index.dated_settings(end),
        params=params.to_json(),
        inputs=inputs,
        seconds=(0.004 if checkpoint else 0.02) * (1 + len(sources) / 10),
        span=(span.state_before or index.start_date, end),
        continues=checkpoint,
    )


def sources_of(
    index: BasketDefinition, trades: Sequence[Trade], decisions: Sequence[Decision], context: Context
) -> dict[str, Source]:
    """By id, all that the trades hold. A successor's currency is by default that of the leaver."""
    stated = _stated_currencies(index, trades[-1].day, context)
    inherited: dict[str, str] = {}

    def currency(id: str) -> str:
        return currency_of(id, stated.get(id), inherited.get(id, index.currency), context)

    for decision in decisions:
        if decision.type == "substitute" and decision.successor:
            inherited.setdefault(decision.successor, currency(decision.id))
    sources = {}
    for trade in trades:
        for id in trade.held:
            if id not in sources:
                _require_known(id, trade.day, context)
                sources[id] = Source(currency(id), in_farm=context.find_index(id) is not None)
    return dict(sorted(sources.items()))


def _stated_currencies(index: BasketDefinition, until: date, context: Context) -> dict[str, str]:
    stated: dict[str, str] = {}
    for version in index.rule_versions(until):
        for name, component in version.rules.components.items():
            id = farm_id(name, context)
            if component.currency and stated.setdefault(id, component.currency) != component.currency:
                raise CalculationError(
                    f"The currency of {name} changes from {stated[id]} to {component.currency} on "
                    f"{version.effective}. Load its values in the new currency under another id."
                )
    return stated


def _require_known(id: str, day: date, context: Context) -> None:
    if context.find_index(id) or context.last_date(Rows("series", ids=(id,))):
        return
    known = [
        *(index.id for index in context.indices()),
        *context.distinct("series", ["id"])["id"].to_pylist(),
    ]
    raise CalculationError(
        f"The component {id}, held from {day}, is neither an index of the farm nor an id in series."
        f"{suggestion(id, known)}"
    )
