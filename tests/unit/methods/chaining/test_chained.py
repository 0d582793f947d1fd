"""Dated changes and ends for a method that knows of neither: the decrement example."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.chaining.chained import Chained
from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation

pytestmark = pytest.mark.usefixtures("added_method")

DAYS = pd.bdate_range("2024-01-04", "2024-01-17")
OLD = pd.Series([100, 102, 101, 104, 103, 105, 107, 106, 108, 110], DAYS, float)
NEW = pd.Series([50, 51, 49, 52, 53, 55, 54, 56, 58, 57], DAYS, float)
MONDAY = "2024-01-15"


def calculation(top="", change="", others=(), **series):
    series = {"OLD": OLD, "NEW": NEW} | series
    rows = pd.concat(pd.DataFrame({"date": v.index, "id": id, "value": v}) for id, v in series.items())
    common = 'method = "decrement"\ncurrency = "EUR"\nstart_date = 2024-01-04\ndecrement = 3.65\n'
    text = f'id = "X"\n{common}underlying = "OLD"\n{top}\n'
    if change:
        text += f"[[changes]]\neffective = {MONDAY}\n{change}"
    return Calculation({"series": rows}, text, *(common + other for other in others))


def expected(growth, basis_points_a_day):
    elapsed = DAYS.to_series().diff().dt.days
    return 1000 * (growth - basis_points_a_day / 1e4 * elapsed).fillna(1).cumprod().to_numpy()


def test_a_new_fee_applies_to_the_returns_from_its_date():
    found = calculation(change="decrement = 36.5")
    wanted = expected(OLD / OLD.shift(), np.where(DAYS < MONDAY, 1, 10))
    assert found.levels("X").to_numpy() == pytest.approx(wanted, rel=1e-13)
    assert found.levels("X")[:"2024-01-12"].equals(calculation().levels("X")[:"2024-01-12"])
    assert found.explain("X", "2024-01-12").contributions["decrement"] == pytest.approx(-1e-4)
    assert found.explain("X", MONDAY).contributions["decrement"] == pytest.approx(-30e-4)


def test_a_new_underlying_needs_only_the_day_before_and_the_old_one_no_later_day():
    found = calculation(change='underlying = "NEW"', OLD=OLD[:"2024-01-12"], NEW=NEW["2024-01-12":])
    growth = (OLD / OLD.shift()).where(DAYS < MONDAY, NEW / NEW.shift())
    assert found.levels("X").to_numpy() == pytest.approx(expected(growth, 1), rel=1e-13)
    assert found.findings("X").empty
    assert {used.id for used in found.explain("X", MONDAY).inputs} == {"NEW"}


def test_the_index_waits_for_the_data_of_both_sides_of_a_change():
    change = 'underlying = "NEW"'
    assert calculation(change=change, NEW=NEW[:2]).levels("X").index[-1] == pd.Timestamp("2024-01-12")
    assert calculation(change=change, OLD=OLD[:4]).levels("X").index[-1] == DAYS[3]
    with pytest.raises(CalculationError, match="not a calculation day"):
        calculation(change=change, NEW=NEW[MONDAY:]).levels("X")


def test_a_later_change_leaves_the_steps_as_they_were():
    plain, changed = (
        calculation(change=text).evaluation("X", "2024-01-12") for text in ("", "decrement = 9")
    )
    assert changed.plan.seeds == plain.plan.seeds


def test_a_base_date_after_the_change_scales_the_whole_history():
    levels = calculation("base_date = 2024-01-16\nbase_level = 100", "decrement = 36.5").levels("X")
    wanted = expected(OLD / OLD.shift(), np.where(DAYS < MONDAY, 1, 10))
    assert levels.to_numpy() == pytest.approx(100 * wanted / wanted[-2], rel=1e-13)


def test_a_selection_key_waits_for_the_rebalance_and_the_others_do_not(monkeypatch):
    chained = find_method("decrement").method
    assert isinstance(chained, Chained)
    monkeypatch.setattr(chained._method, "selection_keys", ("underlying",))
    monkeypatch.setattr(chained._method, "next_rebalance", lambda *_: date(2024, 1, 16))
    levels = calculation(change='underlying = "NEW"\ndecrement = 0').levels("X")
    growth = (OLD / OLD.shift()).where(DAYS <= "2024-01-16", NEW / NEW.shift())
    assert levels.to_numpy() == pytest.approx(expected(growth, np.where(DAYS < MONDAY, 1, 0)), rel=1e-13)


def test_an_index_stops_with_the_one_it_is_built_on_and_says_so():
    others = ['id = "Y"\nunderlying = "X"', 'id = "Z"\nunderlying = "Y"']
    found = calculation("end_date = 2024-01-13", others=others)
    for id in "XYZ":
        assert found.levels(id).index[-1] == pd.Timestamp("2024-01-12")
    assert found.findings("X").empty
    [finding] = found.findings("Z").itertuples()
    assert (finding.date, finding.check) == ("2024-01-12", "stalled")
    assert "built on X, which ended on 2024-01-13" in finding.message


def test_an_index_that_changes_its_underlying_in_time_goes_on():
    other = f'id = "Y"\nunderlying = "X"\n[[changes]]\neffective = {MONDAY}\nunderlying = "NEW"'
    found = calculation("end_date = 2024-01-12", others=[other])
    assert found.levels("Y").index[-1] == DAYS[-1]
    assert found.findings("Y").empty


def test_the_tables_of_each_version_count_from_its_date(monkeypatch):
    actions = find_method("decrement").actions
    calculate = actions["calculate"]

    def with_more_tables(work):
        levels = calculate(work)["levels"]
        held = {"date": levels["date"][:1], "id": [work.settings["underlying"]], "weight": [1.0]}
        fees = {"date": levels["date"], "fee": [work.settings["decrement"]] * len(levels)}
        return {"levels": levels, "composition": pa.table(held), "indicators": pa.table(fees)}

    monkeypatch.setitem(actions, "calculate", with_more_tables)
    found = calculation(change='underlying = "NEW"\ndecrement = 1')
    composition = found.output("X", "composition").astype(str)
    assert composition[["date", "id"]].to_numpy().tolist() == [["2024-01-04", "OLD"], [MONDAY, "NEW"]]
    assert found.output("X", "indicators")["fee"].tolist() == 7 * [3.65] + 3 * [1]
    assert len(calculation(change="decrement = 1").output("X", "composition")) == 1


def test_an_added_method_reads_its_sources_without_knowing_of_them():
    def rows(values):
        return pd.DataFrame({"date": values.index, "id": "OLD", "value": values})

    tables = {"series": rows(NEW), "series@A": rows(OLD.drop(DAYS[2])), "series@B": rows(OLD[:3] * [2, 2, 1])}
    text = 'id = "X"\nmethod = "decrement"\ncurrency = "EUR"\nstart_date = 2024-01-04\ndecrement = 3.65\n'
    text += 'underlying = "OLD"\nprices.sources = ["A", "B"]\n'
    text += f"[[changes]]\neffective = {MONDAY}\ndecrement = 36.5"
    found, plain = Calculation(tables, text), calculation(change="decrement = 36.5")
    assert found.levels("X").equals(plain.levels("X"))
    assert found.explain("X", MONDAY) == plain.explain("X", MONDAY)
