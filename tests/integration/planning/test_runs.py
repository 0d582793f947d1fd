import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.methods.bond import sums
from tests.support.market import DAYS, INDICES, changed, definition, farm_with, published, until


def states(result):
    return {index["index"]: index["state"] for index in result.indices}


def test_a_second_run_computes_no_step_and_appends_no_level(farm):
    before, again = published(farm), farm.run()
    assert again.steps["computed"] == 0 and again.steps["reused"] == again.steps["total"] > 0
    assert set(states(again).values()) == {"unchanged"} and published(farm) == before


def test_a_full_run_computes_every_step_and_changes_nothing(farm):
    before, again = published(farm), farm.run(full=True)
    assert again.steps["reused"] == 0 and again.steps["computed"] == again.steps["total"]
    assert again.restated == [] and published(farm) == before


def test_a_full_run_values_the_same_holdings_once(tables, tmp_path, monkeypatch):
    valued = []
    monkeypatch.setattr(sums, "value", lambda work, value=sums.value: valued.append(1) or value(work))
    with farm_with(tmp_path, tables, ["BONDS"]) as farm:
        farm.run("BONDS", full=True)
        alone = len(valued)
        farm.define(toml='id = "TWIN"\nextends = "BONDS"\neligible.excluded_currencies = ["SAR"]')
        both = farm.run("BONDS", "TWIN", full=True)
    assert both.state == "published" and len(valued) == 2 * alone > 0


def test_loading_and_running_day_by_day_equals_running_at_once(farm, tables, tmp_path, database_url):
    evenings = ["2024-02-29", "2024-03-01", "2024-03-19", "2024-03-28", "2024-03-29", "2024-04-01", DAYS[-1]]
    with farm_with(tmp_path / "daily", until(tables, evenings[0]), database_url=database_url) as daily:
        for evening in evenings:
            daily.load(until(tables, evening))
            result = daily.run()
            assert (result.state, result.restated) == ("published", [])
            assert {index["last_day"] for index in result.indices} == {evening}
        assert published(daily) == published(farm)


def test_running_to_march_and_then_on_equals_running_at_once(farm, tables, tmp_path):
    with farm_with(tmp_path / "steps", tables) as other:
        other.run(to="2024-03-17")
        assert other.levels()["date"].max() == pd.Timestamp("2024-03-15")
        assert other.run().restated == []
        assert published(other) == published(farm)


def test_a_run_to_an_earlier_day_takes_back_no_level(farm):
    before = published(farm)
    assert farm.run(to="2024-03-15").state == "published"
    assert published(farm) == before


def test_levels_before_the_base_date_are_already_scaled_to_it(tables, tmp_path):
    with farm_with(tmp_path, tables, []) as farm:
        farm.define(toml=definition("BONDS", "base_date = 2024-05-15\nbase_level = 250"))
        farm.run(to="2024-03-15")
        early = farm.levels("BONDS")
        assert early["date"].max() == pd.Timestamp("2024-03-15")
        assert farm.run().restated == []
        pd.testing.assert_frame_equal(farm.levels("BONDS", end="2024-03-15"), early)
        assert farm.levels("BONDS", start="2024-05-15", end="2024-05-15")["unrounded"].item() == 250


def test_data_that_ends_before_the_base_date_suggests_overriding_it(tables, tmp_path):
    with farm_with(tmp_path, tables, []) as farm:
        farm.define(toml=definition("BONDS", "base_date = 2024-09-30"))
        (index,) = farm.run().indices
        assert index["state"] == "failed" and "override base_date" in index["message"]


def test_an_index_with_no_data_names_the_series_that_it_lacks(tables, tmp_path):
    tables["series"] = tables["series"][tables["series"]["id"] != "FUND_B"]
    with farm_with(tmp_path, tables, ["CALM"]) as farm:
        (index,) = farm.run().indices
    assert index["state"] == "failed" and "FUND_B" in index["message"] and "FUND_A" not in index["message"]


