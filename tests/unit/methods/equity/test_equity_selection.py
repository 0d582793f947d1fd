from collections import Counter
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.equity import METHOD
from indexfarm.methods.weighting.limits import capped
from tests.support.equities import action, calculate, closes, decision, definition, share, warnings, weights

REGIONS = """[selection]
    rank_by = "dividend_yield"
    seats = {seats}
    seats_per_region = 4
    regions = {{ america = ["US", "CA"], britain = ["GB"], japan = ["JP"] }}"""


def country(code, count, size, dividend_yield=5):
    return [
        share(
            f"{code}{n}", country=code, free_float_shares=size / count, dividend_yield=dividend_yield - n / 10
        )
        for n in range(count)
    ]


def seats(equities, total):
    return Counter(id[:2] for id in weights(calculate(REGIONS.format(seats=total), equities)))


@pytest.mark.parametrize(
    ("rule", "inside", "outside", "reason"),
    [
        ('security_types = ["Reit"]', {"security_type": "REIT"}, {}, "security type is common"),
        ('countries = ["GB"]', {"country": "GB"}, {"listing_country": "GB"}, "domicile US"),
        ('listing_countries = ["GB"]', {"listing_country": "GB"}, {"country": "GB"}, "listing in US"),
        ('excluded_ids = ["B"]', {}, {}, "excludes it"),
        ("minimum_capitalisation = 1e8", {}, {"free_float_shares": 999_999}, "USD 99,999,900 is under"),
    ],
)
def test_each_universe_rule_admits_one_side_of_its_boundary(rule, inside, outside, reason):
    calculation = calculate(f"[universe]\n{rule}", [share("A", **inside), share("B", **outside)])
    assert weights(calculation) == {"A": 1}
    assert reason in calculation.screening("E", "2024-02").decisions["reasons"][1].as_py()


def test_the_minimum_size_is_tested_in_its_own_currency():
    fx = [{"date": "2024-01-31", "base": "EUR", "quote": "USD", "spot": 1.25}]
    rules = 'universe = { minimum_capitalisation = 1e8, capitalisation_currency = "EUR" }'
    equities = [share("A", free_float_shares=1_250_000), share("B", free_float_shares=1_249_999)]
    assert weights(calculate(rules, equities, fx=fx)) == {"A": 1}


def test_a_list_of_ids_is_the_whole_universe_and_an_unknown_one_warns():
    calculation = calculate('universe.ids = ["A", "TYPO"]')
    assert weights(calculation) == {"A": 1}
    assert "TYPO of universe.ids is not in equities" in warnings(calculation)


def test_a_last_price_counts_however_old_it_is_unless_the_definition_limits_its_age():
    old = [{"date": "2021-01-31", "id": "B", "close": 600}]
    split = [action("2022-06-01", "B", "split", ratio=2)]
    calculation = calculate("universe.maximum_price_age_days = 1095", prices=old, corporate_actions=split)
    assert weights(calculation) == pytest.approx({"A": 1 / 7, "B": 6 / 7})
    assert "Selection of 2024-01-31: B in equity_prices is stale" in warnings(calculation)
    assert weights(calculate("universe.maximum_price_age_days = 1094", prices=old)) == {"A": 1}


def test_a_share_with_no_price_yet_is_out_with_a_warning():
    calculation = calculate(prices=closes("B", None, {"2024-02-01": 100}))
    assert (weights(calculation), weights(calculation, "2024-02-29")) == ({"A": 1}, {"A": 0.5, "B": 0.5})
    assert "B is not eligible" in warnings(calculation)


def test_only_a_share_that_could_be_eligible_needs_an_exchange_rate():
    equities = [share("A"), share("B", currency="SGD", country="SG")]
    assert weights(calculate('universe.countries = ["US"]', equities)) == {"A": 1}
    with pytest.raises(CalculationError, match="no SGD/USD FX rate in fx on or before 2024-01-31"):
        calculate("", equities).levels("E")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ('universe.countries = ["JP"]', "No share is eligible on the Selection Day 2024-01-31.*domicile: 2"),
        ("weighting.cap = 49", "2 members of 2024-01-31 cannot add up to 100%"),
        ('universe.ids = ["A"]\nschedule.selection_lag = 1', "No share is eligible .* no price: 1"),
    ],
)
def test_a_selection_that_cannot_be_made_is_refused(rules, message):
    with pytest.raises(CalculationError, match=message):
        calculate(rules).levels("E")


