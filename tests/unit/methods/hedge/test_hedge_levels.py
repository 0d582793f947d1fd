import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.hedge.market import (
    DAYS,
    MONTH_ENDS,
    PREMIUMS,
    SPOTS,
    UNDERLYING,
    WEIGHTS,
    assert_close,
    decision,
    definition,
    from_contracts,
    market,
    messages,
    series,
    walk,
    weights,
)


@needs_shared
def test_the_reference_case_matches():
    case = SHARED / "cases" / "hedge"
    levels = Calculation(read_folder(case / "data"), (case / "index.toml").read_text()).levels("HEDGE")
    expected = pd.read_csv(case / "expected_levels.csv", parse_dates=["date"])
    assert list(levels.index) == list(expected["date"])
    np.testing.assert_allclose(levels, expected["unrounded"], rtol=1e-10)


@pytest.mark.parametrize(
    ("setting", "account"),
    [
        ("", {}),
        ("selection_lag = 1", {"lag": 1}),
        ("selection_lag = 3\nadjustment_factor_lag = 3", {"lag": 3, "size_lag": 3}),
        ("hedge_ratio = 50", {"sold": {"USD": 0.25, "EUR": 0.15}}),
        ("hedge_ratio = 0", {"sold": {}}),
        ("currency_hedge_ratios = {EUR = 0}", {"sold": {"USD": 0.5}}),
        ("currency_weights = {EUR = 100}", {"sold": {"EUR": 1}}),
        ('underlying_currency = "USD"', {"underlying": UNDERLYING / SPOTS["USD"]}),
    ],
)
def test_the_level_is_the_value_of_the_underlying_and_the_forward_contracts(setting, account):
    assert_close(Calculation(market(), definition(setting)).levels("H"), from_contracts(**account))


def test_a_hedged_cash_position_earns_only_the_carry():
    tables = market(series=series("U", 100 / SPOTS["USD"]), currency_weights=weights({"USD": 1}))
    levels = Calculation(tables, definition("adjustment_factor_lag = 0")).levels("H")
    np.testing.assert_allclose(levels[MONTH_ENDS[:4]], 1000 / PREMIUMS["USD"] ** np.arange(4), rtol=1e-13)


def test_an_index_of_the_farm_without_currency_weights_is_converted_and_hedged_whole():
    inner = definition('isin = "XX0000000001"\nhedge_ratio = 100', id="INNER", currency="USD")
    tables = market(currency_weights=weights({"USD": 1}))
    calculation = Calculation(tables, inner, definition(underlying="XX0000000001"))
    assert_close(calculation.levels("H"), from_contracts(UNDERLYING / SPOTS["USD"], {"USD": 1}))


def test_a_hedge_on_a_partly_hedged_index_sells_what_is_left():
    inner = definition("hedge_ratio = 60", id="INNER")
    calculation = Calculation(market(), inner, definition(underlying="INNER"))
    assert_close(
        calculation.levels("H"), from_contracts(calculation.levels("INNER"), {"USD": 0.2, "EUR": 0.12})
    )


def test_a_dates_weights_replace_the_earlier_set_at_the_next_rebalance():
    tables = market(currency_weights=weights(WEIGHTS) + weights({"EUR": 1}, "2024-03-15"))
    composition = Calculation(tables, definition()).output("H", "composition")
    held = {
        day: dict(zip(rows["id"], rows["weight"], strict=True)) for day, rows in composition.groupby("date")
    }
    assert held == dict(zip(MONTH_ENDS, [WEIGHTS, WEIGHTS, {"EUR": 1}, {"EUR": 1}], strict=False))


