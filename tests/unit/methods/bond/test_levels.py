"""Levels worked out in the tests. The usual bond pays 6% on 15 June and December, so 1/60 accrues a day."""

from datetime import date
from random import Random

import pandas as pd
import pytest

from tests.support.calculation import Calculation
from tests.unit.bonds.peer import Peer, random_bond
from tests.unit.methods.bond.market import (
    GILT,
    START,
    bond,
    calculation,
    compositions,
    event,
    market,
    members,
)

BASE = 100 + 46 / 60
FEBRUARY_COUPON = {"maturity_date": "2028-02-15"}
FEBRUARY_BASE = 100 + 166 / 60


def growth(calculated, day, since=START):
    levels = calculated.levels("TEST")
    return pytest.approx(levels[day] / levels[since], rel=1e-13)


def test_the_level_follows_dirty_prices_and_fx_weighted_by_face():
    bonds = [bond("A"), bond("B", currency="EUR", amount_outstanding=3e9)]
    fx = {(START, "EUR"): 1.1, ("2024-02-05", "EUR"): 1.2}
    index = calculation(bonds, bids={("2024-02-05", "A"): 98.0}, spread=0.5, fx=fx)
    assert index.levels("TEST")[START] == 1000
    assert growth(index, "2024-02-05") == (98 + 50 / 60 + 3 * 1.2 * (100 + 50 / 60)) / ((1 + 3 * 1.1) * BASE)
    assert compositions(index)[START]["weight"].to_dict() == pytest.approx({"A": 1 / 4.3, "B": 3.3 / 4.3})


def test_a_coupon_stays_as_cash_until_the_rebalance_reinvests_it():
    index = calculation([bond("A", **FEBRUARY_COUPON)], "2024-03-05")
    assert growth(index, "2024-02-15") == 103 / FEBRUARY_BASE
    assert growth(index, "2024-02-29") == (103 + 14 / 60) / FEBRUARY_BASE
    assert growth(index, "2024-03-05", "2024-02-29") == (100 + 20 / 60) / (100 + 14 / 60)


@pytest.mark.parametrize(("keys", "paid"), [("", 0.5), ('pricing.entry = "bid"', 0)])
def test_a_new_bond_is_bought_at_the_ask_and_a_member_kept_at_the_bid(keys, paid):
    index = calculation([bond("A"), bond("B", date="2024-02-01")], "2024-03-01", spread=0.5, keys=keys)
    assert growth(index, "2024-03-01", "2024-02-29") == 2 * (100 + 76 / 60) / (2 * (100 + 74 / 60) + paid)


def test_a_new_bond_without_an_ask_is_bought_at_the_bid():
    index = calculation([bond("A"), bond("B", date="2024-02-01")], "2024-03-01", spread=float("nan"))
    assert growth(index, "2024-03-01", "2024-02-29") == (100 + 76 / 60) / (100 + 74 / 60)


def test_a_paydown_repays_part_of_the_face_that_is_left():
    events = [event("2024-02-03", "A", "paydown", 10.0), event("2024-02-07", "A", "paydown", 50.0, 99.0)]
    index = calculation([bond("A")], bond_events=[event(START, "A", "paydown", 30.0), *events])
    cash = 0.1 * (100 + 48 / 60) + 0.45 * (99 + 52 / 60)
    assert growth(index, "2024-02-08") == (cash + 0.45 * (100 + 53 / 60)) / BASE


def test_a_coupon_due_on_the_day_of_a_redemption_is_paid_first():
    events = [event("2024-02-15", "A", "redemption", price=101.0)]
    unpriced = {(f"2024-02-{day}", "A"): None for day in range(15, 29)}
    index = calculation([bond("A", **FEBRUARY_COUPON), bond("B")], bond_events=events, bids=unpriced)
    assert growth(index, "2024-02-28") == (104 + 100 + 73 / 60) / (FEBRUARY_BASE + BASE)
    assert list(index.output("TEST", "notes").query("id == 'A' and date >= '2024-02-15'")["message"]) == []


