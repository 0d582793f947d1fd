"""Exchanges and new ISINs. The usual bond pays 6% on 15 June and December, so 1/60 accrues a day."""

from datetime import date
from random import Random

import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.bond import selection_plan
from tests.unit.bonds.peer import random_bond
from tests.unit.methods.bond.market import (
    START,
    bond,
    calculation,
    compositions,
    event,
    exchange,
    findings,
    members,
)

END = "2024-04-03"
DAYS = list(pd.bdate_range("2024-01-15", END).strftime("%Y-%m-%d"))
BASE = 100 + 46 / 60


def handed_over(day, old="OLD", new="NEW"):
    """Bids that leave the old bond unpriced from the day on, and the new one before it."""
    return {(dated, new if dated < day else old): None for dated in DAYS}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lag", [0, 2])
def test_new_isins_leave_every_level_as_it_was(seed, lag):
    """Also on a weekend, a Selection Day or a Rebalance Day, between the two, and while ex-dividend."""
    random = Random(seed)
    dates = ["2024-01-25", "2024-02-03", "2024-02-16", "2024-02-22", "2024-02-29", "2024-03-01", "2024-03-12"]
    bonds = [random_bond(random, f"B{n:02}", date(2024, 1, 18), (1.55, 1.7)) for n in range(21)]
    bids = {(day, terms["id"]): random.uniform(97, 103) for day in DAYS for terms in bonds}
    successors, events, renamed = [], [], {}
    for terms, day in zip(bonds, dates * 3, strict=True):
        old, new = terms["id"], f"A{terms['id']}"
        successors.append(terms | {"id": new, "date": day})
        events.append(exchange(day, old, new))
        renamed |= {(dated, new): bids[dated, old] for dated in DAYS} | handed_over(day, old, new)
    options = {"spread": 0.5, "keys": f"pricing.settlement_days = {lag}"}
    plain = calculation(bonds, END, bids=bids, **options)
    exchanged = calculation(bonds + successors, END, bids=bids | renamed, bond_events=events, **options)
    assert list(exchanged.levels("TEST")) == pytest.approx(list(plain.levels("TEST")), rel=1e-13)
    pd.testing.assert_frame_equal(exchanged.output("TEST", "analytics"), plain.output("TEST", "analytics"))
    assert members(exchanged)["2024-03-28"] == [f"A{id}" for id in members(plain)["2024-03-28"]]
    assert findings(exchanged).empty


@pytest.mark.parametrize("seed", range(8))
def test_no_exchange_moves_the_level_at_the_theoretical_price(seed):
    random = Random(seed)
    day = random.choice([day for day in DAYS if "2024-02-01" <= day <= "2024-02-28" and day != "2024-02-19"])
    old, new = (
        random_bond(random, id, date(2024, 1, 18), (2, 9)) | {"currency": "USD"} for id in ("OLD", "NEW")
    )
    ratio = random.uniform(60, 140)
    before = [event("2024-02-01", "OLD", "paydown", 20.0)]
    bids = {(day, "OLD"): 90.0, (day, "NEW"): random.choice([90 * 100 / ratio, None])}
    bids |= {(dated, "NEW"): None for dated in DAYS if dated < day}
    bonds = [old, new | {"date": day}, bond("OTHER")]
    kept = calculation(bonds, day, bids=bids, bond_events=before)
    exchanged = calculation(bonds, day, bids=bids, bond_events=[*before, exchange(day, "OLD", "NEW", ratio)])
    assert exchanged.levels("TEST")[day] == pytest.approx(kept.levels("TEST")[day], rel=1e-13)


def test_accrued_interest_that_the_successor_does_not_carry_on_is_paid_in_cash():
    new = bond("NEW", date="2024-02-06", issue_date="2024-02-06", maturity_date="2030-02-06", coupon=3.6)
    bids = handed_over("2024-02-06") | {("2024-02-16", "NEW"): 110.0}
    index = calculation(
        [bond("OLD"), new], bids=bids, bond_events=[exchange("2024-02-06", "OLD", "NEW", 90.0)]
    )
    assert index.levels("TEST")["2024-02-16"] == pytest.approx(1000 * (51 / 60 + 0.9 * 110.1) / BASE)
    held = index.holdings("TEST", "2024-02-16").to_pandas().set_index("id")
    assert held["face"].to_dict() == {"NEW": 9e8, "OLD": 0}
    assert held["cash"].to_dict() == pytest.approx({"NEW": 0, "OLD": 1e7 * 51 / 60})
    assert index.holdings("TEST", "2024-02-05")["id"].to_pylist() == ["OLD"]


def test_the_day_of_an_exchange_is_explained_under_the_old_id_and_later_days_under_the_new():
    bonds = [bond("OLD"), bond("NEW", date="2024-02-06")]
    index = calculation(
        bonds, bids=handed_over("2024-02-06"), bond_events=[exchange("2024-02-06", "OLD", "NEW")]
    )
    on_the_day = index.explain("TEST", "2024-02-06")
    assert on_the_day.contributions == pytest.approx({"OLD": 1 / 60 / (100 + 50 / 60)})
    assert on_the_day.inputs["id"].to_pylist() == ["NEW"]
    later = index.explain("TEST", "2024-02-07").contributions
    assert later == pytest.approx({"OLD": 0, "NEW": 1 / 60 / (100 + 51 / 60)})


