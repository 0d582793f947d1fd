from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError

from indexfarm.errors import CalculationError
from indexfarm.methods.fields.rules import close_to_failing, failures
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.fields.source import FieldSource
from indexfarm.methods.fields.values import Fields
from tests.support.calculation import Calculation, typed

TERMS = pd.DataFrame(
    {
        "date": "2024-01-01",
        "id": list("ABCD"),
        "issuer": ["Acme", "ACME", "Bolt", "Cask"],
        "coupon": [2.0, 4.5, 5.0, None],
        "maturity_date": ["2029-12-31", "2030-01-01", "2035-06-30", None],
        "rating_moodys": ["Baa3", "Ba1", "Aa2", "P-1"],
        "features": ["callable|emtn", None, "covered", "emtn"],
    }
)
ATTRIBUTES = pd.DataFrame(
    [
        ("2024-02-01", "acme", "sector", "Tobacco"),
        ("2024-01-01", "acme", "sector", "Food"),
        ("2024-01-01", "B", "sector", "Energy"),
        ("2024-01-01", "C", "sector", "Banks"),
        ("2024-02-01", "C", "sector", None),
        ("2024-01-01", "Cask", "sector", "Banks"),
        *(
            ("2024-01-01", id, "esg", score)
            for id, score in zip("ABCD", ["9", "10.0", "1,200", "NA"], strict=True)
        ),
        *(("2024-01-01", id, "green", flag) for id, flag in zip("ABC", ["Yes", "false", "1"], strict=True)),
    ],
    columns=["date", "id", "name", "value"],
)
FIELDS = Fields(typed("bonds", TERMS), typed("attributes", ATTRIBUTES))


def reasons(**keys):
    rule = FieldRule.model_validate(keys)
    assert FieldRule.model_validate(rule.model_dump(mode="json")) == rule
    found = {}
    for failure in failures(rule, FIELDS):
        rows = np.flatnonzero(failure.applies)
        found |= dict(zip(TERMS["id"][rows], failure.words(rows).to_pylist(), strict=True))
    return found


def test_the_latest_own_value_wins_over_the_issuers():
    assert FIELDS["sector"].written().to_pylist() == ["Tobacco", "Energy", None, "Banks"]


def test_reasons_name_the_value_and_the_limit():
    assert reasons(field="Sector", not_in=["tobacco"]) == {
        "A": "The sector is Tobacco, which is excluded",
        "C": "No sector is known",
    }
    assert reasons(field="coupon", above=2, at_most=4.5, missing="in") == {
        "A": "The coupon is 2, not above 2",
        "C": "The coupon is 5, above the maximum of 4.5",
    }


@pytest.mark.parametrize(
    ("keys", "out"),
    [
        ({"field": "sector", "in": ["Banks", "Energy"]}, "AC"),
        ({"field": "sector", "in": ["Banks"], "missing": "in"}, "AB"),
        ({"field": "esg", "at_least": 10}, "AD"),
        ({"field": "esg", "below": 1000, "missing": "in"}, "C"),
        ({"field": "esg", "in": [10]}, "ACD"),
        ({"field": "green", "in": [True]}, "BD"),
        ({"field": "maturity_date", "below": date(2030, 1, 1)}, "BCD"),
        ({"field": "maturity_date", "in": [date(2030, 1, 1)]}, "ACD"),
        ({"field": "rating_moodys", "at_least": "BBB-"}, "BD"),
        ({"field": "rating_moodys", "at_most": "A1", "missing": "in"}, "C"),
        ({"field": "rating_moodys", "not_in": ["BB+"]}, "B"),
        ({"field": "features", "not_in": ["emtn"]}, "AD"),
        ({"field": "features", "in": ["callable", "covered"]}, "BD"),
    ],
)
def test_values_are_compared_by_their_kind(keys, out):
    assert "".join(sorted(reasons(**keys))) == out


def test_a_value_of_another_kind_is_an_error():
    with pytest.raises(CalculationError, match="the sector as a number, but that of A is 'Tobacco'"):
        reasons(field="sector", at_least=3)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({}, "needs one of"),
        ({"in": []}, "at least 1 item"),
        ({"at_least": "high"}, "no number"),
        ({"at_least": 5, "below": 5}, "no x is at_least 5 and below 5"),
        ({"at_least": "A", "at_most": "BBB"}, "no x is"),
        ({"at_least": 5, "at_most": "AA"}, "all numbers"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(keys, why):
    with pytest.raises(ValidationError, match=why):
        FieldRule.model_validate({"field": "x", **keys})


def test_the_watch_list_has_those_near_a_limit():
    rule = FieldRule(field="coupon", at_most=4.9)
    watched = close_to_failing(rule, FIELDS, np.ones(4, bool), "rules")
    assert watched.select(["id", "value", "limit"]).to_pylist() == [{"id": "B", "value": 4.5, "limit": 4.9}]


def test_a_share_takes_its_companys_attributes():
    shares = pa.table({"id": ["A", "X", "Cask"], "name": ["Acme", "Acme", None]})
    assert Fields(shares, typed("attributes", ATTRIBUTES))["sector"].written().to_pylist() == [
        "Tobacco",
        "Tobacco",
        "Banks",
    ]


def test_a_misspelt_field_fails_and_a_misspelt_value_warns():
    context = Calculation({"bonds": TERMS, "attributes": ATTRIBUTES}).context
    source = FieldSource("bonds")
    source.require(["sector", "coupon"], "X's rules", context)
    with pytest.raises(CalculationError, match=r"no field 'secter' for X's rules. Did you mean 'sector'"):
        source.require(["secter"], "X's rules", context)
    rules = [FieldRule(field="sector", not_in=["Tobaco", "food"]), FieldRule(field="deal_size", above=1)]
    assert [finding.message for finding in source.idle_findings(rules, date(2024, 3, 1), context)] == [
        "A rule lists the sector 'Tobaco', which nothing has. Did you mean 'Tobacco'?",
        "A rule tests deal_size, which has no value in any row.",
    ]
    hidden = Calculation({"bonds": TERMS, "attributes": ATTRIBUTES.assign(name="coupon")}).context
    (finding,) = source.idle_findings([FieldRule(field="coupon", above=1)], date(2024, 3, 1), hidden)
    assert "not the attribute of that name" in finding.message
    assert not source.inputs(["coupon"], date(2024, 3, 1), context)
