"""Backtests, and the impact study."""

import io

import numpy as np
import pandas as pd
import pytest

from indexfarm import InputError
from tests.support.command import Command
from tests.support.market import definition, farm_with, published

DOLLARS = 'id = "DOLLARS"\nextends = "BONDS"\neligible.currencies = ["USD"]\n'


def test_a_backtest_gives_the_levels_of_a_run_and_leaves_nothing(farm, tables, tmp_path):
    before = (published(farm), farm.runs().to_csv(), farm.indices().to_csv(), farm.audit().to_csv())
    found = farm.backtest(toml=DOLLARS)
    assert (published(farm), farm.runs().to_csv(), farm.indices().to_csv(), farm.audit().to_csv()) == before
    assert farm.run().holds == [] and "DOLLARS" not in set(farm.checks()["index"])
    with farm_with(tmp_path / "real", tables, ["BONDS"]) as real:
        real.define(toml=DOLLARS)
        real.run("DOLLARS")
        assert found.levels.equals(real.levels("DOLLARS"))


def test_a_published_id_is_stood_in_for_and_its_steps_are_reused(farm):
    found = farm.backtest(toml=definition("BONDS", "base_level = 500"), against="BONDS", to="2024-05-15")
    half = farm.levels("BONDS", end="2024-05-15")["unrounded"] / 2
    assert list(found.levels["unrounded"]) == pytest.approx(list(half), rel=1e-13)
    assert farm.status(found.run).steps["by_action"]["bond.screen"]["computed"] == 0
    assert found.study["tracking_error"][0] == pytest.approx(0, abs=1e-12)
    assert farm.show("BONDS")["base_level"] == 1000


def test_the_study_has_the_figures_that_the_levels_and_weights_give(farm):
    found = farm.backtest(toml=DOLLARS, against="BONDS")
    ours, theirs = found.levels["unrounded"].to_numpy(), farm.levels("BONDS")["unrounded"].to_numpy()
    tested, against = found.study.to_dict("records")
    assert tested["return"] == pytest.approx(ours[-1] / ours[0] - 1)
    assert tested["excess_return"] == pytest.approx(ours[-1] / ours[0] - theirs[-1] / theirs[0])
    gaps = ours[1:] / ours[:-1] - theirs[1:] / theirs[:-1]
    assert tested["tracking_error"] == pytest.approx(np.std(gaps, ddof=1) * 252**0.5)

    weights = farm.composition("BONDS").pivot(index="date", columns="id", values="weight").fillna(0)
    years = (pd.Timestamp("2024-06-14") - pd.Timestamp("2024-02-29")).days / 365.25
    assert against["turnover"] == pytest.approx(weights.diff().abs().sum().sum() / 2 / years)
    assert against["yield"] == farm.analytics("BONDS")["yield"].iloc[-1] != tested["yield"]
    assert sorted(found.members["id"]) == ["B1", "B3", "B5"] and set(found.members["change"]) == {"lost"}
    assert tested["weight_lost"] == pytest.approx(weights.iloc[-1][["B1", "B3", "B5"]].sum())
    assert (tested["members"], tested["members_gained"], tested["members_lost"]) == (4, 0, 3)


def test_an_index_to_compare_with_must_be_published(farm):
    with pytest.raises(InputError, match="nothing published"):
        farm.backtest(toml=DOLLARS, against="SOLWABIG")


def test_a_dry_run_of_a_new_definition_calculates_it(farm, tmp_path):
    (path := tmp_path / "dollars.toml").write_text(DOLLARS)
    (index,) = (row for row in farm.correct(path, reason="What if", dry_run=True).indices if row["new_days"])
    assert (index["index"], index["new_days"]) == ("DOLLARS", len(farm.levels("BONDS")))


def test_the_command_runs_several_files_on_workers_and_gives_those_that_do_not_fail(home, tmp_path):
    (tmp_path / "a.toml").write_text(DOLLARS + 'name = "<script>alert(1)</script>"')
    (tmp_path / "b.toml").write_text('id = "NONE"\nextends = "BONDS"\neligible.currencies = ["JPY"]\n')
    files = (tmp_path / "a.toml", tmp_path / "b.toml", "--against", "BONDS")
    done = Command(home)("backtest", *files, "--format", "csv", status=1)
    levels = pd.read_csv(io.StringIO(done.stdout))
    assert list(levels.columns) == ["index", "date", "level", "unrounded", "origin"] and set(
        levels["index"]
    ) == {"DOLLARS"}
    assert "Tracking error" in done.stderr and "Error: NONE failed" in done.stderr
    Command(home)("backtest", *files, "--inline", "--out", tmp_path / "study.html", status=1)
    page = (tmp_path / "study.html").read_text()
    assert (
        "DOLLARS against BONDS" in page
        and "NONE could not be calculated" in page
        and "<script>alert" not in page
    )
