"""Mistakes planted in an equity index's inputs are found on their day, and real markets pass."""

import numpy as np
import pandas as pd
import pytest

from tests.support.calculation import Calculation, read_folder
from tests.support.equities import action, decision, definition, findings, holding_findings, share
from tests.support.shared import SHARED, needs_shared

DAYS = pd.bdate_range("2024-01-24", "2024-04-12")
IDS = [f"S{number:02}" for number in range(16)]
IN_JAPAN = IDS[1::4]
INDEX = definition("schedule.selection_lag = 3\n")
DAY = pd.Timestamp("2024-03-12")
SELECTION_DAY = pd.Timestamp("2024-02-26")


def market(seed=0):
    random = np.random.default_rng(seed)

    def walk(start, volatility):
        return (start * np.exp(random.normal(0, volatility, len(DAYS)).cumsum())).round(3)

    japanese = {"currency": "JPY", "listing_country": "JP"}
    prices = [
        pd.DataFrame({"date": DAYS, "id": id, "close": walk(9000 if id in IN_JAPAN else 60, 0.012)})
        for id in IDS
    ]
    return {
        "equities": [share(id, **(japanese if id in IN_JAPAN else {})) for id in IDS],
        "equity_prices": pd.concat(prices, ignore_index=True),
        "fx": pd.DataFrame({"date": DAYS, "base": "USD", "quote": "JPY", "spot": walk(150, 0.005)}),
    }


def mispriced(change, lasting=False):
    def plant(tables, day, id):
        prices = tables["equity_prices"]
        wrong = (prices["id"] == id) & prices["date"].between(day, DAYS[-1] if lasting else day)
        prices.loc[wrong, "close"] = change(prices.loc[wrong, "close"])

    return plant


def wrong_rate(change):
    def plant(tables, day, id):
        tables["fx"]["spot"] = tables["fx"]["spot"].mask(day == DAYS, change)

    return plant


def split_on_adjusted_prices(tables, day, id):
    tables["corporate_actions"] = [action(day, id, "split", ratio=2)]


def resend(tables, day, id):
    prices = tables["equity_prices"]
    prices["close"] = prices["close"].mask(prices["date"] == day, prices["close"].shift())


def drop_prices(tables, first, last, ids):
    prices = tables["equity_prices"]
    tables["equity_prices"] = prices[~(prices["date"].between(first, last) & prices["id"].isin(ids))]


