"""A small index whose trend signal is full on a day when the price rose, and zero when it fell."""

import math

import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.allocation import METHOD
from tests.support.calculation import Calculation
from tests.unit.methods.strategy.made_up import (
    DAYS,
    assert_explained,
    assert_later_rows_change_nothing,
    day,
    decision,
    flat,
    fx,
    last_day,
    messages,
    returns,
    series,
    steady,
    step_keys,
    terms,
    variant,
    walk,
    weights,
)

PARENT = f"""
id = "PARENT"
method = "allocation"
currency = "CHF"
start_date = {day(10)}
signal_lag = 0
trend = {{ short_window = 1, long_window = 2 }}
components.A = {{ cap = 40, short_trigger = 99.99, long_trigger = 100.01 }}
components.B = {{ cap = 60, short_trigger = 99.99, long_trigger = 100.01 }}
"""
CONTROLLED = "volatility = { windows = [5], lag = 2 }\n[volatility_control]\ntarget = 6\nmax_exposure = 125\n"
RISING, FALLING = steady(0.01), steady(-0.01)


def calculate(keys="", prices=None, **tables):
    rows = series(**{"A": RISING, "B": FALLING} | (prices or {}))
    return Calculation({"series": rows, **tables}, *variant(PARENT, keys))


def turning(position, first=0.01):
    """A price that moves by `first` a day, and the other way from `position` on."""
    return pd.Series(100 * np.cumprod(np.where(np.arange(len(DAYS)) < position, 1 + first, 1 - first)), DAYS)


def base_weights(calculation, position):
    held = calculation.holdings("X", day(position)).to_pydict()
    return {id: weight for id, weight in zip(held["id"], held["base_weight"], strict=True) if id != "CASH"}


def indicators(calculation):
    return calculation.output("X", "indicators").set_index("date")


def test_what_trends_up_is_bought_at_its_cap_and_then_left_to_drift():
    calculation = calculate()
    np.testing.assert_allclose(
        calculation.levels("X"), 1000 * (0.6 + 0.4 * 1.01 ** np.arange(50)), rtol=1e-13
    )
    assert weights(calculation, day(20))["A"] == pytest.approx(0.4 * 1.01**10 / (0.6 + 0.4 * 1.01**10))
    assert calculation.output("X", "composition")["weight"].tolist() == [0.4, 0.6]


def test_the_signal_is_a_straight_line_between_the_triggers_on_lagged_averages():
    prices = walk(1, 0.004)
    keys = "signal_lag = 2\nrebalance_threshold = 0\ntrend = { short_window = 3, long_window = 8 }\n"
    calculation = calculate(
        keys + "components.A = { short_trigger = 97.5, long_trigger = 102.5 }", {"A": prices}
    )
    ratio = (prices.rolling(3).mean() / prices.rolling(8).mean()).shift(2)
    for position in (10, 35):
        assert base_weights(calculation, position)["A"] == pytest.approx(
            0.4 * (ratio.iloc[position] - 0.975) / 0.05
        )


@pytest.mark.parametrize(
    ("daily_return", "signal"),
    [(0.01, 1), (0.03, 0.75), (0.05, 0.5), (-0.01, 0), (-0.03, 0.25), (-0.05, 0.5)],
)
def test_mean_reversion_caps_what_is_overbought_and_floors_what_is_oversold(daily_return, signal):
    keys = """mean_reversion = { short_window = 1, long_window = 2 }
    components.A = { overbought_triggers = [101, 102], oversold_triggers = [99, 98] }"""
    held = base_weights(calculate(keys, {"A": steady(daily_return)}), 10)
    assert held.get("A", 0) == pytest.approx(0.4 * signal)


@pytest.mark.parametrize(
    "keys",
    [
        "max_allocation = 50",
        'asset_class_caps.x = 50\ncomponents.A.asset_class = "x"\ncomponents.B.asset_class = "x"',
    ],
)
def test_a_class_cap_or_the_maximum_allocation_is_shared_in_proportion(keys):
    assert base_weights(calculate(keys, {"B": RISING}), 10) == pytest.approx({"A": 0.2, "B": 0.3})


@pytest.mark.parametrize(("threshold", "held"), [(40, {"A": 0.4}), (39.99, {})])
def test_only_a_move_of_more_than_the_threshold_rebalances(threshold, held):
    assert base_weights(calculate(f"rebalance_threshold = {threshold}", {"A": turning(20)}), 25) == held