def test_weights_that_do_not_add_up_warn():
    assert not messages(Calculation(market(), definition()), "warning")
    calculation = Calculation(market(currency_weights=weights({"USD": 0.5})), definition())
    assert "add up to 0.5" in messages(calculation, "warning")[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"currency_weights": weights(WEIGHTS, "2024-02-01")},
            "no U in currency_weights on or before 2024-01-31",
        ),
        ({"currency_weights": weights({"JPY": 1})}, "no CHF/JPY FX rate in fx on or before 2024-01-31"),
        ({"fx": market()["fx"].drop(columns="forward_1m")}, "CHF/EUR FX forward_1m rate .* 2024-01-31"),
        ({"series": series("U", UNDERLYING[1:])}, "no U in series on or before 2024-01-31"),
        (
            {"series": series("U", UNDERLYING.mask(DAYS == "2024-01-31", 0))},
            "U is not above zero on 2024-01-31",
        ),
        ({"decisions": [decision("2024-02-05", "remove", id="USD")]}, "remove decision of 2024-02-05"),
        ({"decisions": [decision("2024-02-05", "fix_price", id="X", value=1)]}, "fix_price .* 'X'"),
        ({"decisions": [decision("2024-02-05", "substitute", id="U", successor="V")]}, "no V in series"),
    ],
)
def test_what_cannot_give_a_level_is_refused_by_name(tables, message):
    with pytest.raises(CalculationError, match=message):
        Calculation(market(**tables), definition()).levels("H")


def test_a_currency_needs_rates_only_while_it_is_hedged():
    fx = market()["fx"].query("quote == 'USD' or '2024-02-29' <= date <= '2024-03-29'")
    sets = weights({"USD": 1, "JPY": 0}) + weights(WEIGHTS, "2024-02-29") + weights({"USD": 1}, "2024-03-29")
    assert Calculation(market(fx=fx, currency_weights=sets), definition()).output("H", "notes").empty


def test_a_missing_underlying_level_is_carried_or_skipped():
    gap = DAYS == "2024-03-05"
    tables = market(series=series("U", UNDERLYING[~gap]))
    carried = Calculation(tables, definition())
    assert_close(carried.levels("H"), from_contracts(UNDERLYING.mask(gap).ffill()))
    assert messages(carried, "carried") == ["U carried forward from 2024-03-04"]
    assert_close(
        Calculation(tables, definition('unquoted_days = "skip"')).levels("H"), from_contracts()[~gap]
    )


def test_a_skipped_day_has_no_level_here_or_in_a_hedge_on_top():
    tables = market(decisions=[decision("2024-03-05", "skip_day")])
    calculation = Calculation(tables, definition(), definition(id="TOP", underlying="H"))
    for index in ("H", "TOP"):
        assert_close(calculation.levels(index), from_contracts().drop(pd.Timestamp("2024-03-05")))


def test_a_fixed_level_replaces_the_underlyings_and_can_come_before_its_data():
    fixes = [decision(day, "fix_price", id="U", value=510) for day in ("2024-02-29", "2024-05-15")]
    calculation = Calculation(market(series=series("U", UNDERLYING[:-1]), decisions=fixes), definition())
    expected = UNDERLYING.mask(DAYS.isin(pd.to_datetime(["2024-02-29", "2024-05-15"])), 510)
    assert_close(calculation.levels("H"), from_contracts(expected))


def substituted():
    successor = walk(4, 70)
    tables = market(
        series=pd.concat([series("U", UNDERLYING[:"2024-03-12"]), series("V", successor["2024-03-12":])]),
        currency_weights=weights(WEIGHTS) + weights(WEIGHTS, "2024-03-12", "V"),
        decisions=[decision("2024-03-12", "substitute", id="U", successor="V")],
    )
    chained = successor * UNDERLYING["2024-03-12"] / successor["2024-03-12"]
    return tables, UNDERLYING.where(DAYS <= "2024-03-12", chained)


def test_a_successor_gives_the_returns_after_the_day_of_the_decision():
    tables, chained = substituted()
    assert_close(Calculation(tables, definition()).levels("H"), from_contracts(chained))


