from datetime import date

import pytest

from indexfarm.errors import InputError
from indexfarm.methods.bond import METHOD, cutting
from tests.unit.methods.bond.market import SOVEREIGN, bond, calculation, members

BONDS = [
    bond("KEPT", maturity_date="2025-08-15", coupon=0.0),
    bond("DROPPED", coupon=0.0),
    bond(
        "DROPPED", date="2024-02-12", rating_sp="BB+", rating_moodys="Ba2", amount_outstanding=399_999_999.0
    ),
    bond("ADDED", date="2024-02-01", currency="EUR", country="DE", coupon=0.0, **SOVEREIGN),
    bond("SHORT", maturity_date="2025-06-15"),
    bond("FUTURE", date="2024-02-20"),
]
FX = {("2024-02-16", "EUR"): 3.0}


def decisions(screening):
    return screening.decisions.to_pandas().set_index("id")


@pytest.fixture(scope="module")
def february():
    """The data ends on the Selection Day."""
    return calculation(BONDS, "2024-02-16", fx=FX).screening("TEST", "2024-02")


def test_every_bond_gets_a_decision_and_a_selection_day_weight(february):
    assert (february.selection_day, february.rebalance_day) == (date(2024, 2, 16), date(2024, 2, 29))
    assert february.decisions.column_names[:4] == ["id", "decision", "reasons", "weight"]
    table = decisions(february)
    assert list(table["decision"].items()) == [
        ("ADDED", "add"),
        ("DROPPED", "drop"),
        ("KEPT", "keep"),
        ("SHORT", "out"),
    ]
    assert list(table["weight"]) == pytest.approx([0.75, 0, 0.25, 0])


def test_reasons_give_every_failed_rule_with_the_value_and_the_threshold(february):
    assert decisions(february)["reasons"].to_dict() == {
        "ADDED": "",
        "KEPT": "",
        "DROPPED": "The bond is rated BB+ by S&P, Ba2 by Moody's, below the minimum of BBB-; "
        "The amount outstanding of USD 399,999,999 is below the minimum of USD 400,000,000",
        "SHORT": "The effective maturity 2025-06-15 is before 2025-08-29, "
        "under the 18 months needed to enter",
    }
    assert decisions(february)["rules"]["DROPPED"] == "rating|size"


def test_the_summary_compares_with_last_month(february):
    rows = february.summary.to_pandas().set_index(["section", "item"])
    funnel = rows["value"]["funnel"]
    assert funnel[funnel > 0].to_dict() == {"universe": 4, "rating": 1, "life_to_enter": 1, "selected": 2}
    changes = {"add": 1, "keep": 1, "drop": 1, "turnover": 0.75}
    assert rows["value"]["changes"].to_dict() == pytest.approx(changes)
    expected = {
        ("currency", "EUR"): [0.75, 0],
        ("country", "US"): [0.25, 1],
        ("issuer_type", "sovereign"): [0.75, 0],
        ("rating", "A"): [0.25, 1],
        ("maturity", "1-3 years"): [0.25, 0.5],
        ("maturity", "3-5 years"): [0.75, 0.5],
    }
    for key, weights in expected.items():
        assert list(rows.loc[key]) == pytest.approx(weights)
    assert any("Unusual turnover" in warning for warning in february.warnings)


def test_the_run_rebalances_into_what_was_screened(february):
    held = members(calculation(BONDS, "2024-02-29", fx=FX))["2024-02-29"]
    assert held == list(decisions(february).query("weight > 0").index)


def test_a_projection_uses_the_data_of_its_day_even_months_ahead():
    early = calculation(BONDS, "2024-02-09")
    assert decisions(early.screening("TEST", "2024-02", "2024-02-09"))["decision"]["DROPPED"] == "keep"
    ahead = decisions(early.screening("TEST", "2024-08", "2024-02-09"))
    assert ahead["decision"].to_dict() == {"ADDED": "keep", "DROPPED": "keep", "KEPT": "drop", "SHORT": "out"}
    assert "12 months needed to stay" in ahead["reasons"]["KEPT"]


@pytest.mark.parametrize(
    ("month", "on", "message"),
    [
        ("2024-02", None, "before the Selection Day 2024-02-16.*--on 2024-02-09"),
        ("2024-02", "2024-02-04", "No bond has a price on 2024-02-04. Try --on 2024-02-02"),
        ("2023-12", None, "no rebalance in 2023-12: it starts on 2024-01-31"),
    ],
)
def test_a_month_that_cannot_be_screened_says_what_to_do(month, on, message):
    with pytest.raises(InputError, match=message):
        calculation(BONDS, "2024-02-09").screening("TEST", month, on)


def test_screening_shows_impossible_terms_and_an_empty_selection_instead_of_failing():
    broken = calculation([bond("A"), bond("BAD", coupon=None)]).screening("TEST", "2024-01")
    assert list(decisions(broken).loc["BAD", ["decision", "reasons"]]) == [
        "out",
        "Impossible terms: it is a fixed bond with no coupon",
    ]
    (warning,) = broken.warnings
    assert warning.startswith("A run will fail") and "BAD (it is a fixed bond with no coupon)" in warning
    empty = calculation([bond("JUNK", rating_sp="B")]).screening("TEST", "2024-02")
    assert list(decisions(empty)["weight"]) == [0]
    assert "is empty" in empty.warnings[0]


def test_screening_warns_of_doubtful_data():
    bonds = [bond("A", coupon_type="zero"), bond("B", amount_outstanding=900.0)]
    warnings = calculation(bonds, spread=-1.0).screening("TEST", "2024-01").warnings
    assert [warning.rpartition(": ")[2] for warning in warnings] == ["B", "A", "A"]


def test_the_number_of_shards_changes_nothing(february, monkeypatch):
    monkeypatch.setattr(cutting, "LIST_BONDS", 1)
    monkeypatch.setattr(cutting, "SHARD_BOND_DAYS", 22 * 1)
    sharded = calculation(BONDS, "2024-02-16", fx=FX).screening("TEST", "2024-02")
    assert sharded == february


def test_the_timetable_learns_each_month_s_selection_day():
    context = calculation(BONDS).context
    days = [
        METHOD.selection_day(context.catalog["TEST"], date(*month, 1), context)
        for month in ((2023, 12), (2024, 3))
    ]
    assert days == [None, date(2024, 3, 18)]
