"""Mistakes that have no name of their own hold by what they do to the level, in made-up markets."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import mistakes as m
from indexfarm.methods.bond import cutting
from tests.support.calculation import Calculation

DAYS = list(pd.bdate_range("2024-01-02", periods=100).strftime("%Y-%m-%d"))
DAY = "2024-04-16"
IDS = [f"NTN{number:02}" for number in range(20)]
RATES = {"USD": 1.09, "CHF": 0.95, "GBP": 0.85, "JPY": 160}
HEAD = f'id = "X"\ncurrency = "EUR"\nstart_date = {DAYS[0]}\n'
DEFINITIONS = {
    "shares": HEAD + 'method = "equity"\n',
    "bonds": HEAD + 'method = "bond"\n',
    "funds": HEAD
    + 'method = "basket"\n'
    + "".join(
        f'components.{id} = {{ weight = 25, currency = "{own}" }}\n'
        for id, own in zip(IDS, RATES, strict=False)
    ),
    "hedge": HEAD
    + f'method = "hedge"\nunderlying = "{IDS[0]}"\nunderlying_currency = "USD"\ncurrency_weights.USD = 100\n',
}


def market(kind, seed=0, count=20):
    random = np.random.default_rng(seed)
    ids = [f"NTN{number:02}" for number in range(count)]

    def walks(starts, names, volatility, key, column):
        moves = random.normal(0, volatility, (len(DAYS), len(names))) + random.normal(
            0, volatility / 2, (len(DAYS), 1)
        )
        wide = pd.DataFrame(starts * np.exp(moves.cumsum(axis=0)), DAYS, names).round(4)
        return wide.rename_axis(index="date", columns=key).stack().rename(column).reset_index()

    fx = walks(np.array([*RATES.values()]), list(RATES), 0.004, "quote", "spot").assign(base="EUR")
    tables = {"fx": fx.assign(forward_1m=fx["spot"] * 1.002)}
    terms = {"date": DAYS[0], "id": ids, "currency": np.resize(list(RATES), count)}
    if kind == "shares":
        starts = random.permutation(np.geomspace(20, 400, count))
        in_euros = starts / np.resize([*RATES.values()], count)
        dividends = {"date": np.repeat(["2024-01-17", DAY], count), "id": ids * 2, "type": "dividend"}
        tables["equities"] = pd.DataFrame(terms | {"free_float_shares": 1e9 / in_euros})
        tables["equity_prices"] = walks(starts, ids, 0.01, "id", "close")
        tables["corporate_actions"] = pd.DataFrame(dividends | {"amount": np.tile(starts / 200, 2)})
    elif kind == "bonds":
        terms |= {
            "currency": "EUR",
            "issuer": ids,
            "issuer_type": "corporate",
            "country": "DE",
            "coupon_type": "fixed",
        }
        terms |= {"coupon": 10, "frequency": 2, "day_count": "ACT/ACT-ICMA", "amount_outstanding": 1e9}
        tables["bonds"] = pd.DataFrame(terms | {"issue_date": "2020-01-01", "maturity_date": "2040-01-01"})
        tables["bond_prices"] = walks(random.uniform(60, 115, count), ids, 0.002, "id", "bid")
    else:
        tables["series"] = walks(np.array([100, 50, 210, 80]), ids[:4], 0.002, "id", "value")
    return m.Case(tables, DAYS, DAY, random)


def times(table, factor, id=IDS[3]):
    def plant(case):
        rows = case.tables[table]
        rows.loc[(rows["date"] == case.day) & (rows["id"] == id), m.PRICES[table]] *= factor

    return plant


def restated(table, day, **terms):
    def plant(case):
        case.restate(table, IDS[3], "2024-04-02", **terms)
        case.day = day

    return plant


def a_giant_joins(case):
    giant = case.tables["bonds"].iloc[0].to_dict() | {
        "id": "GIANT",
        "date": "2024-04-02",
        "amount_outstanding": 1e12,
    }
    case.add("bonds", giant)
    prices = case.tables["bond_prices"]
    case.tables["bond_prices"] = pd.concat([prices, prices[prices["id"] == IDS[0]].assign(id="GIANT")])
    case.day = "2024-04-30"


def rates_swapped(case):
    rows, pair = case.tables["fx"], case.today("fx")[:2]
    rows.loc[pair, "spot"] = rows.loc[pair[::-1], "spot"].to_numpy()


def four_weeks_old(table):
    def plant(case):
        rows = case.tables[table]
        rows.loc[case.today(table), m.PRICES[table]] = rows.loc[
            rows["date"] == case.before(20), m.PRICES[table]
        ].to_numpy()

    return plant


HELD = {
    "two rates swapped": ("funds", rates_swapped, "swapped"),
    "two rates swapped, of shares": ("shares", rates_swapped, "swapped"),
    "old closes": ("shares", four_weeks_old("equity_prices"), "old_file"),
    "old bids": ("bonds", four_weeks_old("bond_prices"), "old_file"),
    "old NAVs": ("funds", four_weeks_old("series"), "old_file"),
    "old rates": ("funds", four_weeks_old("fx"), "old_file"),
    "a NAV 9% too low": ("funds", times("series", 0.91), "price_jump"),
    "a bid of 35 for 95": ("bonds", times("bond_prices", 35 / 95), "price_jump"),
    "a close 30% too high": ("shares", times("equity_prices", 1.3), "price_jump"),
    "a dividend in pence": ("shares", m.dividend_hundredfold, "odd_event"),
    "a dividend twice": ("shares", m.dividend_twice, "odd_event"),
    "a dividend per new share": ("shares", m.dividend_per_new_share, "odd_event"),
    "a split inverted": ("shares", m.split_inverted, "event_size|unrecorded_split"),
    "a split as a bonus": ("shares", m.split_as_bonus, "event_size"),
    "ids swapped": (
        "shares",
        m.ids_swapped_at_a_rebalance,
        "swapped|wild_value|unrecorded_split|power_of_ten",
    ),
    "a currency changed": ("shares", m.currency_changed, "changed_terms"),
    "a share count": ("shares", restated("equities", "2024-04-30", free_float_shares=1e12), "changed_terms"),
    "a call as a fraction": ("bonds", m.call_as_fraction, "odd_event"),
    "an amount": ("bonds", restated("bonds", "2024-04-30", amount_outstanding=1e12), "changed_terms"),
    "a new bond's amount": ("bonds", a_giant_joins, "changed_terms"),
    "a coupon": ("bonds", restated("bonds", "2024-04-30", coupon=0.1), "changed_terms"),
    "a bond's currency": ("bonds", restated("bonds", "2024-04-30", currency="USD"), "changed_terms"),
    "dirty prices": ("bonds", m.dirty_for_clean, "dirty_prices"),
    "bids slipped": ("bonds", m.slipped("bond_prices"), "many_odd"),
    "closes slipped": ("shares", m.slipped("equity_prices"), "many_odd"),
    "no rates": ("funds", m.no_fx_file, "no_rates"),
    "no rates, of shares": ("shares", m.no_fx_file, "no_rates"),
    "no rates, of a hedge": ("hedge", m.no_fx_file, "no_rates"),
}
TOLD = {
    "bid for ask": ("bonds", m.bid_for_ask, "crossed_quote"),
    "spot for forward": ("hedge", m.spot_for_forward, "swapped"),
    "ratings slipped": ("bonds", restated("bonds", "2024-04-30", rating_sp="BBB"), "changed_terms"),
    "a factor for a paydown": ("bonds", m.factor_for_paydown, "odd_event"),
}


def planted(name, keys=""):
    kind, plant, check = (HELD | TOLD)[name]
    case = market(kind)
    if kind == "bonds":
        case.tables["bonds"]["rating_sp"] = "AAA"
    plant(case)
    return case, Calculation(case.tables, f"{DEFINITIONS[kind]}\n{keys}"), check


@pytest.mark.parametrize("kind", DEFINITIONS)
def test_a_sound_market_gives_no_finding(kind):
    assert Calculation(market(kind).tables, DEFINITIONS[kind]).findings("X").empty


@pytest.mark.parametrize("name", HELD)
def test_a_mistake_holds_its_own_day_and_no_other(name):
    case, calculation, check = planted(name)
    held = calculation.findings("X").query("severity == 'hold'")
    assert set(held["date"]) == {case.day}
    assert held["check"].str.fullmatch(check).any()


@pytest.mark.parametrize("name", TOLD)
def test_a_small_mistake_is_named(name):
    case, calculation, check = planted(name)
    found = calculation.findings("X")
    assert check in set(found.loc[found["date"] == case.day, "check"])


@pytest.mark.parametrize(
    "name",
    [
        "a NAV 9% too low",
        "a bid of 35 for 95",
        "a dividend twice",
        "a call as a fraction",
        "dirty prices",
        "a currency changed",
    ],
)
def test_the_effect_is_the_error_in_the_level(name):
    case, calculation, check = planted(name)
    right = Calculation(case.right, DEFINITIONS[HELD[name][0]]).levels("X")
    (effect,) = calculation.findings("X").set_index("check").loc[[check], "effect_bp"]
    assert effect == pytest.approx(10_000 * (calculation.levels("X") / right - 1)[case.day], rel=0.1)


@pytest.mark.parametrize("kind", ["shares", "funds", "bonds"])
def test_a_rate_has_the_effect_of_its_currency_s_weight(kind):
    case = market(kind)
    if kind == "bonds":
        case.tables["bonds"].loc[:4, "currency"] = "USD"
    right = Calculation(case.tables, DEFINITIONS[kind]).levels("X")
    case.tables["fx"].loc[case.today("fx")[0], "spot"] *= 1.3
    calculation = Calculation(case.tables, DEFINITIONS[kind])
    (effect,) = calculation.findings("X")["effect_bp"]
    assert effect == pytest.approx(10_000 * (calculation.levels("X") / right - 1)[DAY], rel=0.05)


@pytest.mark.parametrize(
    ("keys", "severity"),
    [
        ("", "hold"),
        ("checks.hold_bp = 300", "warn"),
        ("checks.hold_surprise = 25", "warn"),
        ('checks.warn = ["price_jump"]', "warn"),
        ('checks = { hold_bp = 300, hold = ["price_jump"] }', "hold"),
    ],
)
def test_a_finding_holds_if_it_is_both_implausible_and_large(keys, severity):
    _, calculation, _ = planted("a NAV 9% too low", keys)
    assert list(calculation.findings("X")["severity"]) == [severity]


@pytest.mark.parametrize(
    ("wrong", "factor", "severity"), [(1, 0.85, "warn"), (12, 0.85, "hold"), (1, 0.01, "hold")]
)
def test_small_errors_add_up_and_a_slip_needs_less(wrong, factor, severity):
    case = market("bonds", count=400)
    for id in IDS[:wrong]:
        times("bond_prices", factor, id)(case)
    found = Calculation(case.tables, DEFINITIONS["bonds"]).findings("X").query("table == 'bond_prices'")
    assert set(zip(found["date"], found["severity"], strict=True)) == {(DAY, severity)}


def test_a_holiday_of_the_fixings_is_no_lost_file():
    case = market("funds")
    case.day = "2024-05-01"
    m.no_fx_file(case)
    assert Calculation(case.tables, DEFINITIONS["funds"]).findings("X").empty


def test_a_large_dividend_that_the_price_falls_by_is_real():
    case = market("shares")
    actions, prices = case.tables["corporate_actions"], case.tables["equity_prices"]
    actions.loc[len(actions) - 1, "amount"] *= 20
    prices.loc[(prices["id"] == IDS[-1]) & (prices["date"] >= DAY), "close"] *= 0.9
    assert Calculation(case.tables, DEFINITIONS["shares"]).findings("X").empty


@pytest.mark.parametrize(
    "name",
    [
        "old closes",
        "old bids",
        "old NAVs",
        "a dividend in pence",
        "an amount",
        "bids slipped",
        "two rates swapped",
    ],
)
def test_a_close_that_carries_on_finds_what_a_whole_history_does(name):
    case, calculation, _ = planted(name)
    assert calculation.assert_carries_on("X", ["2024-04-02", case.day, "2024-05-02", "2024-05-03"]) == 3


def test_the_findings_of_bonds_do_not_depend_on_the_shards(monkeypatch):
    case = market("bonds", count=80)
    m.slipped("bond_prices")(case)
    case.day = "2024-03-12"
    m.call_as_fraction(case)
    whole = Calculation(case.tables, DEFINITIONS["bonds"]).findings("X")
    assert {"many_odd", "odd_event"} <= set(whole["check"])
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 200)
    pd.testing.assert_frame_equal(
        Calculation(case.tables, DEFINITIONS["bonds"]).findings("X"), whole, check_exact=True
    )