@pytest.mark.parametrize("day", ["2024-01-31", "2024-02-28", "2024-02-29", "2024-03-12", "2024-03-30"])
def test_no_output_depends_on_later_data_or_on_row_order(day):
    tables = {name: pd.DataFrame(rows) for name, rows in substituted()[0].items()}
    known = {name: rows[pd.to_datetime(rows["date"]) <= day][::-1] for name, rows in tables.items()}
    early, late = Calculation(known, definition()), Calculation(tables, definition())
    for name in ("levels", "composition"):
        expected = late.output("H", name).query("date <= @day")
        pd.testing.assert_frame_equal(early.output("H", name), expected, check_exact=True)
        pd.testing.assert_frame_equal(late.output("H", name, to=day), expected, check_exact=True)


def test_contributions_add_up_to_each_return_also_over_a_skipped_rebalance_day():
    tables, _ = substituted()
    tables["decisions"].append(decision("2024-02-29", "skip_day"))
    calculation = Calculation(tables, definition("base_date = 2024-03-04\nselection_lag = 1"))
    levels = calculation.levels("H")
    for day, change in levels.pct_change().fillna(0).items():
        explanation = calculation.explain("H", day)
        assert sum(explanation.contributions.values()) == pytest.approx(change, abs=1e-14)
        assert explanation.terms[0].value == pytest.approx(levels[day], rel=1e-14)


def test_the_explained_terms_give_the_level_and_show_what_was_carried():
    calculation = Calculation(market(fx=market()["fx"].query("date < '2024-03-05'")), definition())
    explanation = calculation.explain("H", "2024-03-05")
    term = {term.symbol: term.value for term in explanation.terms}
    impact = term["AF(RT)"] * sum(
        term[f"W {c}"] * term[f"S(ST) {c}"] * (1 / term[f"F(RT) {c}"] - 1 / term[f"IF(t) {c}"]) for c in SPOTS
    )
    level = term["HI(RT)"] * (term["UI(t)"] / term["UI(RT)"] + impact)
    assert level == pytest.approx(calculation.levels("H")["2024-03-05"], rel=1e-14)
    assert (term["d"], term["D"]) == (5, 29)
    carried = [used for used in explanation.inputs if used.table == "fx" and used.dated < used.needed_on]
    assert [str(used.dated) for used in carried] == ["2024-03-04"] * 4


def on_the_underlyings_days(unquoted, holidays):
    tables = market(
        series=series("U", UNDERLYING.drop(pd.to_datetime(unquoted))),
        holidays=[{"date": day, "calendar": "OWN"} for day in holidays],
    )
    return Calculation(tables, definition('calendar = ["OWN"]\nunquoted_days = "closed"'))


def test_the_underlyings_quotes_can_set_the_business_days_and_the_calendar_the_rebalances():
    """Good Friday ends March for the calendar, and the day before February's end has no quote."""
    unquoted = ["2024-02-28", "2024-04-01"]
    calculation = on_the_underlyings_days(unquoted, ["2024-02-19", "2024-03-29"])
    ends = MONTH_ENDS.where(MONTH_ENDS != "2024-03-29", pd.Timestamp("2024-03-28"))
    expected = from_contracts(days=DAYS.drop(pd.to_datetime(unquoted)), ends=ends)
    assert_close(calculation.levels("H"), expected)
    assert_close(calculation.levels("H", to="2024-03-29"), expected[:"2024-03-29"])
    assert calculation.output("H", "notes").empty


def test_a_rebalance_takes_place_on_the_last_level_if_its_day_has_no_quote():
    calculation = on_the_underlyings_days(["2024-02-29"], ["2024-02-19"])
    expected = from_contracts(UNDERLYING.mask(DAYS == "2024-02-29").ffill())
    assert_close(calculation.levels("H"), expected.drop(pd.Timestamp("2024-02-29")))
    assert messages(calculation, "carried") == ["U carried forward from 2024-02-28"]