def test_a_move_of_exactly_the_threshold_is_not_decided_by_the_last_bit():
    assert 0.2 * 0.75 - 0.2 * 0.5 > 0.05
    keys = """mean_reversion = { short_window = 1, long_window = 2 }
    components.A = { cap = 20, overbought_triggers = [101, 102] }"""
    faster = pd.Series(100 * np.cumprod(np.where(DAYS[20] > DAYS, 1.03, 1.05)), DAYS)
    assert base_weights(calculate(keys, {"A": faster}), 25) == pytest.approx({"A": 0.15})


def test_the_exchange_rate_touches_only_the_gain_and_is_not_needed_while_nothing_is_held():
    keys = 'components.A.currency = "USD"\ncomponents.B.currency = "JPY"'
    levels = calculate(keys, fx=fx("CHF", "USD", steady(0.02)[10:])).levels("X")
    assert levels[day(20)] == pytest.approx(1000 * (1 + 0.4 * (1.01**10 - 1) / 1.02**10), rel=1e-13)


def test_holding_fees_rolls_and_trades_are_charged_as_in_sections_4_2_and_4_3():
    keys = (
        "components.A = { holding_fee = 3.65, transaction_cost = 0.1 }\ncomponents.B.transaction_cost = 0.2"
    )
    rolls = [{"date": when, "id": "A"} for when in (day(10), "2024-01-20", day(20))]
    levels = calculate(keys, {"A": turning(20), "B": turning(20, -0.01)}, roll_dates=rolls).levels("X")
    performance = 0.4 * (1.01**9 * 0.99 - 1 - 14 * 0.0001 - 2 * 2 * 0.001)
    assert levels[day(20)] == pytest.approx(1000 * (1 + performance - 0.4 * 0.001 - 0.6 * 0.002), rel=1e-13)
    assert levels[day(21)] / levels[day(20)] == pytest.approx(1.006, rel=1e-13)


def test_a_switch_takes_both_closes_from_the_new_series_and_splits_fees_and_rolls_at_its_date():
    keys = f"""switch_dates.move = {day(15)}
    [components.A]
    holding_fee = 3.65
    transaction_cost = 0.1
    before.move = {{ id = "OLD", holding_fee = 7.3, transaction_cost = 0.5 }}"""
    rolls = [{"date": day(position), "id": id} for position in (14, 15) for id in ("A", "OLD")]
    calculation = calculate(keys, {"OLD": RISING[:15], "A": 7 * RISING[14:]}, roll_dates=rolls)
    costs = 7 * 0.0002 + 7 * 0.0001 + 2 * (0.005 + 0.001)
    assert calculation.levels("X")[day(20)] == pytest.approx(
        1000 * (1 + 0.4 * (1.01**10 - 1 - costs)), rel=1e-13
    )
    assert [list(base_weights(calculation, position)) for position in (13, 15)] == [["OLD"], ["A"]]


@pytest.mark.parametrize(("trade", "cost"), [(19, 0.005), (20, 0.001), (21, 0.001)])
def test_a_new_transaction_cost_starts_on_its_day(trade, cost):
    keys = f"""switch_dates.cheaper = {day(20)}
    components.A = {{ transaction_cost = 0.1, before.cheaper.transaction_cost = 0.5 }}"""
    bought_on_that_day = turning(trade, -0.01)
    assert returns(calculate(keys, {"A": bought_on_that_day}))[day(trade)] == pytest.approx(-0.4 * cost)


