"""Composite ratings, the watch list, and what a screening finds before an announcement."""

import pytest

from tests.unit.methods.bond.market import MBS, bond, calculation, event

RATINGS = {
    "THREE": {"rating_sp": "AA", "rating_moodys": "A2", "rating_fitch": "BBB"},
    "SKEWED": {"rating_sp": "AAA", "rating_moodys": "Baa2", "rating_fitch": "BBB-"},
    "TWO": {"rating_sp": "BBB-", "rating_fitch": "BB+"},
    "FITCH": {"rating_sp": None, "rating_fitch": "A-"},
}


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("best", ["AA", "AAA", "BBB-", "A-"]),
        ("average", ["A", "A-", "BB+", "A-"]),
        ("middle", ["A", "BBB", "BB+", "A-"]),
        ("worst", ["BBB", "BBB-", "BB+", "A-"]),
    ],
)
def test_the_composite_rating_decides(method, expected):
    keys = f'rating.agencies = ["sp", "moodys", "fitch"]\nrating.method = "{method}"'
    index = calculation([bond(id, **ratings) for id, ratings in RATINGS.items()], keys=keys)
    decisions = index.screening("TEST", "2024-01").decisions.to_pandas().set_index("id")
    assert decisions["rating"][list(RATINGS)].tolist() == expected
    if method != "best":
        reason = f"The bond is rated BBB- by S&P, BB+ by Fitch ({method}: BB+), below the minimum of BBB-"
        assert decisions["reasons"]["TWO"] == reason


def test_the_watch_list_has_the_members_that_are_close_to_failing():
    bonds = [
        bond("SAFE", amount_outstanding=4.5e8),
        bond("EDGE", rating_sp="BBB-"),
        bond("SMALL", amount_outstanding=4.4e8),
        bond("OUT", amount_outstanding=3e8, rating_sp="BBB-"),
        bond("SHORT", maturity_date="2025-04-15"),
        bond("POOL", **MBS | {"weighted_average_maturity": 1.2}),
        bond("RICH", coupon=9.5),
    ]
    keys = 'life.months_to_enter = 12\n[[rules]]\nfield = "coupon"\nat_most = 10'
    watch = calculation(bonds, keys=keys).screening("TEST", "2024-01").watch.to_pandas()
    assert list(zip(watch["id"], watch["rule"], strict=True)) == [
        ("EDGE", "rating"),
        ("POOL", "life_to_stay"),
        ("POOL", "size"),
        ("RICH", "rule:coupon"),
        ("SHORT", "life_to_stay"),
        ("SMALL", "size"),
    ]
    assert watch.iloc[-1][["value", "limit"]].tolist() == [4.4e8, 4e8]


def test_the_funnel_tells_matured_bonds_from_missing_prices_which_may_hold():
    bonds = [*(bond(id) for id in ("A", "B", "C", "CALLED", "WILD")), bond("OLD", maturity_date="2024-02-01")]
    bids = {("2024-02-16", id): None for id in ("A", "B", "OLD", "CALLED")} | {("2024-02-16", "WILD"): 1.0}
    index = calculation(bonds, bids=bids, bond_events=[event("2024-02-09", "CALLED", "redemption")])
    screening = index.screening("TEST", "2024-02")
    funnel = screening.summary.to_pandas().query("section == 'funnel'").set_index("item")["value"]
    assert funnel[["matured", "price", "selected"]].tolist() == [2, 2, 2]
    found = {finding.check: finding for finding in screening.findings}
    assert found["selection_gap"].value == pytest.approx(40)
    assert found["power_of_ten"].id == "WILD"