def test_a_bond_that_matures_while_held_turns_into_cash():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    index = calculation([bond("A", maturity_date="2024-02-15"), bond("B")], "2024-02-29", keys=keys)
    assert growth(index, "2024-02-28") == (103 + 100 + 73 / 60) / (FEBRUARY_BASE + BASE)
    assert members(index)["2024-02-29"] == ["B"]


@pytest.mark.parametrize(("dated", "rate"), [("2024-02-15", 12), ("2024-02-02", 12), ("2024-02-16", 6)])
def test_a_coupon_change_applies_to_periods_that_start_on_or_after_its_date(dated, rate):
    events = [event(dated, "A", "coupon_change", 12.0)]
    index = calculation([bond("A", **FEBRUARY_COUPON)], "2024-03-05", bond_events=events)
    assert growth(index, "2024-02-21") == (103 + rate * 6 / 360) / FEBRUARY_BASE
    assert growth(index, "2024-03-05", "2024-02-29") == (100 + rate * 20 / 360) / (100 + rate * 14 / 360)


@pytest.mark.parametrize("dated", ["2023-01-02", "2024-02-02"])
@pytest.mark.parametrize(("kind", "accrues"), [("zero", False), ("step_up", True)])
def test_a_coupon_change_starts_a_coupon_of_nought_but_leaves_a_zero_alone(dated, kind, accrues):
    terms = bond("A", **FEBRUARY_COUPON, coupon_type=kind, coupon=0.0)
    index = calculation([terms], "2024-03-05", bond_events=[event(dated, "A", "coupon_change", 12.0)])
    rate = 12 * accrues
    assert growth(index, "2024-03-05", "2024-02-29") == (100 + rate * 20 / 360) / (100 + rate * 14 / 360)


@pytest.mark.parametrize(("kind", "left"), [("default", ["B"]), ("flat", ["A", "B"])])
def test_a_flat_or_defaulted_bond_accrues_and_pays_nothing(kind, left):
    events = [event("2024-02-15", "A", kind)]
    index = calculation([bond("A", **FEBRUARY_COUPON), bond("B")], "2024-02-29", bond_events=events)
    assert growth(index, "2024-02-14") == (200 + (179 + 59) / 60) / (FEBRUARY_BASE + BASE)
    assert growth(index, "2024-02-20") == (200 + 65 / 60) / (FEBRUARY_BASE + BASE)
    assert members(index)["2024-02-29"] == left


@pytest.mark.parametrize("kind", ["flat", "default", "missed_coupon"])
@pytest.mark.parametrize("dated", ["2024-02-09", "2024-02-15"])
def test_a_flat_bond_is_not_repaid_at_maturity_or_by_its_sinking_fund(kind, dated):
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    bonds = [bond("A", maturity_date="2024-02-15"), bond("B")]
    events = [event(dated, "A", kind), event(dated, "A", "scheduled_paydown", 50.0)]
    index = calculation(bonds, keys=keys, bond_events=events, bids={("2024-02-28", "A"): 40.0})
    assert growth(index, "2024-02-28") == (40 + 100 + 73 / 60) / (FEBRUARY_BASE + BASE)


def test_a_missed_coupon_leaves_the_cash_from_its_date_and_earlier_levels_stand():
    events = [event("2024-02-21", "A", "missed_coupon")]
    index = calculation([bond("A", **FEBRUARY_COUPON)], bond_events=events)
    assert growth(index, "2024-02-20") == (103 + 5 / 60) / FEBRUARY_BASE
    assert growth(index, "2024-02-21") == 100 / FEBRUARY_BASE


def test_a_missed_coupon_that_was_reinvested_stays():
    events = [event("2024-03-04", "A", "missed_coupon")]
    index = calculation([bond("A", **FEBRUARY_COUPON)], "2024-03-05", bond_events=events)
    assert growth(index, "2024-02-29") == (103 + 14 / 60) / FEBRUARY_BASE
    assert growth(index, "2024-03-05", "2024-02-29") == 100 / (100 + 14 / 60)