def test_a_whole_index_equals_sections_3_and_4_worked_out_day_by_day():
    prices = {"A": walk(5), "B": walk(6)}
    dollars = walk(7, 0.004) / 100
    caps = {"A": 0.4, "B": 0.6}
    costs = {"A": 0.001, "B": 0.002}
    keys = f"""fee = 2
    rebalance_threshold = 0
    base_index_start_date = {day(3)}
    components.A = {{ currency = "USD", transaction_cost = 0.1, holding_fee = 0.73 }}
    components.B.transaction_cost = 0.2
    {CONTROLLED}threshold = 5"""

    def target(id, t):
        today, before = prices[id].iloc[t], prices[id].iloc[t - 1]
        return caps[id] * min(max((2 * today / (today + before) - 0.9999) / 0.0002, 0), 1)

    base = {3: 1000.0}
    rebalanced = 3
    held = {id: target(id, 3) for id in caps}
    exposure = None
    expected = [1000.0]
    for t in range(4, len(DAYS)):
        gains = {id: prices[id].iloc[t] / prices[id].iloc[rebalanced] - 1 for id in caps}
        fee = 0.0073 * (DAYS[t] - DAYS[rebalanced]).days / 365
        converted = gains["A"] * dollars.iloc[t] / dollars.iloc[rebalanced]
        performance = held["A"] * (converted - fee) + held["B"] * gains["B"]
        wanted = {id: target(id, t) for id in caps}
        base[t] = base[rebalanced] * (
            1 + performance - sum(costs[id] * abs(wanted[id] - held[id]) for id in caps)
        )
        if t >= 10:
            squares = sum(math.log(base[s] / base[s - 1]) ** 2 for s in range(t - 6, t - 1))
            ratio = 0.06 / math.sqrt(252 / 4 * squares)
            previous = exposure
            if previous is None or ratio >= 1.25 or abs(ratio - previous) >= 0.05:
                exposure = min(ratio, 1.25)
        if t > 10:
            trading = abs(exposure - previous) * sum(held[id] * costs[id] for id in caps)
            index_fee = 0.02 * (DAYS[t] - DAYS[t - 1]).days / 365
            expected.append(expected[-1] * (1 + previous * (base[t] / base[t - 1] - 1) - trading - index_fee))
        if wanted != held:
            rebalanced = t
            held = wanted
    levels = calculate(keys, prices, fx=fx("USD", "CHF", dollars)).levels("X")
    np.testing.assert_allclose(levels, expected, rtol=1e-12)


def test_the_fee_accrues_by_calendar_days():
    daily = returns(calculate("fee = 3.65", {"A": FALLING}))
    assert daily[[day(14), day(15)]].tolist() == pytest.approx([-0.0001, -0.0003])


def test_the_exposure_is_the_target_over_the_lagged_volatility_once_it_has_moved_by_the_threshold():
    keys = "rebalance_threshold = 1000\ncomponents.A = { cap = 100, transaction_cost = 0.1 }\n"
    prices = walk(2, 0.004)
    prices.iloc[:4] = prices.iloc[3] * np.array([0.97, 0.98, 0.99, 1])
    calculation = calculate(keys + CONTROLLED + "threshold = 5", {"A": prices})
    ratios = 0.06 / np.sqrt(252 / 4 * (np.log(prices).diff() ** 2).rolling(5).sum().shift(2))[10:]
    expected = [min(ratios.iloc[0], 1.25)]
    for ratio in ratios[1:]:
        expected.append(
            1.25 if ratio >= 1.25 else ratio if abs(ratio - expected[-1]) >= 0.05 else expected[-1]
        )
    assert 1.25 in expected
    assert any(held != min(ratio, 1.25) for held, ratio in zip(expected, ratios, strict=True))
    np.testing.assert_allclose(indicators(calculation)["exposure"], expected, rtol=1e-11)
    daily = expected[:-1] * prices.pct_change()[11:] - 0.001 * np.abs(np.diff(expected))
    np.testing.assert_allclose(returns(calculation), daily, atol=1e-13)


def test_a_window_that_is_not_full_takes_the_returns_there_are():
    keys = f"base_index_start_date = {day(5)}\ncomponents.A.cap = 100\n{CONTROLLED}"
    expected = [math.sqrt(252 / (n - 1) * n) * math.log(1.01) for n in (3, 4, 5, 5)]
    assert indicators(calculate(keys))["volatility"][:4].tolist() == pytest.approx(expected)


def test_the_target_falls_as_the_return_budget_is_used_up():
    budget = "budget = { min_target = 3, low = 1, high = 6, months = 1 }"
    calculation = calculate(CONTROLLED + budget)
    levels = calculation.levels("X")
    a_month_ago = levels.asof(levels.index - pd.DateOffset(months=1)).fillna(1000).to_numpy()
    earned = (levels / a_month_ago - 1).shift(2, fill_value=0)
    expected = np.interp(earned, [0.01, 0.06], [0.06, 0.03])
    assert expected.min() < 0.04
    np.testing.assert_allclose(indicators(calculation)["target_volatility"], expected, rtol=1e-12)


def test_a_missing_close_is_carried_and_the_day_is_still_calculated():
    calculation = calculate("rebalance_threshold = 100", {"A": RISING.drop(DAYS[20])})
    assert returns(calculation)[day(20)] == 0
    assert messages(calculation, "carried") == [f"A carried forward from {day(19)}"]


