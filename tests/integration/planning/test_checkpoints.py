"""A close carries on from a checkpoint only while nothing that the checkpoint rests on has changed."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.marketdata.continued import Earlier, parts_of
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import get_run
from indexfarm.planning.pins import stored_plan

pytestmark = pytest.mark.starts_from("closed_in_april")

DAYS = pd.bdate_range("2023-01-02", "2024-05-31").strftime("%Y-%m-%d")
KEYS = 'method = "basket"\ncurrency = "EUR"\ncalendar = ["TARGET"]\n'
DEFINITIONS = {
    "K": KEYS
    + 'start_date = 2024-01-02\ncomponents = { A.weight = 60, B = { weight = 40, currency = "USD" } }',
    "TOP": KEYS + "start_date = 2024-01-15\ncomponents = { K.weight = 50, C.weight = 50 }",
    "APART": KEYS + "start_date = 2024-01-02\ncomponents.C.weight = 100",
}


def market():
    walks = 100 * np.exp(np.random.default_rng(5).normal(0, 0.005, (len(DAYS), 4)).cumsum(axis=0))
    values = pd.DataFrame(walks[:, :3], DAYS.rename("date"), pd.Index(list("ABC"), name="id"))
    fx = pd.DataFrame({"date": DAYS, "base": "EUR", "quote": "USD", "spot": walks[:, 3] / 90})
    return {"series": values.stack().rename("value").reset_index(), "fx": fx}


def farm_with(home, tables, definitions=DEFINITIONS):
    farm = Farm(home, inline=True)
    farm.load(tables)
    for id, keys in definitions.items():
        farm.define(toml=f'id = "{id}"\n{keys}')
    return farm


@pytest.fixture(scope="module")
def closed_in_april(tmp_path_factory):
    home = tmp_path_factory.mktemp("baskets")
    with farm_with(home, market()) as farm:
        for day in ("2024-03-12", "2024-04-09", "2024-04-10"):
            farm.run(to=day)
    return home


def continued(farm, result):
    """The day that each index of the run carried on from."""
    with farm._workspace.database.reading() as session:
        plan = stored_plan(farm._workspace, get_run(session, result.run).plan_file)
    steps = {id: plan.steps[f"index {id}"] for id in plan.indices}
    return {id: str(step.continues.day) for id, step in steps.items() if step.continues}


def assert_as_fresh(farm, home, tables, definitions=DEFINITIONS):
    farm.run(to="2024-05-02")
    with farm_with(home, tables, definitions) as fresh:
        fresh.run(to="2024-05-02")
        assert farm.levels().equals(fresh.levels())
        assert farm.composition("TOP").equals(fresh.composition("TOP"))


def test_a_close_carries_on_and_a_repeated_one_computes_nothing(farm, tmp_path):
    assert continued(farm, farm.run(to="2024-04-11")) == dict.fromkeys(DEFINITIONS, "2024-03-28")
    assert farm.run(to="2024-04-11").steps["computed"] == 0
    assert continued(farm, farm.run(to="2024-04-11", full=True)) == {}
    assert_as_fresh(farm, tmp_path / "fresh", market())
    assert farm.verify().state == "done"


def row(tables, table, where, column, factor):
    tables[table].loc[tables[table].eval(where), column] *= factor
    return {table: tables[table].query(where)}


def added(tables, table, **values):
    tables[table] = pd.DataFrame([values])
    return {table: tables[table]}


CHANGES = {
    "a value on the checkpoint's day": (
        lambda tables: row(tables, "series", "id == 'A' and date == '2024-03-28'", "value", 1.01),
        {"APART"},
    ),
    "a value after it": (
        lambda tables: row(tables, "series", "id == 'A' and date == '2024-04-02'", "value", 1.01),
        set(DEFINITIONS),
    ),
    "a rate": (lambda tables: row(tables, "fx", "date == '2024-01-31'", "spot", 1.01), set()),
    "a holiday": (lambda tables: added(tables, "holidays", date="2024-02-29", calendar="TARGET"), set()),
    "a decision": (
        lambda tables: added(
            tables, "decisions", date="2024-02-05", index="K", type="remove", id="B", reason="x"
        ),
        set(),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_correction_takes_away_the_checkpoints_that_it_touches(farm, tmp_path, name):
    change, untouched = CHANGES[name]
    tables = market()
    result = farm.correct(change(tables), reason="Notice")
    assert result.state == "published" and result.restated
    assert continued(farm, result).keys() == untouched
    assert_as_fresh(farm, tmp_path / "fresh", tables)


def test_an_override_takes_away_the_checkpoints_that_it_touches(farm, tmp_path):
    tables = market()
    (price,) = row(tables, "series", "id == 'A' and date == '2024-02-29'", "value", 1.02)["series"]["value"]
    result = farm.override("A", price=price, start="2024-02-29", until="2024-02-29", reason="Notice")
    assert result.restated and continued(farm, result).keys() == {"APART"}
    assert_as_fresh(farm, tmp_path / "fresh", tables)


def test_a_new_definition_takes_away_its_checkpoint_and_those_of_the_indices_built_on_it(farm, tmp_path):
    definitions = DEFINITIONS | {"K": "fee = 2\n" + DEFINITIONS["K"]}
    farm.define(toml=f'id = "K"\n{definitions["K"]}')
    held = farm.run(to="2024-04-11")
    assert continued(farm, held).keys() == {"APART"}
    farm.approve(held.run, reason="Agreed")
    assert_as_fresh(farm, tmp_path / "fresh", market(), definitions)


def test_no_index_carries_on_from_before_the_base_date_of_one_beneath_it(tmp_path):
    tables = market()
    definitions = DEFINITIONS | {"K": "base_date = 2024-04-05\n" + DEFINITIONS["K"]}
    with farm_with(tmp_path / "farm", tables, definitions) as farm:
        for day in ("2024-04-09", "2024-04-10"):
            farm.run(to=day)
        farm.correct(
            row(tables, "series", "id == 'A' and date == '2024-04-05'", "value", 1.02), reason="Notice"
        )
        assert_as_fresh(farm, tmp_path / "fresh", tables, definitions)


def test_a_close_stores_the_same_for_a_long_history_whose_closes_stay_a_few_files(tmp_path):
    sizes = {}
    for start in ("2023-01-02", "2024-04-02"):
        home = tmp_path / start
        with farm_with(home, market(), {"K": DEFINITIONS["K"].replace("2024-01-02", start)}) as farm:
            for month in pd.date_range(start, "2024-05-01", freq="MS"):
                farm.run(to=month + pd.Timedelta(9, "D"))
            farm.run(to="2024-05-13")
            before = set(home.glob("store/*/*"))
            farm.run(to="2024-05-14")
            sizes[start] = sum(path.stat().st_size for path in set(home.glob("store/*/*")) - before)
            with farm._workspace.database.reading() as session:
                levels = latest_publications(session)["K"].outputs["levels"]
            store = farm._workspace.store
            assert len(list(parts_of(Earlier(levels, None), store.part))) <= 6
            assert store.table(levels)["date"].to_pylist() == farm.levels("K")["date"].dt.date.tolist()
            assert store.table_from(levels, date(2024, 5, 2))["date"][0].as_py() == date(2024, 5, 2)
    assert sizes["2023-01-02"] < 1.1 * sizes["2024-04-02"]
