"""Payments, capital changes, renames and takeovers."""

import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from tests.support.calculation import Calculation
from tests.support.equities import (
    DAYS,
    action,
    calculate,
    closes,
    decision,
    definition,
    findings,
    holding_findings,
    share,
    warnings,
    weights,
)

EX = "2024-02-12"
KINDS = ("dividend", "special_dividend", "spin_off", "rights", "bonus", "capital_reduction", "split")
"""In the order in which a day's actions apply."""


def random_action(random, kind, price, dollars_per_euro):
    """Its terms, and the price after it, from what a shareholder owns before and after."""
    money = price * random.uniform(0.01, 0.4)
    ratio = float(random.choice([0.25, 1.5, 2, 5]))
    in_euros = random.random() < 0.4
    stated = money / dollars_per_euro if in_euros else money
    currency = "EUR" if in_euros else None
    if kind == "rights":
        return {"ratio": ratio, "price": stated, "currency": currency}, (ratio * price + money) / (ratio + 1)
    if kind == "bonus":
        return {"ratio": ratio}, ratio * price / (ratio + 1)
    if kind == "capital_reduction":
        return {"ratio": ratio}, price * ratio
    if kind == "split":
        return {"ratio": ratio}, price / ratio
    return {"amount": stated, "currency": currency}, price - money


@pytest.mark.parametrize("return_type", ["gross", "net", "price"])
@pytest.mark.parametrize("seed", range(4))
def test_no_corporate_actions_alone_or_combined_move_the_level_at_the_theoretical_price(seed, return_type):
    """Also on weekends and rebalances, with prices missing, and with renames on the same day."""
    random = np.random.default_rng(seed)
    days = pd.date_range(DAYS[0], DAYS[-1])
    spots = pd.Series(random.uniform(1.05, 1.1, len(days)), days)
    # Only what the index reinvests in full leaves the level alone.
    kinds = {"gross": KINDS, "price": KINDS[1:], "net": KINDS[2:]}[return_type]
    prices = []
    actions = []
    for id in "ABC":
        price = 100.0
        for day in days:
            ids_of_day = [id]
            if day > days[0] and random.random() < 0.08:
                actions.append(action(day, id, "rename", successor=f"{random.integers(1e6)}{id}"))
                id = actions[-1]["successor"]
                ids_of_day.append(id)
            count = random.integers(1, 4) if day > days[0] and random.random() < 0.3 else 0
            for number, kind in enumerate(sorted(random.choice(kinds, count), key=KINDS.index)):
                terms, price = random_action(random, kind, price, spots.shift()[day])
                actions.append(action(day, random.choice(ids_of_day), kind, reference=str(number), **terms))
            if day == days[0] or (day.weekday() < 5 and random.random() < 0.8) or day == days[-1]:
                prices.append({"date": day, "id": id, "close": price})
    tables = {
        "equities": [share(id) for id in "ABC"],
        "equity_prices": prices,
        "corporate_actions": pd.DataFrame(actions).sample(frac=1, random_state=seed),
        "fx": pd.DataFrame({"date": days, "base": "EUR", "quote": "USD", "spot": spots.to_numpy()}),
        "withholding_tax": [{"date": "2020-01-01", "country": "US", "rate": 30}],
    }
    calculation = Calculation(tables, definition(f'return_type = "{return_type}"'))
    np.testing.assert_allclose(calculation.levels("E"), np.full(len(DAYS), 1000), rtol=1e-12)
    # Dividends of up to 40%, reinvested many times a month, take a weight far from its share count.
    assert set(holding_findings(calculation)["check"]) <= {"cut_short", "changed_terms"}


@pytest.mark.parametrize(
    ("return_type", "kind", "reinvested"),
    [("price", "special_dividend", 20), ("net", "special_dividend", 14), ("net", "spin_off", 20)],
)
def test_a_special_dividend_is_taxed_in_a_net_index_and_a_spin_off_is_not(return_type, kind, reinvested):
    calculation = calculate(
        f'return_type = "{return_type}"',
        prices=closes("A", 100, {EX: 80}),
        corporate_actions=[action(EX, "A", kind, amount=20)],
        withholding_tax=[{"date": "2020-01-01", "country": "US", "rate": 30}],
    )
    assert calculation.levels("E")[EX] == pytest.approx(500 + 5 * 100 / (100 - reinvested) * 80)