def test_a_half_loaded_day_is_not_published_and_a_series_that_was_switched_away_is_not_waited_for():
    assert last_day(calculate(prices={"B": FALLING[:-1]})) == day(58)
    keys = f'switch_dates.move = {day(30)}\ncomponents.A.before.move.id = "OLD"'
    assert last_day(calculate(keys, {"OLD": RISING[:30]})) == day(59)
    waiting = calculate(keys, {"OLD": RISING, "A": RISING[:30]})
    assert waiting.levels("X").index[-1] == DAYS[29]
    assert "for want of later values of A," in messages(waiting)[0]
    with pytest.raises(CalculationError, match=f"no A in series on or before {day(29)}"):
        calculate(keys, {"OLD": RISING[:30], "A": RISING[:0]}).levels("X")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("trend.long_window = 12", "no A in series on or before 2023-12-29"),
        (f"initial_date = {day(10)}", "leaves 0 calculation days before 2024-01-15, but 1 are needed"),
        (f"base_index_start_date = {day(7)}\n{CONTROLLED}", "leaves 3 calculation days"),
        ("start_date = 2024-01-20", "start_date 2024-01-20 is no calculation day"),
        ('components.A.currency = "USD"', "no USD/CHF FX rate in fx on or before 2024-01-15"),
        ('components.A.return_type = "total"', r"needs a table \[funding.CHF\]"),
        (
            'components.A.return_type = "total"\nfunding.CHF.id = "R"',
            "no R in series on or before 2024-01-12",
        ),
        ("components.C.cap = 5", "no C in series on or before 2024-01-12"),
    ],
)
def test_what_cannot_give_a_level_is_named(keys, message):
    with pytest.raises(CalculationError, match=message):
        calculate(keys).levels("X")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('asset_class_caps.equity = 5\ncomponents.A.asset_class = "equty"', "Did you mean 'equity'"),
        ('components.A.before.move.id = "OLD"', r"not in \[switch_dates\]"),
        ('components.A.futures = "bund"', r"not in \[futures\]"),
        ("components.A.holding_fees = 1", "Did you mean 'holding_fee'"),
        ("components.A.long_trigger = 99.99", "must differ"),
        ("trend.short_window = 2", "must be below long_window"),
        (f"initial_date = {day(11)}", "is after start_date"),
        (
            "mean_reversion = { short_window = 1, long_window = 2 }\ncomponents.A.oversold_triggers = [80]",
            "one entry",
        ),
        (CONTROLLED + "budget = { min_target = 7, low = 1, high = 2 }", "is above target"),
    ],
)
def test_a_definition_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        calculate(keys).levels("X")


def test_an_index_of_the_farm_is_a_component_in_its_own_currency():
    inner = PARENT.replace("PARENT", "INNER").replace("CHF", "USD")
    keys = f"start_date = {day(20)}\ncomponents.A.id = 'INNER'"
    tables = {"series": series(A=RISING, B=FALLING), "fx": fx("USD", "CHF", steady(0.02))}
    calculation = Calculation(tables, inner, *variant(PARENT, keys))
    growth = (0.6 + 0.4 * 1.01**11) / (0.6 + 0.4 * 1.01**10)
    assert returns(calculation)[day(21)] == pytest.approx(0.4 * 1.02 * (growth - 1), rel=1e-11)
    with pytest.raises(
        CalculationError, match="INNER is an index in USD, but its place in the basket is in CHF"
    ):
        Calculation(tables, inner, *variant(PARENT, keys + "\ncomponents.A.currency = 'CHF'")).levels("X")


def test_a_skipped_day_is_as_a_holiday():
    prices, holiday = {"A": walk(1), "B": walk(2)}, [{"date": day(20), "calendar": "OWN"}]
    skipped = calculate(CONTROLLED, prices, decisions=[decision(20, "skip_day")])
    assert skipped.levels("X").equals(
        calculate(f'calendar = ["OWN"]\n{CONTROLLED}', prices, holidays=holiday).levels("X")
    )
    assert len(skipped.levels("X")) == 49


def test_a_fixed_price_takes_the_place_of_the_close():
    fix = [decision(20, "fix_price", "A", value=RISING.iloc[20])]
    fixed = calculate(prices={"A": RISING.mask(DAYS[20] == DAYS, 1)}, decisions=fix)
    assert fixed.levels("X").equals(calculate().levels("X"))