def test_the_guidelines_example_gives_three_extra_seats_to_each_large_region():
    equities = country("US", 9, 49e6) + country("GB", 9, 49e6) + country("JP", 9, 2e6, dividend_yield=9)
    assert seats(equities, 18) == {"US": 7, "GB": 7, "JP": 4}


def test_a_short_region_passes_its_seats_on_and_an_exhausted_one_gets_no_more():
    equities = (
        country("US", 5, 80e6) + country("GB", 12, 15e6) + country("JP", 1, 5e6) + country("SG", 3, 1e9)
    )
    assert seats(equities, 14) == {"US": 5, "GB": 8, "JP": 1}
    assert seats(equities, 30) == {"US": 5, "GB": 12, "JP": 1}


@pytest.mark.parametrize(("order", "expected"), [("descending", "ECDBA"), ("ascending", "CDBEA")])
def test_ties_go_to_the_larger_company_then_the_id_and_no_yield_ranks_last(order, expected):
    equities = [
        share("A", free_float_shares=9e6),
        share("B", dividend_yield=0),
        *(share(id, dividend_yield=0, free_float_shares=2e6) for id in "DC"),
        share("E", dividend_yield=1),
    ]
    rules = f'selection = {{ rank_by = "dividend_yield", order = "{order}" }}\nweighting.scheme = "rank"'
    parts = dict(zip(expected, np.array([5, 4, 3, 2, 1]) / 15, strict=True))
    assert weights(calculate(rules, equities)) == pytest.approx(parts)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("", {"A": 0.6, "B": 0.3, "C": 0.06, "D": 0.04}),
        ("weighting.cap = 35", {"A": 0.35, "B": 0.35, "C": 0.18, "D": 0.12}),
        ("weighting.cap = 25", dict.fromkeys("ABCD", 0.25)),
        ('weighting.scheme = "equal"\nselection.seats = 2', {"A": 0.5, "B": 0.5}),
        (
            'weighting = { scheme = "rank", rank_weights = [50, 25, 25] }\nselection.seats = 3',
            {"A": 0.5, "B": 0.25, "C": 0.25},
        ),
    ],
)
def test_weighting_schemes_and_the_repeated_cap(rules, expected):
    equities = [share(id, free_float_shares=size) for id, size in zip("ABCD", (60, 30, 6, 4), strict=True)]
    assert weights(calculate(rules, equities)) == pytest.approx(expected, abs=1e-15)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(1, 1e12), min_size=10, max_size=40))
def test_the_cap_holds_and_the_other_weights_keep_their_proportions(sizes):
    sizes = np.array(sizes)
    found = capped(sizes, 0.1)
    assert found.max() <= 0.1
    assert found.sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(found, np.minimum(sizes * (found / sizes).max(), 0.1), rtol=1e-12)


def lagged(prices=(), equities=(), **tables):
    """The February selection is made on the 22nd."""
    equities = [share("A", free_float_shares=3e6), share("B", free_float_shares=2e6), share("C"), *equities]
    early = [{"date": "2024-01-24", "id": id, "close": 100} for id in "ABC"]
    usual = [row for id in set("ABC") - {row["id"] for row in prices} for row in closes(id)]
    rules = "schedule.selection_lag = 5\nselection.seats = 2"
    return calculate(rules, equities, [*early, *usual, *prices], **tables)


@pytest.mark.parametrize(("day", "expected"), [("22", {"A": 0.25, "C": 0.75}), ("23", {"A": 0.6, "B": 0.4})])
def test_members_follow_the_selection_day(day, expected):
    assert weights(lagged(closes("C", 100, {f"2024-02-{day}": 900})), "2024-02-29") == pytest.approx(expected)


def test_weights_follow_the_adjustment_day():
    calculation = lagged(
        closes("A", 100, {"2024-02-29": 200}), [share("B", date="2024-02-29", free_float_shares=4e6)]
    )
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.6, "B": 0.4})


@pytest.mark.parametrize(
    ("day", "event", "members"),
    [("22", "merger", "AC"), ("23", "merger", "AB"), ("22", "insolvency", "AC"), ("23", "insolvency", "A")],
)
def test_an_event_bars_a_share_up_to_the_selection_day_and_later_only_if_it_is_worthless(day, event, members):
    events = [action(f"2024-02-{day}", "B", event)]
    calculation = lagged(closes("B", 100, {"2024-02-26": None}), corporate_actions=events)
    assert "".join(weights(calculation, "2024-02-29")) == members


