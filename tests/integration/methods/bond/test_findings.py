"""Mistakes planted in a made-up market of twenty bonds in two currencies."""

from random import Random

import pandas as pd
import pytest

from indexfarm.methods.bond import cutting
from indexfarm.methods.checks.findings import carried_count
from indexfarm.methods.steps import index_step
from tests.unit.methods.bond.market import START, bond, calculation, compositions, event, findings, members

END = "2024-03-12"
SELECTION_DAY = "2024-02-16"
DAYS = [day for day in pd.bdate_range("2024-01-15", END).strftime("%Y-%m-%d") if day != "2024-02-19"]
BONDS = [bond(f"B{n:02}", currency="EUR" if n % 4 == 0 else "USD") for n in range(20)]
IDS = [terms["id"] for terms in BONDS]
EUROS = IDS[::4]


class Market:
    def __init__(self, seed=0):
        self.random = Random(seed)
        self.bids = {("2024-02-19", id): None for id in IDS}
        for id in IDS:
            bid = self.random.uniform(85, 115)
            for day in DAYS:
                bid *= 1 + self.random.gauss(0, 0.004)
                self.bids[day, id] = round(bid, 3)
        self.fx = {(day, "EUR"): round(self.random.uniform(1.08, 1.1), 5) for day in [*DAYS, "2024-02-19"]}

    def drop(self, days, ids):
        self.bids |= {(day, id): None for day in days for id in ids}

    def index(self, end=END, bonds=BONDS, **options):
        bids = {key: bid for key, bid in self.bids.items() if key[0] <= end}
        return calculation(bonds, end, bids=bids, fx=self.fx, **options)


def off_by_a_power_of_ten(market, day):
    market.bids[day, market.random.choice(IDS)] *= market.random.choice([0.01, 0.1, 10, 100, 1000])
    return "power_of_ten"


def a_whole_file_in_fractions(market, day):
    market.bids |= {(day, id): market.bids[day, id] / 100 for id in IDS}
    return "power_of_ten"


def next_to_nothing(market, day):
    market.bids[day, market.random.choice(IDS)] = 0.0003
    return "wild_value|power_of_ten"


def an_inverted_rate(market, day):
    market.fx[day, "EUR"] = 1 / market.fx[day, "EUR"]
    return "inverted"


def a_rate_in_cents(market, day):
    market.fx[day, "EUR"] *= 100
    return "power_of_ten"


def sent_again(market, day):
    market.bids |= {(day, id): market.bids[DAYS[DAYS.index(day) - 1], id] for id in IDS}
    return "resent"


def cut_short(market, day):
    market.drop([day], IDS[market.random.randint(2, 14) :])
    return "cut_short"


def days_with_no_prices(market, day):
    market.drop(DAYS[DAYS.index(day) :][:4], IDS)
    return "no_prices"


MISTAKES = [
    *(off_by_a_power_of_ten, a_whole_file_in_fractions, next_to_nothing, an_inverted_rate, a_rate_in_cents),
    *(sent_again, cut_short, days_with_no_prices),
]


def holds(index):
    return findings(index).query("severity == 'hold'")


@pytest.mark.parametrize("plant", MISTAKES)
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_mistake_holds_its_day_and_no_earlier_one(plant, seed):
    market = Market(f"{plant.__name__} {seed}")
    days = ["2024-02-29"] if seed == 0 else [day for day in DAYS if "2024-02-20" < day < "2024-03-06"]
    day = market.random.choice(days)
    check = plant(market, day)
    held = holds(market.index())
    assert held["since"].min() == day
    assert held.query("since == @day")["check"].str.fullmatch(check).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_market_gives_no_finding(seed):
    assert findings(Market(seed).index()).empty


@pytest.mark.parametrize("day", ["2024-02-07", "2024-02-29"])
def test_a_wrong_price_is_found_once_with_its_value_its_limit_and_its_effect(day):
    market = Market()
    right = market.index().levels("TEST")
    yesterday = DAYS[DAYS.index(day) - 1]
    market.bids[day, "B04"] = wrong = market.bids[day, "B04"] * 10
    index = market.index()
    (found,) = holds(index).query("table == 'bond_prices'").itertuples()
    assert (found.date, found.dated, found.id, found.value, found.limit) == (day, day, "B04", wrong, 5)
    effect = (index.levels("TEST")[day] - right[day]) / right[yesterday]
    assert found.effect_bp == pytest.approx(10_000 * effect, rel=0.005)


def test_a_file_on_the_wrong_scale_gives_a_few_findings_that_account_for_all_of_the_move():
    market = Market()
    a_whole_file_in_fractions(market, END)
    found = holds(market.index()).query("check == 'power_of_ten'")
    assert len(found) == 11
    assert found["message"].str.endswith("Likewise 9 more").sum() == 1
    assert found["effect_bp"].sum() == pytest.approx(found["move_bp"].iloc[0], rel=0.01)


def test_a_collapse_is_a_mistake_unless_the_bond_has_just_defaulted_or_its_price_was_fixed():
    market = Market()
    market.bids[END, "B01"] = 9.0
    fixed = [
        {"date": END, "index": "TEST", "type": "fix_price", "id": "B01", "value": 0.0, "reason": "Worthless"}
    ]
    assert list(holds(market.index())["id"]) == ["B01"]
    assert holds(market.index(bond_events=[event(END, "B01", "default")])).empty
    assert holds(market.index(decisions=fixed)).empty
    market.bids[END, "B01"] = 9000.0
    assert "B01" in list(holds(market.index(bond_events=[event(END, "B01", "default")]))["id"])