def test_a_successor_inherits_the_weight_the_averages_and_the_fees():
    keys, prices = "trend.long_window = 5\ncomponents.A.holding_fee = 1", walk(1)
    substitution = [decision(30, "substitute", "A", successor="C")]
    calculation = calculate(keys, {"A": prices[:31], "C": 3 * prices[30:]}, decisions=substitution)
    np.testing.assert_allclose(
        calculation.levels("X"), calculate(keys, {"A": prices}).levels("X"), rtol=1e-11
    )
    held = calculation.output("X", "composition").groupby("id")["date"]
    assert held.max()["A"] < DAYS[30] <= held.min()["C"]


def test_a_removed_component_is_sold_whatever_the_threshold():
    keys = "rebalance_threshold = 100\ncomponents.A.transaction_cost = 0.1"
    calculation = calculate(keys, {"A": RISING[:21]}, decisions=[decision(20, "remove", "A")])
    assert weights(calculation, day(20)) == {"CASH": 1}
    np.testing.assert_allclose(
        calculation.levels("X")[day(20) :], [1000 * (0.6 + 0.4 * 1.01**10 - 0.0004)] * 40
    )


def test_a_decision_about_an_id_that_is_no_component_fails_the_index():
    with pytest.raises(CalculationError, match="remove decision of 2024-01-29 for 'Z' cannot be applied"):
        calculate(decisions=[decision(20, "remove", "Z")]).levels("X")


EVERYTHING = f"""
fee = 2
switch_dates.move = {day(25)}
funding.USD = {{ id = "R2", spread = 0.1, before.move.id = "R1" }}
futures.monthly = {{ calendar = ["CME"], months = [1, 2, 3], day = 3, weekday = "friday" }}
trend = {{ short_window = 2, long_window = 4 }}
components.A = {{ currency = "USD", return_type = "total", holding_fee = 1, transaction_cost = 0.1 }}
components.B = {{ futures = "monthly", roll_days = 2, transaction_cost = 0.2, before.move.id = "OLD" }}
{CONTROLLED}threshold = 5
budget = {{ min_target = 3, low = 0, high = 2, months = 1 }}
"""


def everything(spots=None):
    prices = {"A": walk(1, drift=0.004), "OLD": walk(2), "B": walk(3, drift=0.004), "C": walk(4, drift=0.004)}
    return {
        "series": series(**prices, R1=flat(4)[::2], R2=flat(5)),
        "fx": fx("USD", "CHF", walk(5)[::2] if spots is None else spots),
        "decisions": [
            decision(30, "skip_day"),
            decision("2024-02-24", "substitute", "A", successor="C"),
            decision("2024-03-09", "remove", "B"),
        ],
    }


def test_no_result_depends_on_later_rows_or_their_order():
    cuts = [day(position) for position in (10, 24, 25, 32, 39, 40, 49, 50)]
    assert_later_rows_change_nothing(everything(), variant(PARENT, EVERYTHING), cuts)


def test_every_day_is_explained_and_its_terms_give_the_level_by_the_formula():
    calculation = Calculation(everything(), *variant(PARENT, EVERYTHING))
    assert_explained(calculation, calculation.levels("X").index)
    t = terms(calculation, day(31))
    assert t["BaseIndex(t)"] == pytest.approx(t["BaseIndex(Reb)"] * (1 + t["BasePerf"] - t["RC"]), rel=1e-14)
    gain = t["W_VC(t-1)"] * (t["BaseIndex(t)"] / t["BaseIndex(t-1)"] - 1)
    growth = 1 + gain - t["RC_VC(t)"] - t["CalcFee"] * t["D"] / 365
    assert (t["D"], t["Index(t)"]) == (4, pytest.approx(t["Index(t-1)"] * growth, rel=1e-14))


def test_a_corrected_fixing_leaves_the_component_values_alone_and_a_new_fee_the_base_index():
    before = step_keys(Calculation(everything(), *variant(PARENT, EVERYTHING)))
    for tables, keys, redone in (
        (everything(walk(6)), EVERYTHING, ["base X", "index X"]),
        (everything(), EVERYTHING.replace("\nfee = 2", "\nfee = 1"), ["index X"]),
    ):
        after = step_keys(Calculation(tables, *variant(PARENT, keys)))
        assert [name for name in before if before[name] != after[name]] == redone


def test_the_timetable_waits_for_the_days_fixings_and_funding_rate():
    context = Calculation(everything(), *variant(PARENT, EVERYTHING)).context
    awaited = METHOD.closing_inputs(context.catalog["X"], DAYS[26].date(), context)
    assert [(rows.table, rows.ids) for rows in awaited] == [("fx", None), ("series", ("R2",))]
