from datetime import date

import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.catalog.families import definitions_in
from indexfarm.errors import InputError
from tests.support.market import definition, farm_with, market, until

COMMON = 'family = "F"\nextends = "SOLWECCH"\n'


def catalog_of(text):
    return Catalog.of(dict(definitions_in(text, "family.toml")))


def test_buckets_are_crossed_and_named_by_their_labels():
    text = """family = "F"
    id = "F_{maturity}_{sector}"
    name = "{sector}, {maturity} years"
    buckets = { maturity = [1, 3, 10], sector = { FIN = ["Banks", "Insurers"], "Oil & gas" = "Energy" } }"""
    members = catalog_of(text).resolved
    ids = [id for id in members if id.startswith("F_")]
    assert ids == [
        f"F_{life}_{sector}" for life in ("1-3", "3-10", "10PLUS") for sector in ("FIN", "OIL_GAS")
    ]
    assert members["F_10PLUS_OIL_GAS"]["name"] == "Oil & gas, 10+ years"
    assert members["F_3-10_FIN"]["bucket"] == {"maturity": [3, 10], "sector": ["Banks", "Insurers"]}


def test_a_familys_change_reaches_the_members_that_do_not_set_the_key():
    text = """hedge_ratio = 90
    [[changes]]
    effective = 2024-04-02
    hedge_ratio = 80
    selection_lag = 1
    [[indices]]
    id = "A"
    [[indices]]
    id = "B"
    hedge_ratio = 50
    [[indices.changes]]
    effective = 2024-04-01
    selection_lag = 2"""
    catalog = catalog_of(COMMON + text)
    later = [catalog[id].rules_on(date(2024, 5, 1)) for id in "AB"]
    assert [catalog[id].hedge_ratio for id in "AB"] == [90, 50]
    assert [(rules.hedge_ratio, rules.selection_lag) for rules in later] == [(80, 1), (50, 2)]


def test_a_sub_index_takes_its_parents_calendar_and_none_of_its_rules():
    keys = Catalog.of({"S": 'id = "S"\nparent = "SOLWABEU"'}).resolved["S"]
    assert (keys["method"], keys["currency"], keys["calendar"]) == ("bond", "EUR", ["NYSE", "SIFMA"])
    assert not keys.keys() & {"rating", "size", "base_date", "base_level", "extends"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[indices]]\nid = "A"', "Name them at its top"),
        (COMMON, "has no member"),
        (COMMON + "[[indices]]\nhedge_ratio = 5", "member 1 of .* has no id"),
        (COMMON + '[indices]\nid = "A"', "starts with the line"),
        (COMMON + "buckets.maturity = [3, 1]", "must rise"),
        (COMMON + 'id = "A"\nbuckets.rating = ["A"]', "needs {rating}"),
        (COMMON + 'buckets.rating = ["A"]', "F_A: the hedge method has no buckets by rating"),
    ],
)
def test_a_mistake_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        list(catalog_of(text))


def family(**targets):
    lines = "".join(f"{label} = {{ target_volatility = {target} }}\n" for label, target in targets.items())
    return f'family = "CALM"\n{definition("CALM").partition(chr(10))[2]}[buckets.target]\n{lines}'


def test_a_member_left_out_is_retired_and_a_rejection_takes_back_the_rules(tmp_path):
    tables = {name: market()[name] for name in ("series", "holidays")}
    with farm_with(tmp_path, tables, []) as farm:
        assert farm.define(toml=family(LOW=2, MID=3, HIGH=4)) == ["CALM_LOW", "CALM_MID", "CALM_HIGH"]
        farm.run()
        assert farm.define(toml=family(LOW=2, HIGH=5)) == ["CALM_HIGH", "CALM_MID"]
        assert farm.define(toml=family(LOW=2, HIGH=5)) == []
        held = farm.run()
        assert [impact["index"] for impact in held.restated] == ["CALM_HIGH"]
        farm.reject(held.run, reason="A slip")
        assert farm.show("CALM_HIGH")["target_volatility"] == 4
        assert farm.indices().set_index("id")["in_use"][["CALM_LOW", "CALM_MID"]].tolist() == ["yes", "no"]
        assert len(farm.levels("CALM_MID")) > 0
        assert farm.define(toml=family(LOW=2, MID=3, HIGH=4)) == ["CALM_MID"]


def test_the_buckets_of_a_bond_family_share_out_their_parent(tmp_path):
    text = """family = "B"
    parent = "BONDS"
    when_empty = "hold_level"
    buckets = { maturity = [0, 7], rating = [["AAA", "A"], "BBB"], currency = ["USD", "EUR"] }"""
    tables = {name: market()[name] for name in ("holidays", "bonds", "bond_prices", "fx")}
    with farm_with(tmp_path, until(tables, "2024-03-05"), ["BONDS"]) as farm:
        ids = farm.define(toml=text)
        assert farm.run().state == "published"
        held = {id: farm.composition(id)["id"].tolist() for id in ids if "AAA-A" in id}
        assert set(farm.levels("B_0-7_BBB_USD")["level"]) == {1000}
    # Odd numbers are in euros, and B3 is the first to mature after February 2031.
    assert held == {
        "B_0-7_AAA-A_USD": ["B0", "B2"],
        "B_0-7_AAA-A_EUR": ["B1"],
        "B_7PLUS_AAA-A_USD": ["B4", "B6"],
        "B_7PLUS_AAA-A_EUR": ["B3", "B5"],
    }