def test_a_payment_in_another_currency_takes_the_last_spot_before_the_ex_date():
    fx = [
        {"date": day, "base": "USD", "quote": "NOK", "spot": spot}
        for day, spot in [("2024-02-08", 9.8), ("2024-02-09", 10), (EX, 10.2)]
    ]
    paid = [action(EX, "A", "dividend", amount=15, currency="NOK")]
    calculation = calculate(prices=closes("A", 100, {EX: 98.5}), corporate_actions=paid, fx=fx)
    assert calculation.levels("E")[EX] == pytest.approx(1000, rel=1e-14)
    (used,) = (used for used in calculation.explain("E", EX).inputs if used.table == "fx")
    assert (used.id, used.value, str(used.dated), used.needed_on) == (
        "NOK/USD",
        0.1,
        "2024-02-09",
        used.dated,
    )
    assert "USD/NOK" in list(calculation.output("E", "uses")["id"])
    stale = [fx[0] | {"date": "2024-01-02"}]
    assert "NOK/USD FX rate for the dividend of A" in warnings(calculate(corporate_actions=paid, fx=stale))
    with pytest.raises(
        CalculationError, match=f"no NOK/USD FX rate in fx before {EX}, for the dividend of A"
    ):
        calculate(corporate_actions=paid, fx=fx[2:]).levels("E")


@pytest.mark.parametrize(
    ("terms", "ex_price", "shares"),
    [
        ({"type": "split", "ratio": 4}, 25, 4e6),
        ({"type": "capital_reduction", "ratio": 4}, 400, 0.25e6),
        ({"type": "bonus", "ratio": 4}, 80, 1.25e6),
        ({"type": "rights", "ratio": 4, "price": 70}, 94, 1.25e6),
        ({"type": "spin_off", "amount": 20}, 80, 1e6),
    ],
)
@pytest.mark.parametrize("restated_on", [None, EX, "2024-02-20"])
def test_a_capital_change_scales_the_free_float_until_it_is_stated_again(
    terms, ex_price, shares, restated_on
):
    restated = [share("A", date=restated_on, free_float_shares=shares)] if restated_on else []
    calculation = calculate(
        "",
        [share("A"), share("B"), *restated],
        closes("A", 100, {EX: ex_price}),
        corporate_actions=[action(EX, "A", **terms)],
    )
    size = shares * ex_price
    assert weights(calculation, "2024-02-29")["A"] == pytest.approx(size / (size + 1e8))
    assert calculation.screening("E", "2024-02").decisions["capitalisation"][0].as_py() == pytest.approx(size)


@pytest.mark.parametrize(
    ("terms", "ignored"),
    [
        ({"type": "dividend", "amount": 1, "ratio": 2}, "ratio (2)"),
        ({"type": "merger", "price": 130}, "price (130)"),
        ({"type": "spin_off", "amount": 1, "successor": "CHILD"}, "successor (CHILD)"),
        ({"type": "rename", "successor": "Z", "ratio": 3}, "ratio (3)"),
    ],
)
def test_terms_that_the_method_ignores_warn_if_the_share_is_held(terms, ignored):
    rows = [action(EX, "A", **terms)]
    assert f"{terms['type']} on {EX} whose {ignored} is ignored" in warnings(
        calculate(corporate_actions=rows)
    )
    assert not warnings(calculate('universe.excluded_ids = ["A"]', corporate_actions=rows))


def test_a_vendors_fillers_are_no_terms():
    rows = [action(EX, "A", "dividend", amount=1, ratio=1, price=0, currency="USD")]
    assert not warnings(calculate(corporate_actions=rows))


def renamed(settings="", equities=(), prices=(), actions=(), **tables):
    """A, worth three times B, goes on as Z and rises by a tenth."""
    tables |= {
        "equities": [share("A", free_float_shares=3e6), share("B"), *equities],
        "equity_prices": [
            *closes("A", 100, {EX: None}),
            *closes("Z", None, {EX: 110}),
            *closes("B"),
            *prices,
        ],
        "corporate_actions": [action(EX, "A", "rename", successor="Z"), *actions],
    }
    return Calculation(tables, definition(settings))


@pytest.mark.parametrize("settings", ["", 'universe.ids = ["A", "B"]'])
def test_a_rename_carries_the_holding_and_the_terms(settings):
    calculation = renamed(settings)
    assert calculation.levels("E")[EX] == pytest.approx(1075)
    assert list(weights(calculation)) == ["A", "B"]
    for day in (EX, "2024-02-29"):
        assert list(weights(calculation, day).items()) == [
            ("B", pytest.approx(10 / 43)),
            ("Z", pytest.approx(33 / 43)),
        ]
    assert calculation.explain("E", EX).contributions == pytest.approx({"Z": 0.075, "B": 0})
    screened = calculation.screening("E", "2024-02").decisions.select(["id", "decision"])
    assert screened.to_pydict() == {"id": ["B", "Z"], "decision": ["keep", "keep"]}
    assert not warnings(calculation)


def test_exclusions_events_and_decisions_follow_a_renamed_share():
    assert list(weights(renamed('universe.excluded_ids = ["A"]'), "2024-02-29")) == ["B"]
    assert list(weights(renamed(actions=[action("2024-02-05", "A", "merger")]), "2024-02-29")) == ["B"]
    assert weights(renamed(decisions=[decision("2024-02-14", "remove", "Z")]), "2024-02-14") == {"B": 1}


