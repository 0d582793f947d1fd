import numpy as np
import pytest

from indexfarm.errors import CalculationError
from tests.support.equities import action, calculate, closes, decision, share, warnings, weights

EX = "2024-02-12"
TAX = [{"date": "2020-01-01", "country": "US", "rate": 30}, {"date": EX, "country": "US", "rate": 25}]
THEORETICAL_PRICES = [
    ([{"type": "dividend", "amount": 4}], 96),
    ([{"type": "split", "ratio": 4}], 25),
    ([{"type": "split", "ratio": 0.2}], 500),
    ([{"type": "capital_reduction", "ratio": 3}], 300),
    ([{"type": "bonus", "ratio": 4}], 400 / 5),
    ([{"type": "rights", "ratio": 4, "price": 70}], (400 + 70) / 5),
    ([{"type": "rights", "ratio": 4, "price": 70, "amount": 2}], (400 + 72) / 5),
    ([{"type": "split", "ratio": 2}, {"type": "dividend", "amount": 4}], 48),
    ([{"type": "rights", "ratio": 4, "price": 70}, {"type": "dividend", "amount": 4}], (4 * 96 + 70) / 5),
]


@pytest.mark.parametrize(("actions", "ex_price"), THEORETICAL_PRICES)
@pytest.mark.parametrize(
    ("ex_date", "first_price"),
    [
        (EX, EX),
        ("2024-02-10", EX),
        (EX, "2024-02-15"),
        ("2024-02-29", "2024-03-04"),
        ("2024-03-01", "2024-03-01"),
    ],
)
def test_no_corporate_action_moves_the_level_at_the_theoretical_ex_price(
    actions, ex_price, ex_date, first_price
):
    prices = closes("A", 100, {ex_date: None} | {first_price: ex_price})
    rows = [action(ex_date, "A", **terms) for terms in actions]
    np.testing.assert_allclose(calculate(prices=prices, corporate_actions=rows).levels("E"), 1000, rtol=1e-14)


@pytest.mark.parametrize(("kind", "shares"), [("price", 5), ("net", 5 * 100 / 97), ("gross", 5 * 100 / 96)])
def test_the_return_type_decides_how_much_of_a_dividend_is_reinvested(kind, shares):
    dividend = [action(EX, "A", "dividend", amount=4)]
    calculation = calculate(
        f'return_type = "{kind}"',
        prices=closes("A", 100, {EX: 96}),
        corporate_actions=dividend,
        withholding_tax=TAX,
    )
    assert calculation.levels("E")[EX] == pytest.approx(500 + shares * 96, rel=1e-14)


def test_a_close_on_an_index_holiday_is_the_last_before_the_ex_date():
    holidays = [{"date": "2024-02-09", "calendar": "OWN"}]
    calculation = calculate(
        'calendar = ["OWN"]',
        prices=closes("A", 100, {"2024-02-09": 50, EX: 40}),
        corporate_actions=[action(EX, "A", "dividend", amount=10)],
        holidays=holidays,
    )
    assert calculation.levels("E")[EX] == pytest.approx(750)


def test_prices_are_rounded_before_conversion_and_shares_after_each_change():
    calculation = calculate(
        "rounding = { shares = 1, prices = 2 }",
        [share("A", currency="EUR")],
        closes("A", 29.995),
        fx=[{"date": "2024-01-31", "base": "EUR", "quote": "USD", "spot": 1.1}],
        corporate_actions=[action(EX, "A", "split", ratio=0.5), action("2024-02-13", "A", "split", ratio=3)],
    )
    levels = calculation.levels("E")[["2024-01-31", "2024-02-01", EX, "2024-02-13"]]
    assert list(levels) == pytest.approx([1000, 30.3 * 33, 15.2 * 33, 45.6 * 33])


