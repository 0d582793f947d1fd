"""What narrows a parent, buckets that are empty, and what adding a sub-index costs."""

import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.steps import index_step
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import MBS, bond, calculation, definition, market, members, warnings_of

POLICY_BANK = {
    "issuer": "China Development Bank",
    "currency": "CNY",
    "country": "CN",
    "amount_outstanding": 2e10,
}
BONDS = [
    bond("AGEING", maturity_date="2027-02-15"),
    bond("LONG", maturity_date="2040-06-15", rating_sp="BBB"),
    bond("POOL", **MBS, maturity_date="2050-06-15"),
    bond("SLOW_POOL", **MBS | {"average_life": 11.0}, maturity_date="2050-06-15"),
    bond("EXEMPT", **POLICY_BANK, rating_sp=None),
    bond("RATED_EXEMPT", **POLICY_BANK, rating_sp="A+"),
    bond("JUNK", rating_sp="B"),
]
TABLES = market(BONDS, "2024-04-05", spread=0.5, bids={("2024-02-12", "AGEING"): 99.0})


def sub_index(keys, id="SUB", parent="TEST"):
    return f'id = "{id}"\nparent = "{parent}"\n{keys}'


def with_sub_index(keys, *others):
    return Calculation(TABLES, definition(), sub_index(keys), *others)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", "AGEING EXEMPT LONG POOL RATED_EXEMPT SLOW_POOL"),
        ("life.months_to_stay = 120", "LONG SLOW_POOL"),
        ("bucket.maturity = [3, 5]", "AGEING EXEMPT POOL RATED_EXEMPT"),
        ('extends = "TEST"\nlife.under_months = 48', "AGEING"),
        ('bucket.rating = "BBB"', "EXEMPT LONG"),
        ('bucket.rating = "A"', "AGEING POOL RATED_EXEMPT SLOW_POOL"),
        ('[[rules]]\nfield = "security_type"\nin = ["mbs"]', "POOL SLOW_POOL"),
    ],
)
def test_only_the_keys_that_it_sets_narrow_the_parent(keys, expected):
    assert members(with_sub_index(keys), "SUB")["2024-01-31"] == expected.split()


def test_a_sub_index_can_be_a_parent():
    nested = with_sub_index("life.months_to_stay = 120", sub_index('rating.minimum = "A"', "INNER", "SUB"))
    assert members(nested, "INNER")["2024-01-31"] == ["SLOW_POOL"]


@pytest.mark.parametrize(("keys", "pools"), [("", []), ("life.securitized_years_to_stay = 0", ["POOL"])])
def test_a_long_index_without_a_parent_goes_by_average_life_unless_told_otherwise(keys, pools):
    index = calculation(BONDS, keys=f"life.months_to_enter = 120\nlife.months_to_stay = 120\n{keys}")
    assert members(index)["2024-01-31"] == ["LONG", *pools, "SLOW_POOL"]


def test_an_empty_bucket_fails_or_holds_its_level():
    keys = "life.months_to_stay = 36\nlife.under_months = 40"
    with pytest.raises(CalculationError, match=r"2024-02-29 is empty.*hold_level"):
        with_sub_index(keys).levels("SUB")
    held = with_sub_index(keys + '\nwhen_empty = "hold_level"')
    levels = held.levels("SUB")
    assert levels["2024-02-29"] > 1000
    assert set(levels["2024-02-29":"2024-04-05"]) == {levels["2024-02-29"]}
    assert levels.index.equals(held.levels("TEST").index)
    assert [text[:34] for text in warnings_of(held, "SUB")] == ["2024-02-29 The level is held until"]
    assert held.explain("SUB", "2024-03-05").contributions == {}
    assert len(held.holdings("SUB", "2024-03-05")) == 0
    assert held.output("SUB", "currency_weights").iloc[-1].tolist()[1:] == ["USD", 1.0]
    assert held.screening("SUB", "2024-03").findings[0].check == "weights"


def test_a_later_start_takes_up_the_parent_s_period():
    later = with_sub_index("start_date = 2024-03-06")
    parent = later.levels("TEST")["2024-03-06":]
    assert later.levels("SUB").to_numpy() == pytest.approx(
        (1000 * parent / parent.iloc[0]).to_numpy(), rel=1e-14
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("schedule.months = [3]", "sets schedule.months, which a sub-index takes from its parent TEST"),
        ("start_date = 2024-01-02", "before its parent TEST"),
        ('[[rules]]\nfield = "sectr"\nin = ["Banks"]', "no field 'sectr'"),
        ('[[rules]]\nfield = "issuer"\nat_least = 3', "needs the issuer as a number"),
        ('weighting.caps = [{ by = "issuer", percent = 10 }]', "cannot be met"),
    ],
)
def test_a_sub_index_that_cannot_be_calculated_fails_alone(keys, message):
    both = with_sub_index(keys)
    with pytest.raises(CalculationError, match=message):
        both.levels("SUB")
    assert both.levels("TEST").equals(Calculation(TABLES, definition()).levels("TEST"))


def test_adding_sub_indices_keeps_the_parent_s_screens_and_its_whole_result():
    def calculated(*definitions):
        evaluation = Calculation(TABLES, definition(), *definitions).evaluation("TEST")
        results = {name: evaluation.outputs(name) for name in evaluation.plan.steps}
        keys = {name: evaluation.plan.key(name, results) for name in results}
        return {name: key for name, key in keys.items() if name.startswith(("screen", "members", "index"))}

    many = [sub_index(f"life.under_months = {months}", f"S{months}") for months in range(40, 110)]
    assert index_step("TEST") in calculated()
    assert calculated(*many) == calculated()


def test_a_sub_index_s_screening_gives_the_parent_s_reasons_or_its_own():
    screening = with_sub_index("life.months_to_stay = 36").screening("SUB", "2024-02")
    decisions = screening.decisions.to_pandas().set_index("id")
    assert decisions.loc["JUNK", "reasons"].startswith("Not a member of TEST: The bond is rated B by S&P")
    assert decisions.loc["AGEING", ["decision", "rules"]].tolist() == ["drop", "life_to_stay"]
    assert decisions["weight"].sum() == pytest.approx(1)
    funnel = screening.summary.to_pandas().query("section == 'funnel'").set_index("item")["value"]
    assert funnel.to_dict() == {"universe": 7, "parent": 1, "life_to_stay": 1, "selected": 5}
