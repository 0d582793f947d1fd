"""Files that were stored before a table gained a column read as if that column were empty."""

from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.api.inputs.loading import stage_correction
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.staging import restage
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.steps import Rows
from indexfarm.planning.pins import head_snapshot
from indexfarm.workspace import Workspace
from tests.unit.marketdata.reading.support import BOND

FIRST_ADDED = {"bonds": "last_coupon_date", "corporate_actions": "currency"}
ACTIONS = pd.DataFrame({"date": "2024-03-27", "id": ["ALFA", "BETA"], "type": "dividend", "amount": [1, 2]})


def bonds(day, **changes):
    return pd.DataFrame([BOND | {"date": day, "id": f"B{number}"} | changes for number in range(100)])


@contextmanager
def first_release():
    with pytest.MonkeyPatch.context() as patch:
        for table, added in FIRST_ADDED.items():
            spec = TABLES[table]
            columns = spec.columns[: spec.schema.names.index(added)]
            key = tuple(name for name in spec.key if name != "reference")
            patch.setitem(TABLES, table, replace(spec, columns=columns, key=key))
        yield


@pytest.fixture
def farm(tmp_path):
    with Farm(tmp_path, inline=True) as opened:
        with first_release():
            opened.load({"bonds": bonds("2024-01-31"), "corporate_actions": ACTIONS})
            opened.load({"bonds": bonds("2024-02-29")})
            opened.correct({"corporate_actions": ACTIONS[1:].assign(amount=3)}, reason="Wrong amount")
        yield opened


def workspace_of(farm) -> Workspace:
    return farm._workspace


def test_old_rows_overlays_and_repeats_read_whole(farm):
    actions = farm.data("corporate_actions")
    assert list(actions) == TABLES["corporate_actions"].schema.names
    assert actions[["amount", "reference"]].to_numpy().tolist() == [[1, ""], [3, ""]]
    terms = farm.data("bonds")
    assert len(terms) == 200
    assert terms["call_price"].isna().all()
    snapshot = head_snapshot(workspace_of(farm))[1]
    assert snapshot.read(Rows("bonds"), ["call_price"])["call_price"].null_count == 100
    ((_, streamed),) = snapshot.pieces(Rows("bonds"), ["id", "end_of_month"], streaming=True)
    assert streamed["end_of_month"].null_count == 100


def test_the_same_rows_are_unchanged_and_a_new_snapshot_repeats_the_old(farm):
    again = farm.load({"bonds": bonds("2024-02-29"), "corporate_actions": ACTIONS[:1]})
    assert [counts["unchanged"] for counts in again.tables] == [100, 1]
    march = bonds("2024-03-29").assign(call_price=[101.0, *[None] * 99])
    farm.load({"bonds": march})
    newest = head_snapshot(workspace_of(farm))[1].segments[-2:]
    assert [(segment.kind, segment.rows) for segment in newest] == [("added", 1), ("repeats", 99)]


def test_old_rows_are_corrected_and_withdrawn(farm):
    changes = ACTIONS.assign(currency="USD", withdrawn=[False, True])
    farm.correct({"corporate_actions": changes, "bonds": bonds("2024-01-31", call_price=102)[:1]}, reason="R")
    assert farm.data("corporate_actions")[["id", "currency"]].to_numpy().tolist() == [["ALFA", "USD"]]
    assert farm.data("bonds", id="B0")["call_price"].fillna(0).tolist() == [102, 0]


def test_an_old_staged_correction_is_laid_over_later_data(farm):
    workspace = workspace_of(farm)
    with first_release():
        changes = {"corporate_actions": ACTIONS[:1].assign(amount=5)}
        _, staged = stage_correction(workspace, [changes], ReadOptions())
    farm.correct({"corporate_actions": ACTIONS[:1].assign(currency="USD")}, reason="Paid in dollars")
    snapshot = head_snapshot(workspace)[1]
    rows = snapshot.with_segments(restage(snapshot, staged).segments).read(Rows("corporate_actions"))
    assert rows.sort_by("id").select(["amount", "currency"]).to_pylist()[0] == {
        "amount": 5,
        "currency": "USD",
    }


def test_a_reference_tells_apart_two_payments_on_one_day(farm):
    result = farm.load({"corporate_actions": ACTIONS[:1].assign(amount=4, reference="extra")})
    assert "beside an action" in result.warnings[0]
    assert farm.data("corporate_actions", id="ALFA")["amount"].tolist() == [1, 4]


def test_a_file_whose_columns_were_not_read_before_still_loads_as_unchanged(farm):
    result = farm.load({"corporate_actions": ACTIONS[:1].assign(currency="USD", reference="CA17")})
    assert (result.tables[0]["added"], result.tables[0]["unchanged"]) == (0, 1)
    assert "NOT loaded" in result.warnings[0]
    assert farm.load({"bonds": bonds("2024-02-29", call_price=101)}).tables[0]["unchanged"] == 100
    farm.correct({"corporate_actions": ACTIONS[:1].assign(currency="USD", reference="CA17")}, reason="R")
    assert farm.data("corporate_actions", id="ALFA")["currency"].tolist() == ["USD"]


def test_a_non_eom_day_count_states_end_of_month_for_its_own_row_only(farm):
    terms = bonds("2024-04-30")[:2].assign(day_count=["ISMA-30/360 NONEOM", "ACT/365 Canadian"])
    farm.load({"bonds": terms.assign(end_of_month=[None, "yes"])})
    stored = farm.data("bonds", start="2024-04-30")[["day_count", "end_of_month"]]
    assert stored.to_numpy().tolist() == [["30E/360", False], ["ACT/365-CA", True]]
    assert farm.load({"bonds": terms}).tables[0]["unchanged"] == 2
    farm.load({"bonds": terms.assign(date="2024-05-31")})
    assert farm.data("bonds", start="2024-05-31")["end_of_month"].isna().tolist() == [False, True]


def test_the_points_of_a_curve_are_stored_and_corrected_by_their_years(farm):
    curve = pd.DataFrame({"date": ["2024-03-15"], "id": "UST", "1 Mo": 5.5, "10 Yr": 4.3})
    farm.load({"curves": curve})
    assert farm.load({"curves": curve}).tables[0]["unchanged"] == 2
    farm.correct({"curves": curve.assign(**{"1 Mo": 5.4})}, reason="Wrong rate")
    assert farm.data("curves", id="UST")[["years", "rate"]].to_numpy().tolist() == [[1 / 12, 5.4], [10, 4.3]]


def test_attributes_that_were_stored_as_they_were_written_still_load_as_unchanged(farm, monkeypatch):
    written = {"sale": "$131.96", "turnover": "1,250,000", "listed": "03/15/2019"}
    attributes = pd.DataFrame([{"date": "2024-01-31", "id": "B1", **written}])
    with monkeypatch.context() as patch:
        patch.setattr("indexfarm.marketdata.reading.pipeline.attribute_styles", lambda *_: {})
        farm.load({"attributes": attributes})
    assert set(farm.data("attributes")["value"]) == set(written.values())
    assert farm.load({"attributes": attributes}).tables[0]["unchanged"] == 3
    farm.correct({"attributes": attributes}, reason="One spelling")
    assert set(farm.data("attributes")["value"]) == {"131.96", "1250000", "2019-03-15"}