def test_running_an_index_runs_what_it_is_built_on_and_nothing_else(tables, tmp_path):
    with farm_with(tmp_path, tables) as farm:
        assert states(farm.run("hedged")) == {"BONDS": "published", "HEDGED": "published"}


def no_dollar(tables):
    tables["fx"] = tables["fx"].query("quote != 'USD'")


def all_junk(tables):
    changed(tables, "bonds", "id != ''", rating_sp="BB")


def impossible_terms(tables):
    changed(tables, "bonds", "id == 'B3'", frequency=0)


@pytest.mark.parametrize(
    ("spoil", "named"), [(no_dollar, "USD"), (all_junk, "2024-02"), (impossible_terms, "B3")]
)
def test_a_fault_fails_its_index_by_name_and_the_others_publish(spoil, named, tables, tmp_path):
    spoil(tables)
    with farm_with(tmp_path, tables, ["BONDS", "HEDGED", "CALM"]) as farm:
        result = farm.run()
        messages = {index["index"]: index["message"] for index in result.indices}
        assert result.state == "failed"
        assert states(result) == {"BONDS": "failed", "HEDGED": "failed", "CALM": "published"}
        assert named in messages["BONDS"] and "built on BONDS" in messages["HEDGED"]
        assert set(farm.levels("BONDS", "HEDGED", "CALM")["index"]) == {"CALM"}


def test_a_failed_run_resumes_once_the_missing_data_is_there(farm, tables, tmp_path):
    with farm_with(
        tmp_path / "other", {name: rows for name, rows in tables.items() if name != "fx"}
    ) as other:
        failed = other.run()
        other.load({"fx": tables["fx"]})
        assert (failed.state, other.resume(failed.run).state) == ("failed", "published")
        assert published(other) == published(farm)


def test_a_carried_value_is_recorded_and_a_stale_one_warns(tables, tmp_path):
    tables["fx"] = tables["fx"].query("not ('2024-04-09' <= date <= '2024-04-17')")
    with farm_with(tmp_path, tables, ["BONDS"]) as farm:
        result = farm.run()
        assert result.indices[0]["carried"] == 7
        assert any("2024-04-17" in warning and "stale" in warning for warning in result.warnings)
        assert (
            farm.notes("BONDS", start="2024-04-09", end="2024-04-09")["message"]
            .str.contains("2024-04-08")
            .all()
        )
        assert farm.explain("BONDS", "2024-04-10").inputs.query("table == 'fx'")["carried"].any()


def test_with_nothing_in_use_a_run_says_what_to_do(tmp_path):
    with Farm(tmp_path, inline=True) as farm, pytest.raises(InputError, match="No index is in use"):
        farm.run()


def test_an_inactive_index_runs_only_when_named(farm):
    farm.define(toml=definition("CALM", "active = false"))
    assert set(states(farm.run())) == set(INDICES) - {"CALM"}
    assert set(states(farm.run("CALM"))) == {"CALM"}


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize("day", ["2024-03-29", "2024-04-10"])
def test_contributions_add_up_to_the_published_return_and_weights_to_one(farm, index, day):
    yesterday, today = farm.levels(index, end=day)["unrounded"].iloc[-2:]
    explanation = farm.explain(index, day)
    assert explanation.contributions["contribution"].sum() == pytest.approx(today / yesterday - 1, abs=1e-12)
    assert explanation.unrounded == today and len(explanation.terms) and len(explanation.inputs)
    held = farm.composition(index, day)
    assert list(held)[:3] == ["date", "id", "weight"] and held["weight"].sum() == pytest.approx(1)


def test_screening_agrees_with_the_composition_and_publishes_nothing(farm):
    before, screening = published(farm), farm.screen("BONDS", "2024-04")
    chosen = screening.decisions.query("decision in ('add', 'keep')")
    assert list(chosen["id"]) == list(farm.composition("BONDS", "2024-04-30")["id"])
    assert "BBB-" in farm.screen("BONDS", "2024-04", id="JUNK").decisions["reasons"].item()
    assert published(farm) == before
