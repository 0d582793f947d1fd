"""Section 4.1: the exposure and the level."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats
from indexfarm.methods.carrying_on import state_table
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.checks.values import wild_rates
from indexfarm.methods.dated import by_day
from indexfarm.methods.results import base_scale, levels_table
from indexfarm.methods.risk_control.basket import Basket, basket
from indexfarm.methods.risk_control.definition import RiskControlDefinition
from indexfarm.methods.risk_control.market import POCKETS, Market
from indexfarm.methods.steps import STATE, Work
from indexfarm.methods.strategy.prices import bridged
from indexfarm.methods.strategy.statistics import realised_volatility
from indexfarm.methods.strategy.tables import Position, expose, merged_notes, weighted_effects, weights_table

BASKET_START_LEVEL = 100


@dataclass(frozen=True, eq=False)
class Path:
    """One entry for each of the market's days. Before the start date, only the volatility has a meaning."""

    market: Market
    basket: Basket
    volatility: Floats
    exposure: Floats
    day_count_fraction: Floats
    interest: Floats
    dividend: Floats
    growth: Floats


def exposure(volatility: Floats, index: RiskControlDefinition) -> Floats:
    """4.1: exp(t) = min(maxExposure, TV / sigma(t-1)). A basket that stands still gets the maximum."""
    with np.errstate(divide="ignore"):
        wanted = index.target_volatility / 100 / lagged(volatility, index.exposure_lag)
    return np.minimum(index.max_exposure / 100, wanted)


def lagged(values: Floats, lag: int) -> Floats:
    return np.append(np.full(lag, np.nan), values)[: len(values)]


def day_count_fractions(days: Days, index: RiskControlDefinition) -> Floats:
    """4.1: DCF, the calendar days since the calculation day before, over the day basis."""
    elapsed: Floats = np.append(0, np.diff(days).astype(float))
    return elapsed / index.accrual_days_per_year


def interest_earned(exposed: Floats, rates: Floats, fraction: Floats, index: RiskControlDefinition) -> Floats:
    """4.1: (1 - exp(t-1)) x rate(t-1) x DCF. An excess return index pays the rate on what is exposed."""
    cash = 1 - exposed if index.return_type == "total" else -exposed
    return cash * rates / 100 * fraction


def level_growth(exposed: Floats, basket_growth: Floats, interest: Floats, dividend: Floats) -> Floats:
    """4.1: VT(t) / VT(t-1) = 1 + exp(t-1) x the basket's return + interest - SynthDiv x DCF."""
    return 1 + exposed * (basket_growth - 1) + interest - dividend


def path_of(work: Work) -> Path:
    """A day's rules set its exposure after the close, and the interest and dividend in its return."""
    market = Market(work)
    held = basket(market)
    each_day = partial(by_day, market.rules, market.days)

    def volatility_under(rules: RiskControlDefinition) -> Floats:
        return realised_volatility(held.volatility_growth, rules.volatility)

    volatility = each_day(volatility_under)
    exposures = each_day(lambda rules: exposure(volatility_under(rules), rules))
    exposed = lagged(exposures, 1)
    fraction = each_day(lambda rules: day_count_fractions(market.days, rules))
    rates = _previous_rates(market)
    interest = each_day(lambda rules: interest_earned(exposed, rates, fraction, rules))
    dividend = each_day(lambda rules: rules.synthetic_dividend) / 100 * fraction
    growth = level_growth(exposed, held.performance_growth, interest, dividend)
    return Path(market, held, volatility, exposures, fraction, interest, dividend, growth)


def _previous_rates(market: Market) -> Floats:
    rates = np.zeros(len(market.days))
    ids = by_day(market.rules, market.days, lambda rules: rules.cash_rate or "")
    ids[: market.start + 1] = ""
    for id in sorted({rules.cash_rate for rules in market.rules.values() if rules.cash_rate}):
        positions = np.flatnonzero(ids == id)
        rates[positions] = market.prices.rates(id, market.days[positions - 1])
        market.notes.add(wild_rates(id, market.days[positions], market.days[positions - 1], rates[positions]))
    return rates


def basket_levels(path: Path) -> Floats:
    """From the first level's day on."""
    return BASKET_START_LEVEL * _basket_growth(path)


def _basket_growth(path: Path) -> Floats:
    market = path.market
    growth = path.basket.volatility_growth
    so_far = market.state["basket_growth"] if market.state else np.cumprod(growth)[market.first]
    return np.cumprod(np.append(so_far, growth[market.first + 1 :]), dtype=np.float64)


def _state(path: Path, row: int, level: float, base: float) -> dict[str, pa.Table]:
    """After the close of that row of the levels."""
    market = path.market
    position = market.first + row
    history = max(rules.history for rules in market.rules.values())
    first = max(position - max(history + 1, WARM_UP_DAYS), 0)
    figures = {"basket_start": market.basket_start, "basket_growth": _basket_growth(path)[row]}
    shares = {pocket.id: pocket.shares.item(first) for pocket in path.basket.pockets if pocket.split <= first}
    day, first_day = market.days[position], market.days[first]
    figures |= {"level": level, "base": base}
    return {STATE: state_table(market.index, day, first_day, figures, {POCKETS: shares})}


def calculate_index(work: Work) -> dict[str, pa.Table]:
    """Needs series, fund_events and perhaps fx. Sets the tables of `indexfarm.methods.results`."""
    path = work.once(path_of)
    market = path.market
    index = market.index
    live = slice(market.first, None)
    days = market.days[live]
    growth = bridged(f"The level of {index.id}", days[1:], path.growth[live][1:], market.notes)
    levels = np.cumprod(np.append(market.state["level"] if market.state else index.base_level, growth))
    base = market.state["base"] if market.state else base_scale(index, days, levels)
    held = [(leg, (path.exposure * leg.weights_out)[live]) for leg in path.basket.legs]
    indicators = {
        "exposure": path.exposure[live],
        "volatility": path.volatility[live],
        "basket": basket_levels(path),
    }
    positions = [Position(leg.id, weights) for leg, weights in held]
    by_currency = [Position(leg.currency, weights) for leg, weights in held]
    expose(market.notes, days, by_currency, index.currency)
    told = merged_notes([market.notes.tables(), market.side_pocket_notes.tables()])
    tables = {
        "levels": levels_table(index, days, levels, base=base),
        "composition": weights_table(days, positions),
        "indicators": pa.table({"date": days} | indicators),
        "notes": weighted_effects(told["notes"], days, positions),
        "uses": told["uses"],
    }
    if market.fx:
        tables["currency_weights"] = weights_table(days, by_currency, "currency", index.currency)
    last = market.span.position_after(days)
    return tables if last is None else tables | _state(path, last, levels.item(last), base)