def test_a_missed_last_coupon_leaves_the_principal_that_was_repaid():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    events = [event("2024-02-21", "A", "missed_coupon")]
    index = calculation([bond("A", maturity_date="2024-02-15")], keys=keys, bond_events=events)
    assert growth(index, "2024-02-21") == 100 / FEBRUARY_BASE


def test_with_a_settlement_lag_interest_accrues_to_the_settlement_day():
    index = calculation([bond("A", **FEBRUARY_COUPON)], keys="pricing.settlement_days = 2")
    base = 100 + 167 / 60
    assert growth(index, "2024-02-12") == (100 + 179 / 60) / base
    assert growth(index, "2024-02-13") == 103 / base
    assert growth(index, "2024-02-15") == (103 + 5 / 60) / base  # Over a weekend and Presidents' Day.


def test_with_a_settlement_lag_an_event_counts_from_its_own_day():
    events = [event("2024-02-14", "A", "redemption", price=101.0)]
    index = calculation(
        [bond("A", **FEBRUARY_COUPON)], keys="pricing.settlement_days = 2", bond_events=events
    )
    assert growth(index, "2024-02-13") == 103 / (100 + 167 / 60)
    assert growth(index, "2024-02-14") == (101 + 179 / 60) / (100 + 167 / 60)


def test_with_a_settlement_lag_a_new_coupon_is_not_known_before_its_date():
    events = [event("2024-02-15", "A", "coupon_change", 12.0)]
    keys = "pricing.settlement_days = 2"
    index = calculation([bond("A", **FEBRUARY_COUPON)], keys=keys, bond_events=events)
    assert growth(index, "2024-02-14") == (103 + 1 / 60) / (100 + 167 / 60)
    assert growth(index, "2024-02-15") == (103 + 10 / 60) / (100 + 167 / 60)


def test_repayments_before_the_rebalance_settles_take_the_accrued_interest_that_was_bought():
    events = [event("2024-02-01", "A", "paydown", 50.0), event("2024-02-01", "A", "redemption")]
    index = calculation([bond("A")], keys="pricing.settlement_days = 2", bond_events=events)
    assert growth(index, "2024-02-05") == 1


def test_maturity_repays_only_the_face_that_is_left():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    events = [event("2024-02-05", "A", "paydown", 40.0)]
    index = calculation([bond("A", maturity_date="2024-02-15")], keys=keys, bond_events=events)
    assert growth(index, "2024-02-15") == (0.4 * (100 + 170 / 60) + 0.6 * 103) / FEBRUARY_BASE


def test_a_last_period_shorter_than_the_ex_dividend_days_pays_the_holder():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    terms = bond("A", first_coupon_date="2020-08-15", maturity_date="2024-02-20", ex_dividend_days=5)
    index = calculation([terms], keys=keys)
    assert growth(index, "2024-02-28") == (103 + 5 / 60) / FEBRUARY_BASE


def test_a_last_coupon_date_ends_the_period_before_it_and_starts_the_last():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }"
    terms = bond(
        "A", first_coupon_date="2020-12-15", last_coupon_date="2024-02-15", maturity_date="2024-10-01"
    )
    index = calculation([terms], "2024-03-05", keys=keys)
    assert growth(index, "2024-02-15") == 101 / BASE
    assert index.holdings("TEST", "2024-02-20")["cash"].to_pylist() == pytest.approx([1e7])
    assert growth(index, "2024-03-05", "2024-02-29") == (100 + 20 / 60) / (100 + 14 / 60)


def test_a_bond_that_matures_before_the_rebalance_settles_is_out():
    keys = "life = { months_to_enter = 0, months_to_stay = 0 }\npricing.settlement_days = 2"
    bonds = [bond("A", maturity_date="2024-02-02"), bond("B", maturity_date="2024-02-03")]
    assert members(calculation(bonds, keys=keys)) == {START: ["B"]}


def test_a_paydown_while_ex_dividend_keeps_the_detached_coupon():
    events = [event("2024-02-13", "A", "paydown", 25.0)]
    index = calculation([bond("A", **FEBRUARY_COUPON, ex_dividend_days=5)], bond_events=events)
    assert growth(index, "2024-02-13") == (103 - 2 / 60) / FEBRUARY_BASE
    assert growth(index, "2024-02-20") == (103 - 0.25 * 2 / 60 + 0.75 * 5 / 60) / FEBRUARY_BASE


