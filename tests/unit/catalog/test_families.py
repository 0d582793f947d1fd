from datetime import date

import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.catalog.families import definitions_in
from indexfarm.errors import InputError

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
