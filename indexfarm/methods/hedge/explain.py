"""The terms, inputs and contributions behind a hedged level."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from indexfarm.conventions.arrays import Days, as_date
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.hedge.rates import Kind

FORMULA = (
    "HI(t) = HI(RT) x (1 + (UI(t) / UI(RT) - 1) + HIM(t)); "
    "HIM(t) = AF(RT) x sum(W x S(ST) x (1 / F(RT) - 1 / IF(t))); "
    "IF(t) = S(t) + (F(t) - S(t)) x (D - d) / D"
)
DAILY_FORMULA = (
    "HI(t) = HI(t-1) x (UI(t) / UI(t-1) + HIM(t)); "
    "HIM(t) = sum(W x S(ST) x (1 / IF(t-1) - 1 / IF(t))); "
    "IF(t) = S(t) + (F(t) - S(t)) x (D - d) / D"
)


def explain(hedge: Hedge, position: int, published: Days) -> Explanation:
    scale = hedge.scale
    terms = [Term("HI(t)", float(hedge.levels[position] * scale), "The hedged index")]
    inputs = list(_underlying_inputs(hedge, position))
    if position == 0:
        terms.append(Term("UI(t)", float(hedge.underlying_levels[0]), "The underlying on the start date"))
        return Explanation("HI(t) = the start level", terms, inputs, {})
    terms += _index_terms(hedge, position, scale)
    period = hedge.periods.of_day[position]
    inputs += _underlying_inputs(hedge, int(hedge.periods.rebalances[period]))
    for currency in _hedged_currencies(hedge, position):
        for term, used in _currency_terms(hedge, position, currency):
            terms.append(term)
            if used:
                inputs.append(used)
    earlier = published[published < hedge.days[position]]
    previous = int(hedge.days.searchsorted(earlier[-1])) if len(earlier) else position
    formula = DAILY_FORMULA if _is_daily(hedge, position) else FORMULA
    return Explanation(formula, terms, list(dict.fromkeys(inputs)), _contributions(hedge, previous, position))


def _is_daily(hedge: Hedge, position: int) -> bool:
    return bool(hedge.rules[hedge.periods.of_day[position]].rebalance == "daily")


def _hedged_currencies(hedge: Hedge, position: int) -> list[str]:
    period = hedge.periods.of_day[position]
    weights = hedge.selected[period].weights
    return [currency for currency in weights if hedge.rules[period].hedged_part(currency)]


def _index_terms(hedge: Hedge, position: int, scale: float) -> list[Term]:
    periods = hedge.periods
    period = periods.of_day[position]
    start = periods.rebalances[period]
    factor = hedge.factors[period]
    underlying = f"The underlying in {hedge.index.currency}"
    impact = factor * sum(float(impacts[position]) for impacts in hedge.impacts.values())
    is_daily = _is_daily(hedge, position)
    then = "t-1" if is_daily else "RT"
    selection = "The day of the weights and spots" if is_daily else "Its Selection Day"
    return [
        Term("RT", as_date(hedge.days[periods.last_sale(position - 1)]), "The last rebalance before t"),
        Term("ST", as_date(hedge.days[periods.selections[period]]), selection),
        Term(f"HI({then})", float(hedge.levels[start] * scale), f"The hedged index on {then}"),
        Term("UI(t)", float(hedge.underlying_levels[position]), underlying),
        Term(f"UI({then})", float(hedge.underlying_levels[start]), f"{underlying} on {then}"),
        Term("HIM(t)", impact, f"The hedge impact since {then}"),
        *([] if is_daily else [Term("AF(RT)", factor, "The adjustment factor")]),
        Term("D", float(periods.length[position]), "Calendar days from RT to the next rebalance"),
        Term("d", float(periods.elapsed[position]), "Calendar days from RT to t"),
    ]


def _currency_terms(hedge: Hedge, position: int, currency: str) -> Iterator[tuple[Term, InputUsed | None]]:
    periods = hedge.periods
    period = periods.of_day[position]
    selection = int(periods.selections[period])
    rebalance = int(periods.rebalances[period])
    weights, dated = hedge.selected[period]
    weight = InputUsed("currency_weights", currency, weights[currency], as_date(hedge.days[selection]), dated)
    sold = weights[currency] * hedge.rules[period].hedged_part(currency)
    yield Term(f"W {currency}", sold, "The weight times the hedge ratio"), weight
    rates: list[tuple[str, Kind, int, str]] = [("S(ST)", "spot", selection, "The spot on ST")]
    if rebalance in periods.sales:
        rates.append(("F(RT)", "forward_1m", rebalance, "The forward on RT"))
    else:
        rates.append(("S(t-1)", "spot", rebalance, "The spot on t-1"))
        rates.append(("F(t-1)", "forward_1m", rebalance, "The forward on t-1"))
    rates.append(("S(t)", "spot", position, "The spot"))
    if periods.elapsed[position] < periods.length[position]:
        rates.append(("F(t)", "forward_1m", position, "The forward"))
    for symbol, kind, when, meaning in rates:
        used = _rate(hedge, kind, currency, when)
        yield Term(f"{symbol} {currency}", used.value, f"{meaning}, per {hedge.index.currency}"), used
    if _is_daily(hedge, position):
        sold_at = hedge.sold_at(currency, np.array([rebalance])).item()
        yield (
            Term(f"IF(t-1) {currency}", sold_at, "What the forward was worth on t-1, or sold at on RT"),
            None,
        )
    interpolated = float(hedge.interpolated(currency, np.array([position]))[0])
    yield Term(f"IF(t) {currency}", interpolated, "The interpolated forward"), None


def _rate(hedge: Hedge, kind: Kind, currency: str, position: int) -> InputUsed:
    rates = hedge.rates
    at = np.array([position])
    value = float(rates.on(kind, currency, at)[0])
    dated = as_date(rates.fixed_on(kind, currency, at)[0])
    return InputUsed("fx", rates.name(kind, currency), value, as_date(hedge.days[position]), dated)


def _underlying_inputs(hedge: Hedge, position: int) -> Iterator[InputUsed]:
    source = hedge.underlying.source_on(position)
    day = hedge.days[position : position + 1]
    values, origins = hedge.underlying.quotes(source, day)
    dated = as_date(origins[0])
    fixes = [decision for decision in hedge.params.decisions if decision.type == "fix_price"]
    is_fixed = any(fix.id == source.id and fix.date == dated for fix in fixes)
    yield InputUsed(
        "decisions" if is_fixed else source.table, source.id, float(values[0]), as_date(day[0]), dated
    )
    if source.currency != hedge.index.currency:
        yield _rate(hedge, "spot", source.currency, position)


def _contributions(hedge: Hedge, previous: int, position: int) -> dict[str, float]:
    """Each day's change in index points since the previous published level, as a part of that level."""
    parts: dict[str, float] = defaultdict(float)
    base = float(hedge.levels[previous])
    for day in range(previous + 1, position + 1):
        parts[hedge.underlying.source_on(day).id] += hedge.points_from_underlying(day) / base
        for currency in _hedged_currencies(hedge, day):
            parts[f"{currency} hedge"] += hedge.points_from_hedge(currency, day) / base
    return dict(parts)