@pytest.mark.parametrize(("issued", "claim"), [("2020-06-15", 3), ("2024-02-01", 0)])
def test_a_paydown_keeps_a_coupon_detached_before_the_rebalance_only_if_it_was_owed(issued, claim):
    terms = bond(
        "A", maturity_date="2030-03-07", ex_dividend_days=7, issue_date=issued, accrual_start="2020-06-15"
    )
    events = [event("2024-03-04", "A", "paydown", 25.0)]
    index = calculation([terms, bond("ZERO", coupon=0.0)], "2024-03-08", bond_events=events)
    worth = 200 + claim - 0.25 * 3 / 60 + 0.75 / 60
    assert growth(index, "2024-03-08", "2024-02-29") == worth / (200 + claim - 8 / 60)


def test_the_detached_coupon_is_kept_across_a_rebalance():
    index = calculation([bond("G", **GILT, maturity_date="2030-03-07")], "2024-03-08")
    day = 3 / 182
    assert growth(index, "2024-02-28") == (103 - 8 * day) / (103 - 36 * day)
    assert growth(index, "2024-03-07", "2024-02-29") == 103 / (103 - 7 * day)


def test_a_bond_bought_ex_dividend_brings_no_coupon():
    index = calculation([bond("G", **GILT, maturity_date="2030-02-07")], "2024-02-08")
    assert growth(index, "2024-02-07") == 100 / (100 - 7 * 3 / 184)


def test_a_bond_bought_ex_dividend_earns_no_claim_by_staying_over_another_rebalance():
    index = calculation([bond("A", maturity_date="2030-03-07", ex_dividend_days=30)], "2024-03-08")
    assert growth(index, "2024-03-07", "2024-02-29") == 100 / (100 - 8 / 60)


def test_a_redemption_while_ex_dividend_keeps_the_detached_coupon():
    bonds = [bond("A", **FEBRUARY_COUPON, ex_dividend_days=5), bond("B")]
    index = calculation(bonds, bond_events=[event("2024-02-13", "A", "redemption")])
    assert growth(index, "2024-02-20") == (103 - 2 / 60 + 100 + 65 / 60) / (FEBRUARY_BASE + BASE)


def test_a_missing_price_takes_the_last_one_even_from_a_holiday_or_before_the_rebalance():
    gaps = {(day, "A"): None for day in ("2024-01-26", "2024-01-29", "2024-01-30", START, "2024-02-20")}
    index = calculation([bond("A")], bids=gaps | {("2024-01-25", "A"): 97.0, ("2024-02-19", "A"): 102.0})
    assert growth(index, "2024-02-20") == (102 + 65 / 60) / (97 + 46 / 60)
    assert "2024-02-19" not in index.levels("TEST")
    carried = index.output("TEST", "notes").query("kind == 'carried'")
    assert list(zip(carried["date"].astype(str), carried["message"], strict=True)) == [
        (START, "Bid carried forward: A (of 2024-01-25)"),
        ("2024-02-20", "Bid carried forward: A (of 2024-02-19)"),
    ]


def test_last_days_on_which_no_member_has_a_price_are_left_off():
    unpriced = {(day, "A"): None for day in ("2024-02-06", "2024-02-28", "2024-02-29")}
    index = calculation([bond("A"), bond("JUNK", rating_sp="B")], "2024-02-29", bids=unpriced)
    assert str(index.levels("TEST").index[-1].date()) == "2024-02-27"
    assert list(members(index)) == [START]
    assert str(index.levels("TEST", "2024-02-06").index[-1].date()) == "2024-02-06"


def test_an_index_that_is_all_cash_goes_on_without_prices():
    index = calculation([bond("A")], bond_events=[event("2024-02-05", "A", "redemption")])
    assert growth(index, "2024-02-28") == (100 + 50 / 60) / BASE