MISTAKES = {
    "price x 10": ("power_of_ten", mispriced(lambda close: close * 10)),
    "pounds for pence": ("power_of_ten", mispriced(lambda close: close / 100, lasting=True)),
    "price inverted": ("inverted", mispriced(lambda close: 1 / close)),
    "price zero": ("zero", mispriced(lambda close: 0)),
    "2-for-1": ("unrecorded_split", mispriced(lambda close: close / 2, lasting=True)),
    "4-for-1": ("unrecorded_split", mispriced(lambda close: close / 4, lasting=True)),
    "1-for-3": ("unrecorded_split", mispriced(lambda close: close * 3, lasting=True)),
    "split on adjusted prices": ("adjusted_split", split_on_adjusted_prices),
    "rate / 100": ("power_of_ten", wrong_rate(lambda spot: spot / 100)),
    "rate inverted": ("inverted", wrong_rate(lambda spot: 1 / spot)),
    "file sent again": ("resent", resend),
    "file cut short": ("cut_short", lambda tables, day, id: drop_prices(tables, day, day, IDS[7:])),
    "a week lost": (
        "no_prices",
        lambda tables, day, id: drop_prices(tables, day, day + pd.Timedelta(days=6), IDS),
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_holds_its_own_day(mistake):
    check, plant = MISTAKES[mistake]
    random = np.random.default_rng(list(MISTAKES).index(mistake))
    around_a_rebalance = pd.to_datetime(["2024-02-29", "2024-03-01"])
    for day in (*around_a_rebalance, *DAYS[random.integers(12, len(DAYS) - 6, 2)]):
        tables = market(random.integers(1000))
        id = random.choice(IDS)
        plant(tables, day, id)
        held = holding_findings(Calculation(tables, INDEX))
        assert held["since"].min() == day
        of_the_day = held[(held["since"] == day) & (held["check"] == check)]
        assert set(of_the_day["id"]) in ({id}, {"USD/JPY"}, {""})


def test_a_file_of_zeros_bars_its_day_and_leaves_the_days_before_alone():
    tables = market()
    clean = Calculation(tables, INDEX).levels("E")
    for id in IDS:
        mispriced(lambda close: 0)(tables, DAY, id)
    calculation = Calculation(tables, INDEX)
    assert calculation.levels("E").drop(DAY).equals(clean.drop(DAY))
    assert set(holding_findings(calculation).query("date == @DAY")["check"]) == {"zero", "no_level"}


def test_clean_data_has_no_findings():
    assert findings(Calculation(market(), INDEX)).empty


@pytest.mark.parametrize("mistake", ["price x 10", "rate / 100"])
def test_a_mistake_of_one_day_is_one_finding_with_its_effect_on_the_level(mistake):
    tables = market()
    clean = Calculation(tables, INDEX).levels("E")
    MISTAKES[mistake][1](tables, DAY, "S02")
    calculation = Calculation(tables, INDEX)
    (finding,) = findings(calculation).query("check != 'level_move'").itertuples()
    assert finding.effect_bp == pytest.approx(10_000 * (calculation.levels("E") / clean - 1)[DAY], rel=0.03)
    assert finding.value > 0 and finding.limit > 1


@pytest.mark.parametrize(
    "remedy",
    [
        {"corporate_actions": [action(DAY, "S02", "split", ratio=2)]},
        {"corporate_actions": [action(DAY, "S02", "insolvency")]},
        {"decisions": [decision(DAY, "fix_price", "S02", value=30)]},
    ],
)
def test_an_action_an_event_or_a_fixed_price_explains_a_fall_by_half(remedy):
    tables = market()
    prices = tables["equity_prices"]
    before = prices.query("id == 'S02' and date < @DAY")["close"].iloc[-1]
    mispriced(lambda close: close / 2 * 60 / before, lasting=True)(tables, DAY, "S02")
    mispriced(lambda close: close * 60 / before)(tables, DAY - pd.Timedelta(days=1), "S02")
    assert len(holding_findings(Calculation(tables, INDEX)))
    assert holding_findings(Calculation(tables | remedy, INDEX)).empty


@pytest.mark.parametrize(("lasting", "held_on"), [(False, []), (True, [DAY + pd.Timedelta(days=1)])])
def test_a_mistake_on_a_skipped_day_counts_only_if_it_lasts(lasting, held_on):
    tables = market() | {"decisions": [decision(DAY, "skip_day")]}
    mispriced(lambda close: close / 100, lasting)(tables, DAY, "S02")
    assert list(holding_findings(Calculation(tables, INDEX))["date"]) == held_on


@pytest.mark.parametrize("day", [SELECTION_DAY, pd.Timestamp("2024-02-29")])
def test_a_wrong_price_at_which_a_new_member_is_chosen_or_bought_holds_the_rebalance(day):
    tables = market()
    tables["equities"][0]["date"] = "2024-02-15"
    mispriced(lambda close: close * 100)(tables, day, "S00")
    (finding,) = holding_findings(Calculation(tables, INDEX), to="2024-02-29").itertuples()
    assert (str(finding.date.date()), finding.dated, finding.id) == ("2024-02-29", day, "S00")


def test_a_market_that_is_silent_while_others_trade_only_warns():
    tables = market()
    drop_prices(tables, DAY, DAY + pd.Timedelta(days=3), IN_JAPAN)
    found = findings(Calculation(tables, INDEX))
    assert set(zip(found["check"], found["severity"], strict=True)) == {("silent_market", "warn")}
    assert "No member in JP" in found["message"][0]


@pytest.mark.parametrize(
    ("unpriced", "expected"), [(IDS[:1], ("dropped_member", "warn")), (IDS[:3], ("selection_gap", "hold"))]
)
def test_members_that_a_selection_would_drop_are_named_on_the_selection_day(unpriced, expected):
    tables = market()
    drop_prices(tables, SELECTION_DAY, SELECTION_DAY, unpriced)
    calculation = Calculation(tables, INDEX + "universe.maximum_price_age_days = 0")
    (finding,) = findings(calculation, to=SELECTION_DAY).itertuples()
    assert (finding.date, finding.check, finding.severity) == (SELECTION_DAY, *expected)
    assert "S00" in finding.message


@pytest.mark.parametrize(("shares", "warned"), [(1e6, ["S02"]), (1e4, [])])
def test_a_member_in_cents_among_dollars_warns_unless_it_has_as_many_fewer_shares(shares, warned):
    tables = market()
    tables["equities"][2]["free_float_shares"] = shares
    mispriced(lambda close: close * 100, lasting=True)(tables, DAYS[0], "S02")
    assert list(findings(Calculation(tables, INDEX)).query("check == 'peer_scale'")["id"]) == warned


@pytest.mark.parametrize(
    ("substituted_on", "is_found"), [("2024-02-12", True), ("2024-03-12", False), ("2024-04-08", True)]
)
def test_a_substitute_is_spared_the_check_of_its_size_only_at_the_next_rebalance(substituted_on, is_found):
    tables = market()
    tables["equities"].append(share("S02", date="2024-03-20", free_float_shares=1e8))
    tables["decisions"] = [decision(substituted_on, "substitute", "S03", successor="S02")]
    calculation = Calculation(tables, INDEX)
    found = findings(calculation).query("check == 'changed_terms' and id == 'S02'")
    assert list(found["date"].astype(str)) == ["2024-03-29"] * is_found
    calculation.assert_carries_on("E", ["2024-03-01", "2024-03-28", "2024-04-12"])


def test_a_member_that_is_gone_from_a_full_snapshot_warns_once():
    tables = market()
    rows = tables["equities"]
    later = [
        row | {"date": day} for day in ("2024-03-12", "2024-03-13") for row in rows if row["id"] != "S05"
    ]
    tables["equities"] = [*rows, *later, rows[0] | {"date": "2024-02-12"}]
    (finding,) = findings(Calculation(tables, INDEX)).itertuples()
    assert (finding.date, finding.check, finding.id) == (DAY, "missing_terms", "S05")


@needs_shared
@pytest.mark.parametrize(("folder", "index"), [("real/us_shares", "US30"), ("cases/reit", "REIT")])
def test_at_most_one_real_day_in_250_is_held(folder, index):
    calculation = Calculation(
        read_folder(SHARED / folder / "data"), (SHARED / folder / "index.toml").read_text()
    )
    assert holding_findings(calculation, index)["date"].nunique() <= len(calculation.levels(index)) / 250