def test_a_new_bond_s_entry_price_is_checked():
    market = Market()
    bonds = [*BONDS, bond("NEW", date="2024-02-01")]
    market.bids["2024-02-29", "NEW"] = 1.0
    assert holds(market.index("2024-02-29", bonds))[["date", "id"]].values.tolist() == [["2024-02-29", "NEW"]]
    market.bids["2024-02-29", "NEW"] = 100.0
    (found,) = holds(market.index("2024-02-29", bonds, spread=900.0)).itertuples()
    assert found.message.startswith("Against its bid, the ask of NEW in bond_prices is 1000 after 100")


def test_a_price_on_another_scale_than_par_warns_but_not_that_of_a_long_zero():
    zero = {"coupon_type": "zero", "coupon": None}
    bonds = [bond("PAR"), bond("PENCE"), bond("LOW"), bond("ZERO", **zero), bond("ZERO FRACTION", **zero)]
    prices = {"PENCE": 9900.0, "LOW": 9.9, "ZERO": 12.0, "ZERO FRACTION": 0.12}
    index = calculation(
        bonds, START, bids={(day, id): bid for day in DAYS[:13] for id, bid in prices.items()}
    )
    found = findings(index)
    assert set(found["check"]) == {"peer_scale", "extreme_yield"} and set(found["severity"]) == {"warn"}
    assert list(found.query("check == 'peer_scale'")["id"]) == ["LOW", "PENCE", "ZERO FRACTION"]


def test_a_silent_market_only_warns_and_its_prices_count_as_carried():
    market = Market()
    market.drop(["2024-02-07"], EUROS)
    index = market.index()
    assert findings(index)[["date", "check", "severity"]].values.tolist() == [
        ["2024-02-07", "silent_market", "warn"]
    ]
    assert carried_count(index.evaluation("TEST").output(index_step("TEST"), "notes")) == 5


@pytest.mark.parametrize("end", [SELECTION_DAY, "2024-02-23", END])
@pytest.mark.parametrize(
    ("unpriced", "expected"),
    [
        (["B01"], {"dropped_member": "warn"}),
        (["B01", "B02", "B03"], {"selection_gap": "hold"}),
        (EUROS, {"silent_market": "warn"}),
    ],
)
def test_missing_prices_on_a_selection_day_are_told_that_day_wherever_the_run_ends(end, unpriced, expected):
    market = Market()
    market.drop([SELECTION_DAY], unpriced)
    found = findings(market.index(end))
    assert dict(zip(found["check"], found["severity"], strict=True)) == expected
    assert set(found["date"]) == {SELECTION_DAY}


def test_a_dropped_member_is_named_with_its_weight():
    market = Market()
    market.drop([SELECTION_DAY], ["B04"])
    index = market.index(SELECTION_DAY)
    weight = index.holdings("TEST", SELECTION_DAY).to_pandas().set_index("id").loc["B04", "weight"]
    (found,) = findings(index).itertuples()
    assert (found.id, found.value) == ("B04", pytest.approx(100 * weight, rel=0.02))


@pytest.mark.parametrize("end", [SELECTION_DAY, END])
@pytest.mark.parametrize("shard_bonds", [250_000, 3])
def test_a_market_is_not_shut_while_any_bond_of_its_currency_is_priced(end, shard_bonds, monkeypatch):
    monkeypatch.setattr(cutting, "LIST_BONDS", shard_bonds)
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 22 * shard_bonds)
    market = Market()
    market.drop([SELECTION_DAY], EUROS)
    index = market.index(end, [*BONDS, bond("JUNK", currency="EUR", rating_sp="B")])
    assert holds(index)[["date", "check"]].values.tolist() == [[SELECTION_DAY, "selection_gap"]]
    assert set(members(index).get("2024-02-29", [])).isdisjoint(EUROS)


@pytest.mark.parametrize("shard_bonds", [250_000, 3])
def test_a_shut_market_s_bonds_are_selected_at_prices_up_to_the_stale_limit(shard_bonds, monkeypatch):
    monkeypatch.setattr(cutting, "LIST_BONDS", shard_bonds)
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 22 * shard_bonds)
    market = Market()
    market.drop([day for day in DAYS if SELECTION_DAY <= day <= "2024-02-29"], EUROS)
    market.drop(["2024-02-14", "2024-02-15"], ["B04"])
    market.drop(["2024-02-13", "2024-02-14", "2024-02-15"], ["B08"])
    index = market.index(keys="stale_after_days = 3")
    prices = compositions(index)["2024-02-29"]["price"]
    assert sorted(set(IDS) - set(prices.index)) == ["B08"]
    assert prices["B04"] == market.bids["2024-02-13", "B04"]
    assert list(findings(index).query("check == 'dropped_member'")["id"]) == ["B08"]
    assert "B04 (of 2024-02-13)" in findings(index).query("check == 'stale'")["message"].iloc[-1]
    assert "Its market is shut on the Selection Day" in index.screening("TEST", "2024-02").warnings[0]


def test_a_member_that_is_gone_from_a_full_snapshot_of_terms_warns_once():
    def snapshot(day, ids):
        return [terms | {"date": day} for terms in BONDS if terms["id"] in ids]

    rest = set(IDS) - {"B07", "B09"}
    rows = [*snapshot("2024-02-02", IDS[:5]), *snapshot("2024-02-10", rest), *snapshot("2024-02-13", rest)]
    index = Market().index(
        "2024-02-14", [*BONDS, *rows], bond_events=[event("2024-02-09", "B09", "redemption")]
    )
    found = findings(index)
    assert found[["date", "check", "severity", "id"]].values.tolist() == [
        ["2024-02-12", "missing_terms", "warn", "B07"]
    ]
    assert "B09" not in found["message"][0]