@pytest.mark.parametrize("event", ["merger", "takeover", "delisting", "nationalisation"])
def test_after_an_event_the_last_price_stays_at_the_current_exchange_rate(event):
    fx = [
        {"date": d, "base": "EUR", "quote": "USD", "spot": s}
        for d, s in [("2024-01-31", 1), ("2024-02-20", 2)]
    ]
    calculation = calculate(
        "",
        [share("A", currency="EUR"), share("B")],
        closes("A", 100, {EX: 120, "2024-02-13": 7}),
        corporate_actions=[action(EX, "A", event), action("2024-02-14", "A", "dividend", amount=500)],
        fx=fx,
    )
    assert list(calculation.levels("E")[["2024-02-19", "2024-02-20"]]) == pytest.approx([1100, 1700])
    assert weights(calculation, "2024-02-29") == {"B": 1}
    assert f"A is held after its {event}" in warnings(calculation)


@pytest.mark.parametrize(
    ("event", "adopted_on", "next_day", "level"),
    [
        ("merger", "2024-02-15", "2024-02-16", 1000),
        ("takeover", "2024-02-15", "2024-02-16", 1000),
        # The Adjustment Day ends the freeze, whoever calculated it: A goes from 120 to 150.
        ("takeover", "2024-02-29", "2024-03-01", 1000 * (150 + 100) / (120 + 100)),
    ],
)
def test_a_price_that_was_frozen_before_an_adoption_stays_so(event, adopted_on, next_day, level):
    calculation = calculate(
        prices=closes("A", 100, {EX: 120, "2024-02-13": 130, next_day: 150}),
        corporate_actions=[action(EX, "A", event)],
        adopted_levels=[{"date": adopted_on, "id": "E", "level": 1000.0, "calculated_from": adopted_on}],
        adopted_holdings=[{"date": adopted_on, "index": "E", "id": id, "units": 1.0} for id in "AB"],
    )
    assert calculation.levels("E")[next_day] == pytest.approx(level)


def test_after_an_insolvency_a_day_without_a_price_counts_zero_even_once_delisted():
    prices = closes("A", 100, {"2024-02-09": None, "2024-02-13": 10, "2024-02-14": None})
    events = [action(EX, "A", "insolvency"), action("2024-02-15", "A", "delisting")]
    levels = calculate(prices=prices, corporate_actions=events).levels("E")
    assert list(levels["2024-02-09":"2024-02-16"]) == [1000, 500, 550, 500, 500, 500]


def test_a_change_of_currency_applies_to_the_prices_from_its_date():
    equities = [share("A", currency="HRK"), share("A", date=EX), share("B")]
    fx = [{"date": "2024-01-31", "base": "USD", "quote": "HRK", "spot": 8}]
    prices = closes("A", 800, {EX: None, "2024-02-14": 100})
    np.testing.assert_allclose(calculate("", equities, prices, fx=fx).levels("E"), 1000)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"type": "dividend", "amount": 1},
            f"no US in withholding_tax on or before {EX}, for the dividend of A",
        ),
        ({"type": "split"}, f"the split of A on {EX} has no ratio"),
        ({"type": "rights", "ratio": 2}, "has no price"),
    ],
)
def test_an_action_that_cannot_be_applied_fails_only_an_index_that_holds_the_share(terms, message):
    rows = [action(EX, "A", **terms)]
    with pytest.raises(CalculationError, match=message):
        calculate('return_type = "net"', corporate_actions=rows).levels("E")
    smaller = [share("A", free_float_shares=1), share("B")]
    assert set(
        calculate('return_type = "net"\nselection.seats = 1', smaller, corporate_actions=rows).levels("E")
    ) == {1000}


def test_a_dividend_as_large_as_the_price_is_refused():
    with pytest.raises(CalculationError, match=r"amount 100\) leaves nothing of the last close, 100"):
        calculate(corporate_actions=[action(EX, "A", "dividend", amount=100)]).levels("E")