def test_an_exit_decided_after_the_selection_also_changes_the_new_members():
    for decided, members in [("2024-02-21", "AB"), ("2024-02-22", "AC"), ("2024-02-29", "AC")]:
        calculation = lagged(decisions=[decision(decided, "substitute", "B", successor="C")])
        assert "".join(weights(calculation, "2024-02-29")) == members


@pytest.mark.parametrize(
    ("schedule", "days"),
    [
        ("{}", ["01-31", "02-29"]),
        ('{ day = "first", months = [3] }', ["01-31", "03-01"]),
        ("{ months = [] }", ["01-31"]),
    ],
)
def test_the_schedule_sets_the_rebalance_days(schedule, days):
    composition = calculate(f"schedule = {schedule}").output("E", "composition")
    assert list(composition["date"].dt.strftime("%m-%d").unique()) == days


def test_the_shipped_index_selects_five_stuttgart_days_before_the_end_of_march():
    context = calculate().context
    index = context.catalog["SOLWR30"]
    # Good Friday and Easter Monday fell on 25 and 28 March 2016, and 1 May is a holiday.
    assert METHOD.selection_day(index, date(2016, 3, 1), context) == date(2016, 3, 22)
    assert METHOD.selection_day(index, date(2015, 5, 1), context) == date(2015, 4, 30)
    assert METHOD.selection_day(index, date(2016, 4, 1), context) is None
    assert not list(METHOD.warnings(index))


def test_screening_gives_each_share_a_decision_and_can_project():
    calculation = lagged(closes("C", 100, {"2024-02-20": 900}), [share("D", free_float_shares=1)])
    screening = calculation.screening("E", "2024-02")
    rows = screening.decisions.to_pydict()
    assert (screening.selection_day, screening.rebalance_day) == (date(2024, 2, 22), date(2024, 2, 29))
    assert rows["decision"] == ["keep", "drop", "add", "out"]
    assert rows["weight"] == pytest.approx([0.25, 0, 0.75, 0])
    assert [reason[:15] for reason in rows["reasons"]] == ["", "it ranks 3 of 4", "", "it ranks 4 of 4"]
    summary = {row["item"]: row["value"] for row in screening.summary.to_pylist()}
    assert summary["turnover"] == pytest.approx(0.75)
    assert [summary[item] for item in ("universe", "domicile", "no_seat", "selected")] == [4, 0, 2, 2]
    projected = calculation.screening("E", "2024-02", on="2024-02-19").decisions
    assert projected["decision"].to_pylist() == ["keep", "keep", "out", "out"]
    assert calculation.screening("E", "2024-01").decisions["decision"].to_pylist() == [
        "add",
        "add",
        "out",
        "out",
    ]


def test_screening_shows_the_committees_successor():
    calculation = lagged(decisions=[decision("2024-02-22", "substitute", "B", successor="C")])
    rows = calculation.screening("E", "2024-02").decisions.to_pydict()
    assert rows["weight"] == pytest.approx([0.75, 0, 0.25])
    assert "decision of 2024-02-22: the committee" in rows["reasons"][1]


def test_a_month_that_cannot_be_screened_says_why():
    with pytest.raises(InputError, match="no rebalance in 2024-02"):
        calculate("schedule.months = [3]").screening("E", "2024-02")
    with pytest.raises(CalculationError, match="--on 2024-03-08"):
        calculate().screening("E", "2024-03")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('selection.regions = { a = ["US"], b = ["US"] }', "US is in more than one region"),
        (REGIONS.format(seats=11), "reserves 12 seats"),
        ("selection.seats = 0", "whole number above 0"),
        ("selection.seats = 30\nweighting.cap = 0.1", "30 seats cannot add up"),
        ('weighting = { scheme = "rank", rank_weights = [60, 40] }', "one weight for each"),
        ("weighting.rank_weights = [100]", "needs weighting.scheme"),
    ],
)
def test_a_definition_that_contradicts_itself_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Catalog.of({"E": definition(keys)})["E"]


def test_a_share_that_joins_after_its_takeover_is_frozen_only_up_to_that_rebalance():
    events = [action("2024-02-23", "B", "takeover"), action("2024-02-27", "B", "split", ratio=2)]
    prices = closes("B", 100, {"2024-02-26": 110, "2024-02-27": 55})
    doubled = [share("B", date="2024-02-27", free_float_shares=4e6)]
    levels = lagged(prices, doubled, corporate_actions=events).levels("E")
    assert list(levels["2024-02-26":"2024-03-01"]) == pytest.approx([1000, 1000, 1000, 1000, 1040])
