"""The terms, inputs and contributions behind one level."""

from collections.abc import Iterator
from datetime import date

from indexfarm.conventions.arrays import as_date
from indexfarm.methods.calculated import levels_by_day
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.method import Calculated
from indexfarm.methods.risk_control.basket import Leg
from indexfarm.methods.risk_control.level import Path, basket_levels, path_of
from indexfarm.methods.risk_control.market import Market
from indexfarm.methods.steps import index_step
from indexfarm.methods.strategy.prices import fx_used
from indexfarm.methods.strategy.statistics import realised_volatility
from indexfarm.methods.strategy.tables import day_position


def explain(index_id: str, day: date, calculated: Calculated) -> Explanation:
    path = calculated.work(index_step(index_id)).once(path_of)
    market = path.market
    index = market.index.rules_on(day)
    levels = levels_by_day(index, calculated)
    row = day_position(index_id, market.days[market.first :], day)
    t = market.first + row
    level = Term("VT(t)", levels[day], "The level")
    exposure = list(_exposure_terms(market, path, t, 0))
    if row == 0:
        return Explanation("VT(t) is the first level", [level, *exposure], [], {})
    legs = [leg for leg in path.basket.legs if leg.weights_in[t] > 0]
    contributions = dict.fromkeys([leg.id for leg in legs], 0.0)
    for leg in legs:
        contributions[leg.id] += float(path.exposure[t - 1] * leg.weights_in[t] * (leg.growth[t] - 1))
    contributions |= {"interest": float(path.interest[t]), "synthetic dividend": 0 - float(path.dividend[t])}
    symbol = "PB" if any(pocket.shares[t - 1] > 0 for pocket in path.basket.pockets) else "B"
    cash = "+ (1 - exp(t-1))" if index.return_type == "total" else "- exp(t-1)"
    rate = [market.prices.used(index.cash_rate, market.days[t - 1])] if index.cash_rate else []
    terms = [
        level,
        Term("t-1", as_date(market.days[t - 1]), "The previous calculation day"),
        Term("VT(t-1)", levels[as_date(market.days[t - 1])], "The previous level"),
        *_exposure_terms(market, path, t, 1),
        Term(f"{symbol}(t) / {symbol}(t-1)", float(path.basket.performance_growth[t]), "The basket's growth"),
        *_basket_terms(market, path, legs, t),
        Term("rate(t-1)", rate[0].value if rate else 0.0, "The rate on cash, in percent"),
        Term("DCF", float(path.day_count_fraction[t]), f"Calendar days over {index.accrual_days_per_year:g}"),
        Term("SynthDiv", index.synthetic_dividend / 100, "The synthetic dividend, a year"),
        *exposure,
    ]
    formula = (
        f"VT(t) = VT(t-1) x (1 + exp(t-1) x ({symbol}(t) / {symbol}(t-1) - 1) "
        f"{cash} x rate(t-1) / 100 x DCF - SynthDiv x DCF)"
    )
    inputs = dict.fromkeys(used for leg in legs for used in _inputs(market, path, leg, t))
    distinct_terms = {term.symbol: term for term in terms}
    return Explanation(formula, list(distinct_terms.values()), [*inputs, *rate], contributions)


def _day_symbol(days_back: int) -> str:
    return f"t-{days_back}" if days_back else "t"


def _exposure_terms(market: Market, path: Path, t: int, back: int) -> Iterator[Term]:
    index = market.index.rules_on(as_date(market.days[t - back]))
    lag = back + index.exposure_lag
    own = _day_symbol(back)
    measured = _day_symbol(lag)
    rule = f"min({index.max_exposure:g}%, {index.target_volatility:g}% / sigma({measured}))"
    yield Term(
        f"exp({own})", float(path.exposure[t - back]), f"The exposure after the close of {own}: {rule}"
    )
    newest = market.days[t - lag - index.volatility.lag]
    volatility = realised_volatility(path.basket.volatility_growth, index.volatility).item(t - lag)
    yield Term(f"sigma({measured})", volatility, f"Volatility of the returns up to {newest}")


def _basket_terms(market: Market, path: Path, legs: list[Leg], t: int) -> Iterator[Term]:
    yield Term(
        "VolB(t)",
        float(basket_levels(path)[t - market.first]),
        "The basket of the components without side pockets",
    )
    for leg in legs:
        yield Term(f"w({leg.id})", float(leg.weights_in[t]), "Its weight in the basket")
        yield Term(f"growth({leg.id})", float(leg.growth[t]), "(NAV + amount paid) / previous NAV")
    for pocket in path.basket.pockets:
        if pocket.split == t and market.index.adjust_parent_nav:
            kept = 1 - market.index.side_pockets[pocket.id].first_share
            yield Term(f"kept({pocket.parent})", kept, "The previous NAV is multiplied by this at the split")


def _inputs(market: Market, path: Path, leg: Leg, t: int) -> Iterator[InputUsed]:
    days = market.days[t - 1 : t + 1]
    liquidated = any(pocket.id == leg.id and pocket.liquidation == t for pocket in path.basket.pockets)
    for day in days[:1] if liquidated else days:
        yield market.prices.used(leg.id, day)
    if leg.paid[t] or liquidated:
        yield InputUsed("fund_events", leg.id, float(leg.paid[t]), as_date(days[1]), as_date(days[1]))
    if market.fx:
        yield from fx_used(market.fx, leg.currency, market.index.currency, days)