@pytest.mark.parametrize(
    ("tables", "text"),
    [
        ({"prices": closes("A", 100, {EX: 0, "2024-02-14": 100})}, "A still has a price of zero"),
        ({"prices": closes("A", 100, {EX: None, "2024-02-16": 100})}, "A in equity_prices is stale"),
        ({"corporate_actions": [action(EX, "A", "rights", ratio=2, price=101)]}, "rights issue above"),
        ({"decisions": [decision(EX, "remove", "X")]}, f"of {EX} for 'X' names a share that is not held"),
        ({"decisions": [decision(EX, "fix_price", "X", value=1)]}, "fix_price decision"),
        ({"decisions": [decision("2024-02-29", "remove", "X")]}, "of 2024-02-29 for 'X' has no effect"),
        ({"decisions": [decision("2024-02-10", "skip_day")]}, "no calculation day"),
        ({"settings": "rounding.shares = 0", "prices": closes("A", 77)}, "Rounding the share counts"),
    ],
)
def test_what_looks_wrong_gives_a_warning(tables, text):
    assert text in warnings(calculate(**tables))
    assert not warnings(calculate())


def three_shares(*decisions):
    equities = [share("A"), share("B", free_float_shares=3e6), share("C", free_float_shares=4e6), share("S")]
    prices = closes("A", 100, {"2024-02-13": 110}) + closes("S", 50, {"2024-02-13": 60})
    return calculate('universe.ids = ["A", "B", "C"]', equities, prices, decisions=list(decisions))


@pytest.mark.parametrize(
    ("exit", "held", "next_level"),
    [
        (decision(EX, "remove", "C"), {"A": 0.25, "B": 0.75}, 1025),
        (decision("2024-02-10", "remove", "C"), {"A": 0.25, "B": 0.75}, 1025),
        (decision(EX, "substitute", "C", successor="S"), {"A": 0.125, "B": 0.375, "S": 0.5}, 1112.5),
        (decision(EX, "substitute", "C", successor="A"), {"A": 0.625, "B": 0.375}, 1062.5),
    ],
)
def test_a_leavers_value_goes_to_its_successor_or_to_the_other_members(exit, held, next_level):
    calculation = three_shares(exit)
    assert weights(calculation, EX) == pytest.approx(held)
    assert list(calculation.levels("E")[EX:"2024-02-13"]) == pytest.approx([1000, next_level])
    assert list(weights(calculation, "2024-02-29")) == ["A", "B", "C"]
    assert not warnings(calculation)


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ([decision(EX, "substitute", "C", successor="X")], "no X in equities"),
        ([decision("2024-02-29", "substitute", "C", successor="X")], "no X in equities"),
        ([decision(EX, "substitute", "C")], "needs another share"),
        ([decision(EX, "fix_price", "C")], "needs the price of C"),
        ([decision(EX, "remove", id) for id in "ABC"], "nothing of value"),
    ],
)
def test_a_decision_that_cannot_be_applied_is_refused(decisions, message):
    with pytest.raises(CalculationError, match=message):
        three_shares(*decisions).levels("E")


def test_a_fixed_price_replaces_the_close_and_a_skipped_day_has_no_level():
    calculation = calculate(
        decisions=[decision(EX, "fix_price", "A", value=80), decision("2024-02-13", "skip_day")]
    )
    assert list(calculation.levels("E")["2024-02-09":"2024-02-14"]) == [1000, 900, 1000]
    assert [(used.table, used.value) for used in calculation.explain("E", EX).inputs] == [
        ("decisions", 80),
        ("equity_prices", 100),
    ]
    assert not warnings(calculation)


def test_a_price_fixed_after_a_takeover_stays():
    fix = [decision("2024-02-14", "fix_price", "A", value=130)]
    levels = calculate(corporate_actions=[action(EX, "A", "takeover")], decisions=fix).levels("E")
    assert set(levels["2024-02-14":]) == {1150}
