import pandas as pd
import pytest

from indexfarm.marketdata.segments import write_segments
from indexfarm.planning.orphans import correction_warnings, load_warnings
from tests.support.calculation import Calculation, typed
from tests.unit.methods.strategy.made_up import day, decision, fx, series, variant, walk
from tests.unit.methods.strategy.test_risk_control import PARENT

TABLES = {"series": series(A=walk(1), B=walk(2), OTHER=walk(3)), "fx": fx("EUR", "USD", walk(4))}


def event(id):
    return {"date": day(30), "id": id, "type": "distribution", "amount": 1}


def warnings_of(function, table, row):
    context = Calculation(TABLES, *variant(PARENT)).context
    added = write_segments(context.snapshot.store, table, "added", typed(table, pd.DataFrame([row])))
    return function(context.snapshot, added, context.catalog)


def test_an_index_is_told_of_events_for_unknown_ids_and_of_decisions_that_may_be_meant_for_it():
    decisions = [decision(31, "skip_day") | {"index": name} for name in ("ZZZZ", "SOLWABGI")]
    tables = TABLES | {"fund_events": [event("A-"), event("OTHER")], "decisions": decisions}
    found = Calculation(tables, *variant(PARENT)).findings("X")
    assert set(found["check"]) == {"unknown_id"}
    assert found["message"].tolist() == [
        f"A- has a row in fund_events on {day(30)}, but is not in series: the row has no effect",
        f"The skip_day decision of {day(31)} has no effect: there is no index 'ZZZZ'.",
    ]


@pytest.mark.parametrize(
    ("table", "row", "expected"),
    [
        ("fund_events", event("A"), None),
        ("fund_events", event("AA"), "AA has a row in fund_events"),
        ("corporate_actions", event("A") | {"type": "dividend"}, "is not in equities"),
        ("decisions", decision(30, "substitute", "A", successor="SOLWABIG"), None),
        ("decisions", decision(30, "substitute", "A", successor="OTHR"), "names OTHR, which is in no other"),
        ("decisions", decision(30, "skip_day") | {"index": "PARENTS"}, "Did you mean 'PARENT'?"),
        ("series", {"date": day(30), "id": "NEW", "value": 1}, None),
    ],
)
def test_a_load_warns_of_what_names_nothing_known(table, row, expected):
    assert [expected in text for text in warnings_of(load_warnings, table, row)] == [True] * bool(expected)


@pytest.mark.parametrize(
    ("table", "row", "unknown"),
    [
        ("series", {"id": "A", "value": 1}, None),
        ("series", {"id": "a", "value": 1}, "a"),
        ("bond_prices", {"id": "XS1", "bid": 1}, "XS1"),
        ("fx", {"base": "EUR", "quote": "USD", "spot": 1}, None),
        ("fx", {"base": "USD", "quote": "EUR", "spot": 1}, "USD/EUR"),
    ],
)
def test_a_correction_that_only_adds_a_row_for_an_unknown_id_warns(table, row, unknown):
    warnings = warnings_of(correction_warnings, table, {"date": "2024-01-06", **row})
    assert [f"amends no row of {unknown} in {table}" in text for text in warnings] == [True] * bool(unknown)
