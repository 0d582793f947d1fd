from datetime import date

import pandas as pd
import pytest

from indexfarm.marketdata.segments import write_segments
from indexfarm.methods.steps import Rows
from indexfarm.planning.context import PinnedContext
from tests.support.calculation import Calculation, typed
from tests.unit.methods.strategy.made_up import DAYS, day, fx, series, variant, walk
from tests.unit.methods.strategy.test_risk_control import PARENT

HISTORY = pd.bdate_range(end="2024-03-08", periods=40)
MANY = [f"S{number}" for number in range(10)]


def rows(days, ids):
    return [{"date": pd.Timestamp(when), "id": id, "value": 1.0} for when in days for id in ids]


def last_date(stored, ids=None):
    return str(Calculation({"series": stored}).context.last_date(Rows("series", ids=ids)))


@pytest.mark.parametrize(
    ("later", "ids", "last"),
    [
        (["2052-03-11"], ["S0"], "2024-03-08"),
        (["2025-03-11"], MANY, "2024-03-08"),
        (["2025-03-11", "2025-03-12"], MANY, "2024-03-08"),
        (["2024-03-13"], ["S0"], "2024-03-08"),
        (["2024-03-13", "2024-05-02", "2042-01-01"], ["S0"], "2024-03-08"),
        # A thin day, a holiday, and data that resumes.
        (["2024-03-11"], ["S0"], "2024-03-11"),
        (["2024-03-13"], MANY, "2024-03-13"),
        (["2024-04-22"], MANY, "2024-04-22"),
        (pd.bdate_range("2025-03-10", periods=5), MANY, "2025-03-14"),
        (pd.bdate_range("2024-03-18", periods=5), ["S0"], "2024-03-22"),
    ],
)
def test_where_a_table_of_many_ids_ends(later, ids, last):
    assert last_date(rows(HISTORY, MANY) + rows(later, ids)) == last


@pytest.mark.parametrize(
    ("later", "last"),
    [
        (["2024-03-14"], "2024-03-14"),
        (["2024-04-11"], "2024-03-08"),
        (["2024-04-11", "2024-04-12"], "2024-04-12"),
        (["2042-03-11"], "2024-03-08"),
    ],
)
def test_where_a_lone_series_ends(later, last):
    assert last_date(rows([*HISTORY, *later], ["A"]), ("A",)) == last


def test_one_series_is_judged_by_its_table_unless_it_keeps_its_own_rhythm():
    monthly = rows(pd.date_range(end="2024-03-31", periods=12, freq="BME"), ["MONTHLY"])
    stored = rows(HISTORY, MANY) + rows(["2024-03-13"], ["S0"]) + monthly
    assert last_date(stored, ("S0",)) == "2024-03-08"
    assert last_date(stored, ("MONTHLY",)) == "2024-03-29"


@pytest.mark.parametrize("frequency", ["W-FRI", "ME", "QE", "YE"])
@pytest.mark.parametrize("periods", [1, 5, 30])
def test_sparse_but_regular_data_runs_to_its_end(frequency, periods):
    days = pd.date_range("2000-01-01", periods=periods, freq=frequency)
    assert last_date(rows(days, ["A"])) == str(days[-1].date())


def test_events_may_lie_far_ahead_and_a_question_up_to_a_date_is_taken_as_it_is():
    stored = rows([*HISTORY, "2042-03-11"], ["A"])
    context = Calculation(
        {"series": stored, "roll_dates": pd.DataFrame(stored).drop(columns="value")}
    ).context
    assert context.last_date(Rows("roll_dates")) == date(2042, 3, 11)
    assert context.last_date(Rows("series", end=date(2042, 3, 11))) == date(2042, 3, 11)
    assert context.last_date(Rows("series", end=date(2024, 2, 18))) == date(2024, 2, 16)


def test_the_run_stops_before_a_stray_row_and_warns_until_it_is_withdrawn():
    stray = pd.Series([1.0], [pd.Timestamp("2052-01-02")])
    navs = series(A=pd.concat([walk(1), stray]), B=pd.concat([walk(2), stray]))
    spots = fx("EUR", "USD", pd.concat([walk(3), stray]))
    calculation = Calculation({"series": navs, "fx": spots}, *variant(PARENT))
    assert calculation.levels("X").index[-1] == DAYS[-1]
    found = calculation.findings("X")
    assert set(found["id"]) == {"A", "B", "EUR/USD"}
    assert found[["date", "check", "severity", "dated"]].drop_duplicates().to_numpy().tolist() == [
        [day(-1), "stray_row", "warn", "2052-01-02"]
    ]

    withdrawn = typed("series", series(A=stray, B=stray)).append_column("withdrawn", [[True, True]])
    overlay = write_segments(calculation.store, "series", "overlay", withdrawn)
    mended = PinnedContext(calculation.context.snapshot.with_segments(overlay), calculation.context.catalog)
    assert mended.data_notes("X")["id"].to_pylist() == ["EUR/USD"]