@pytest.mark.parametrize("day", ["2024-01-24", "2024-02-06"])
def test_an_exchange_into_a_member_adds_to_it(day):
    index = calculation([bond("OLD"), bond("MAIN")], bond_events=[exchange(day, "OLD", "MAIN", 50.0)])
    held = index.holdings("TEST", "2024-02-07").to_pandas().query("face > 0")
    assert held.set_index("id")["face"].to_dict() == {"MAIN": 1.5e9}
    assert index.output("TEST", "analytics")["count"].iloc[-1] == 1


def test_a_chain_of_exchanges_is_followed_and_its_end_has_the_life_to_stay():
    short = {"maturity_date": "2025-08-15"}
    bonds = [bond("A", **short), bond("B", date="2024-02-05", **short)]
    bonds.append(bond("C", date="2024-02-16", issue_date="2024-02-16", **short))
    events = [exchange("2024-02-05", "A", "B", 50.0), exchange("2024-02-16", "B", "C", 50.0)]
    index = calculation(bonds, "2024-02-29", bond_events=events, spread=1.0)
    assert index.holdings("TEST", "2024-02-20")["face"].to_pylist() == [0, 0, 2.5e8]
    assert compositions(index)["2024-02-29"]["price"].to_dict() == {"C": 100}
    screened = index.screening("TEST", "2024-02").decisions.to_pandas().set_index("id")
    assert screened.loc["C", "reasons"] == ""
    assert screened.loc["A", "reasons"] == "Exchanged for another bond on 2024-02-05"


def test_a_successor_s_own_earlier_events_count():
    bonds = [bond("OLD"), bond("NEW", rating_sp="B")]
    events = [event("2023-06-15", "NEW", "coupon_change", 12.0), exchange("2024-02-06", "OLD", "NEW")]
    levels = calculation(bonds, bond_events=events).levels("TEST")
    assert levels["2024-02-07"] - levels["2024-02-06"] == pytest.approx(1000 * 2 / 60 / BASE)


def test_a_successor_s_paydown_on_the_day_of_the_exchange_is_not_the_index_s():
    events = [exchange("2024-02-06", "OLD", "NEW"), event("2024-02-06", "NEW", "paydown", 50.0)]
    index = calculation([bond("OLD"), bond("NEW", rating_sp="B")], bond_events=events)
    assert index.holdings("TEST", "2024-02-07")["face"].to_pylist() == [1e9, 0]


def test_a_ratio_that_is_given_as_a_fraction_holds_the_day():
    bonds = [bond("OLD"), bond("NEW", rating_sp="B"), bond("LARGE", amount_outstanding=1e11)]
    index = calculation(bonds, "2024-02-06", bond_events=[exchange("2024-02-06", "OLD", "NEW", 1.0)])
    held = findings(index).query("severity == 'hold'")
    assert held[["date", "check", "id"]].values.tolist() == [["2024-02-06", "power_of_ten", "NEW"]]


@pytest.mark.parametrize(
    ("successor", "cause"),
    [
        (bond("NEW", date="2024-02-07"), "no terms for it by then"),
        (bond("NEW", currency="EUR"), "another currency, EUR"),
        (bond("NEW", coupon=None, rating_sp="B"), "fixed bond with no coupon"),
        (bond("NEW", maturity_date="2024-02-06"), "repaid or exchanged itself on 2024-02-06"),
    ],
)
def test_an_exchange_that_cannot_be_followed_fails_only_an_index_that_holds_the_bond(successor, cause):
    events = [exchange("2024-02-06", "OLD", "NEW")]
    with pytest.raises(CalculationError, match=f"exchange of OLD for NEW on 2024-02-06 .*{cause}"):
        calculation([bond("A"), bond("OLD"), successor], bond_events=events).levels("TEST")
    assert (
        "A"
        in members(calculation([bond("A"), bond("OLD", rating_sp="B"), successor], bond_events=events))[START]
    )


def test_successors_from_another_shard_keep_their_prices_on_both_sides_of_a_selection_day(monkeypatch):
    """A and C are in one shard, B and D in the other, and 2024 is one block."""
    monkeypatch.setattr(selection_plan, "value_shards", lambda size: 2)
    exchanges = [exchange("2024-02-09", "A", "B"), exchange("2024-02-22", "C", "D")]
    bonds = [bond("A"), bond("C"), bond("B", date="2024-02-09"), bond("D", date="2024-02-22")]
    bids = {("2024-02-12", "B"): 102.0, ("2024-02-23", "D"): 101.0}
    levels = calculation(bonds, "2025-02-05", bids=bids, bond_events=exchanges).levels("TEST")
    assert levels["2024-02-12"] == pytest.approx(1000 * (101 + 57 / 60) / BASE, rel=1e-12)
    assert levels["2024-02-23"] == pytest.approx(1000 * (100.5 + 68 / 60) / BASE, rel=1e-12)