def test_a_share_renamed_after_its_selection_joins_under_its_new_id():
    tables = {
        "equities": [share("A", date="2024-02-01"), share("B")],
        "equity_prices": [
            *closes("A", 100, {"2024-02-28": None}),
            {"date": "2024-01-02", "id": "B", "close": 100},
            *closes("B"),
        ],
        "corporate_actions": [action("2024-02-28", "A", "rename", successor="Z")],
    }
    assert weights(Calculation(tables, definition("schedule.selection_lag = 3")), "2024-02-29") == {
        "B": 0.5,
        "Z": 0.5,
    }


def test_the_old_id_can_be_given_to_another_company():
    calculation = renamed(
        equities=[share("A", date="2024-02-20")], prices=closes("A", None, {"2024-02-20": 70})
    )
    assert calculation.levels("E")["2024-02-28"] == pytest.approx(1075)
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.14, "B": 0.2, "Z": 0.66})


def test_terms_filed_ahead_under_the_new_id_apply_from_the_rename():
    calculation = renamed(equities=[share("Z", date="2024-02-05", free_float_shares=1e7)])
    assert weights(calculation, "2024-02-29") == pytest.approx({"B": 1 / 12, "Z": 11 / 12})


def test_a_rename_of_an_id_that_the_data_never_used_changes_nothing():
    calculation = calculate(corporate_actions=[action(EX, "FORMER", "rename", successor="A")])
    assert weights(calculation, "2024-02-29") == {"A": 0.5, "B": 0.5}


def test_two_shares_can_swap_their_ids():
    swap = [action(EX, "A", "rename", successor="B"), action(EX, "B", "rename", successor="A")]
    calculation = calculate(
        prices=closes("A", 10, {EX: 90}) + closes("B", 90, {EX: 10}), corporate_actions=swap
    )
    assert set(calculation.levels("E")) == {1000}
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.9, "B": 0.1})


def test_a_rename_to_the_id_of_another_member_holds_the_day():
    calculation = calculate(
        prices=closes("A", 100, {EX: None}), corporate_actions=[action(EX, "A", "rename", successor="B")]
    )
    (finding,) = holding_findings(calculation).itertuples()
    assert (finding.date, finding.id) == (pd.Timestamp(EX), "B (former)")
    assert weights(calculation, "2024-02-29") == {"B": 1}


def members_after(*events, last_price="2024-06-28"):
    """Whether A is a member at the end of each month from January to June."""
    prices = [
        {"date": day, "id": id, "close": 100.0}
        for id, last in (("A", last_price), ("B", "2024-06-28"))
        for day in pd.bdate_range("2024-01-31", last)
    ]
    calculation = calculate(prices=prices, corporate_actions=[action(day, "A", kind) for day, kind in events])
    held = calculation.output("E", "composition").groupby("date")["id"].agg(set)
    return "".join("A" if "A" in ids else "-" for ids in held)


def test_a_takeover_bid_bars_a_share_that_goes_on_trading_for_one_rebalance_only():
    assert members_after((EX, "takeover")) == "A-AAAA"
    assert members_after(("2015-06-01", "takeover")) == "AAAAAA"
    assert members_after((EX, "takeover"), ("2024-05-06", "takeover")) == "A-AA-A"
    assert members_after((EX, "takeover"), ("2024-04-08", "delisting")) == "A-A---"
    assert members_after((EX, "takeover"), last_price="2024-02-29") == "A-----"
    assert members_after((EX, "takeover"), last_price="2024-03-15") == "A-A---"
    assert members_after((EX, "merger")) == "A-----"


def test_the_shipped_index_buys_no_share_without_a_price_for_over_thirty_days():
    assert calculate().context.catalog["SOLWR30"].universe.maximum_price_age_days == 30


@pytest.mark.parametrize(
    ("settings", "column"),
    [
        ("", "free_float_shares"),
        ('universe.countries = ["US"]', "country"),
        ('universe.security_types = ["common"]', "security_type"),
        ('universe.listing_countries = ["US"]', "listing_country"),
    ],
)
def test_a_share_that_lacks_a_value_is_out_with_a_warning_only_where_a_rule_reads_it(settings, column):
    equities = [share("A", **{column: None}), share("B")]
    calculation = calculate(settings, equities)
    assert weights(calculation) == {"B": 1}
    assert f"A is not eligible, since it has no {column}" in findings(calculation)["message"][0]
    assert (
        calculation.screening("E", "2024-02").decisions["reasons"][0].as_py()
        == f"it has no {column} in equities"
    )
    assert weights(calculate('weighting.scheme = "equal"', equities)) == {"A": 0.5, "B": 0.5}
    with pytest.raises(CalculationError, match=f"have no {column}, such as A"):
        calculate(settings, equities[:1]).levels("E")
