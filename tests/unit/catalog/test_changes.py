import json
from datetime import date

import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.marketdata.store import to_json_bytes

PARENT = """
id = "P"
extends = "SOLWABIG"
[[changes]]
effective = 2024-06-28
unset = ["stale_after_days"]
rating.minimum = "AA-"
[[changes]]
effective = 2024-04-30
reason = "Consultation"
rating.minimum = "A-"
stale_after_days = 9
"""
DAYS = [date(2024, 4, 29), date(2024, 4, 30), date(2024, 5, 31), date(2024, 6, 28)]


def child(text):
    return Catalog.of({"P": PARENT, "C": f'id = "C"\nextends = "P"\n{text}'})["C"]


def rules(index):
    return [(index.rules_on(day).rating.minimum, index.rules_on(day).stale_after_days) for day in DAYS]


def test_each_change_holds_from_its_date_also_in_a_stored_catalog():
    catalog = Catalog.of({"P": PARENT})
    stored = Catalog.from_json(json.loads(to_json_bytes(catalog.to_json())))
    for index in (catalog["P"], stored["P"]):
        assert rules(index) == [("BBB-", 5), ("A-", 9), ("A-", 9), ("AA-", 5)]
        assert [version.reason for version in index.rule_versions()] == ["", "Consultation", ""]


def test_the_settings_before_a_change_are_those_of_the_index_without_it():
    plain = Catalog.of({"P": 'id = "P"\nextends = "SOLWABIG"'})["P"]
    index = Catalog.of({"P": "end_date = 2025-01-31" + PARENT})["P"]
    assert index.dated_settings(DAYS[0]) == plain.calculation_settings()
    assert rules(type(index).from_dated_settings(index.dated_settings(DAYS[-1]))) == rules(index)


def test_a_parents_change_reaches_a_child_unless_that_sets_the_key():
    assert rules(child('rating.minimum = "BB"')) == [("BB", 5), ("BB", 9), ("BB", 9), ("BB", 5)]
    assert [days for _, days in rules(child('unset = ["stale_after_days"]'))] == [5, 5, 5, 5]


def test_a_childs_change_outlasts_its_parents_later_one():
    index = child('[[changes]]\neffective = 2024-05-31\nrating.minimum = "BB"')
    assert rules(index) == [("BBB-", 5), ("A-", 9), ("BB", 9), ("BB", 5)]


def test_a_child_that_starts_after_a_change_starts_with_it():
    index = child("start_date = 2024-05-31\nbase_date = 2024-05-31")
    assert index.rating.minimum == "A-"
    assert [version.effective for version in index.rule_versions()] == DAYS[2:]


def test_an_end_is_not_inherited():
    catalog = Catalog.of({"P": "end_date = 2025-01-31" + PARENT, "C": 'id = "C"\nextends = "P"'})
    assert catalog["C"].end_date is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[changes]\neffective = 2024-05-02", r"starts with the line \[\[changes\]\]"),
        ("[[changes]]\nstale_after_days = 1", "change 1 needs the day it starts"),
        ("[[changes]]\neffective = 2024-05-02T10:00:00\nstale_after_days = 1", "needs the day it starts"),
        ("[[changes]]\neffective = 2024-05-02", "change of 2024-05-02 changes no key"),
        ("[[changes]]\neffective = 2024-05-02\nrating.minimun = 'A'", "2024-05-02: unknown key 'rating.min"),
        ("[[changes]]\neffective = 2024-05-02\nstale_after_days = -1", "2024-05-02: stale_after_days = -1"),
        ("[[changes]]\neffective = 2024-05-02\ncurrency = 'EUR'", "'currency' cannot change on a date"),
        ("[[changes]]\neffective = 2024-05-02\nchecks.fx_jump = 3", "'checks' cannot change on a date"),
        ("[[changes]]\neffective = 2024-05-02\nunset = ['base_date']", "'base_date' cannot change"),
        ("[[changes]]\neffective = 2024-05-02\nunset = ['rating.minimun']", "not set by then. Did you"),
        ("[[changes]]\neffective = 2024-05-02\nstale_after_days = 1\n" * 2, "two changes of 2024-05-02"),
        ("end_date = 2020-01-01", "end_date 2020-01-01 is before"),
    ],
)
def test_a_mistake_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        child(text)