def test_a_definition_of_a_few_lines_may_start_mid_month_and_rebalance_quarterly():
    text = """
    id = "OWN"
    method = "bond"
    currency = "USD"
    start_date = 2024-01-17
    schedule.months = [3, 6, 9, 12]
    """
    tables = market([bond("A", rating_sp=None, amount_outstanding=1e6)], "2024-04-02")
    own = Calculation(tables, text)
    assert list(members(own, "OWN")) == ["2024-01-17", "2024-03-29"]
    assert own.levels("OWN")["2024-03-15"] == pytest.approx(1000 * 101.5 / (100 + 32 / 60))


def test_currency_weights_are_of_the_new_base_value_on_a_rebalance_day():
    bonds = [bond("A"), bond("B", date="2024-02-01", currency="EUR")]
    index = calculation(bonds, "2024-03-01", spread=1.0, fx={("2024-03-01", "EUR"): 3.0})
    weights = index.output("TEST", "currency_weights").set_index(["date", "currency"])["weight"]
    assert weights["2024-02-28"].to_dict() == {"USD": 1}
    assert weights["2024-02-29", "EUR"] == pytest.approx((101 + 74 / 60) / (201 + 148 / 60))
    assert weights["2024-03-01"].to_dict() == pytest.approx({"EUR": 0.75, "USD": 0.25})


@pytest.fixture(scope="module")
def random_index():
    """Forty random bonds whose prices move through yields, with QuantLib's figures for each day."""
    random, start = Random(7), date(2024, 1, 19)
    bonds = [
        random_bond(random, f"B{n:02}", start, (2, 12))
        | {"amount_outstanding": 1e9 + n * 1e8, "call_notice_days": 0}
        for n in range(40)
    ]
    rows = []
    for terms in bonds:
        peer, percent = Peer(terms), random.uniform(-1, 9)
        for day in pd.bdate_range(start, "2024-04-05").date:
            percent += random.gauss(0, 0.3)
            (dirty, duration, convexity), accrued = peer.at_yield(day, percent), peer.accrued(day)
            row = {
                "bid": dirty - accrued,
                "accrued": accrued,
                "yield": percent,
                "modified_duration": duration,
            }
            row["yield_to_worst"], row["duration_to_worst"] = peer.to_worst(day, percent)
            rows.append(terms | row | {"day": str(day), "convexity": convexity, "peer": peer})
    rows = pd.DataFrame(rows).set_index(["day", "id"])
    fx = {(day, "GBP"): random.uniform(1.2, 1.3) for day in rows.index.levels[0]}
    rows["face"] = rows["amount_outstanding"] * [
        fx.get(key, 1) for key in zip(rows.index.get_level_values(0), rows["currency"], strict=True)
    ]
    return calculation(bonds, "2024-04-05", bids=rows["bid"].to_dict(), fx=fx), rows


def test_analytics_are_the_weighted_figures_of_quantlib(random_index):
    index, rows = random_index
    analytics = index.output("TEST", "analytics").set_index("date")
    assert list(analytics.index) == list(index.levels("TEST").index)
    for day, found in analytics.iterrows():
        today = rows.loc[f"{day:%Y-%m-%d}"]
        today = today.assign(yield_to_worst=today["yield_to_worst"].clip(lower=-10))
        value = today["face"] * (today["bid"] + today["accrued"]) / 100
        expected = {
            name: (today[name] * value).sum() / value.sum()
            for name in ("yield", "modified_duration", "convexity", "yield_to_worst", "duration_to_worst")
        }
        coupon = (today["coupon"] * today["face"]).sum() / today["face"].sum()
        assert found.drop("average_life").to_dict() == pytest.approx(
            expected | {"market_value": value.sum(), "count": 40, "coupon": coupon}, rel=1e-7
        )


def test_analytics_leave_out_cash_and_redeemed_bonds():
    index = calculation(
        [bond("A", coupon=2.0), bond("B")], bond_events=[event("2024-02-05", "A", "redemption")]
    )
    row = index.output("TEST", "analytics").set_index("date").loc["2024-02-05"]
    assert list(row[["market_value", "count", "coupon"]]) == pytest.approx([1e7 * (100 + 50 / 60), 1, 6])
