"""The Python API, used as a program or a notebook would use it."""

import asyncio
import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import indexfarm
from indexfarm import Farm, InputError
from tests.support.command import Command

pytestmark = pytest.mark.starts_from("published_home")

DAYS = pd.to_datetime(["2024-01-31", "2024-02-01", "2024-02-02"])
DEFINITION = """
id = "ZEROS"
method = "bond"
currency = "EUR"
start_date = 2024-01-31
rating.minimum = "BBB-"
"""
# Zero-coupon bonds accrue nothing, so a level is the ratio of two sums of amount x price. NA is not held.
LEVELS = [1000, 1000 * (81 + 3 * 90) / 350, 1000 * (82 + 3 * 93) / 350]
CORRECTED = 1000 * (81 + 3 * 91) / 350


def tables():
    bonds = pd.DataFrame(
        {"id": ["007", "1E5", "NA"], "amount_outstanding": [1e9, 3e9, 2e9], "rating_sp": ["A", "BBB", "BB"]}
    ).assign(
        date=date(2024, 1, 2),
        issuer="Made up",
        issuer_type="corporate",
        currency="EUR",
        country="DE",
        coupon_type="zero",
        coupon=np.nan,
        frequency=None,
        day_count=None,
        issue_date="2020-01-15",
        maturity_date=pd.Timestamp("2030-01-15"),
    )
    bids = pd.DataFrame({"007": [80, 81, 82], "1E5": [90, 90, 93], "NA": [70, 60, 50]}, DAYS.rename("date"))
    return {"bonds": bonds, "bond_prices": bids.melt(var_name="id", value_name="bid", ignore_index=False)}


def correction():
    return {"bond_prices": pd.DataFrame({"date": [DAYS[1]], "id": ["1E5"], "bid": [91]})}


def prepared(home, **options):
    farm = Farm(home, **options)
    farm.load(tables())
    farm.define(toml=DEFINITION)
    return farm


@pytest.fixture(scope="module")
def published_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("published")
    with prepared(home, inline=True) as opened:
        assert opened.run().state == "published"
    return home


def test_frames_go_in_and_come_back(farm):
    levels = farm.levels("ZEROS")
    assert list(levels) == ["index", "date", "level", "unrounded", "origin"]
    assert list(levels["date"]) == list(DAYS)
    assert list(levels["unrounded"]) == pytest.approx(LEVELS, rel=1e-12)
    held = farm.composition("ZEROS", DAYS[0]).set_index("id")["weight"]
    assert dict(held) == pytest.approx({"007": 80 / 350, "1E5": 270 / 350})
    assert list(farm.analytics("ZEROS")["market_value"]) == pytest.approx([3.5e9, 3.51e9, 3.61e9])
    assert list(farm.bonds("2024-02-02")["dirty"]) == [82, 93, 50]
    contributions = farm.explain("ZEROS", "2024-02-02").contributions.set_index("id")["contribution"]
    assert dict(contributions) == pytest.approx({"007": 1 / 351, "1E5": 9 / 351})
    assert farm.reconcile("ZEROS", pd.DataFrame({"date": DAYS, "level": LEVELS})).first_difference is None


def test_what_data_returns_loads_again_as_no_change(farm):
    stored = {table: farm.data(table) for table in tables()}
    counts = {table["table"]: (table["added"], table["unchanged"]) for table in farm.load(stored).tables}
    assert counts == {"bonds": (0, 3), "bond_prices": (0, 9)}


def test_a_screening_gives_each_bonds_decision(farm):
    decisions = farm.screen("ZEROS", "2024-01").decisions.set_index("id")
    assert dict(decisions["decision"]) == {"007": "add", "1E5": "add", "NA": "out"}
    assert "below the minimum of BBB-" in decisions["reasons"]["NA"]


def test_a_held_correction_shows_only_once_it_is_approved(farm):
    held = farm.correct(correction(), reason="Typo", hold=True)
    assert (held.state, held.restated[0]["first"]) == ("held", "2024-02-01")
    assert farm.levels("ZEROS")["unrounded"][1] == pytest.approx(LEVELS[1])
    assert farm.approve(held.run, reason="Checked").state == "published"
    assert farm.levels("ZEROS")["unrounded"][1] == pytest.approx(CORRECTED)
    assert farm.levels("ZEROS", as_of=1)["unrounded"][1] == pytest.approx(LEVELS[1])
    trail = farm.audit(run=held.run).set_index("field")
    assert list(trail.loc["bid", ["old", "new", "reason"]]) == ["90.0", "91.0", "Typo"]


def test_values_taken_from_frames_work_as_arguments(farm):
    farm.correct(correction(), reason="Typo", hold=True)
    first, held = farm.runs()["run"].to_numpy()
    assert farm.status(first).state == "published"
    assert farm.approve(held, reason="Checked").state == "published"
    assert farm.verify(held).state == "done"
    assert set(farm.audit(run=held)["run"]) == {2}
    day = farm.levels("ZEROS")["date"].to_numpy()[1]
    assert list(farm.levels("ZEROS", start=day, end=day, as_of=first)["level"]) == [round(LEVELS[1], 2)]
    assert farm.screen("ZEROS", pd.Period("2024-01")).rebalance_day == date(2024, 1, 31)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda farm: farm.load(correction()), "use `indexfarm correct"),
        (lambda farm: farm.load(correction()["bond_prices"]), "Say which table"),
        (lambda farm: farm.load({"prices": DAYS.to_frame()}), "There is no table 'prices'"),
        (lambda farm: farm.load([1, 2], table="series"), "Give a pandas DataFrame"),
        (lambda farm: farm.levels("ZERO"), "Did you mean 'ZEROS'"),
        (lambda farm: farm.levels(["ZEROS"]), "one argument each"),
        (lambda farm: farm.run(["ZEROS"]), "one argument each"),
        (lambda farm: farm.levels("ZEROS", start=pd.NaT), "not a date"),
        (lambda farm: farm.explain("ZEROS", 5), "not a date"),
        (lambda farm: farm.correct(correction(), reason=" "), "must not be empty"),
        (lambda farm: farm.define(DEFINITION), "toml="),
        (lambda farm: farm.define(), "nothing to define"),
    ],
)
def test_a_mistake_is_an_input_error_that_names_it(farm, call, message):
    with pytest.raises(InputError, match=message):
        call(farm)


def test_the_embedded_farm_runs_in_an_event_loop_and_in_another_thread(tmp_path):
    async def cell():
        with prepared(tmp_path, workers=1) as farm:
            ran = farm.run()
            corrected = await asyncio.to_thread(farm.correct, correction(), reason="Typo")
            return ran, corrected, farm.levels()

    ran, corrected, levels = asyncio.run(cell())
    assert (ran.state, corrected.state) == ("published", "published")
    assert list(levels["unrounded"]) == pytest.approx([1000, CORRECTED, LEVELS[2]], rel=1e-12)


def own_folder(folder, *modules):
    for module in modules:
        (folder / f"{module}.py").write_text(f"raise RuntimeError('{module}.py of the user was imported')\n")


def test_a_session_with_no_main_file_runs_beside_the_users_own_modules(tmp_path):
    prepared(tmp_path / ".indexfarm").close()
    own_folder(tmp_path, "workers", "scheduler", "config", "celeryconfig")
    for module in ("models", "tasks"):
        (tmp_path / f"{module}.py").write_text(f"MINE = '{module}'\n")
    session = """
import json, models, indexfarm
farm = indexfarm.Farm(workers=1)
farm.run()
import tasks
print(json.dumps([models.MINE, tasks.MINE, *farm.levels()["unrounded"]]))
"""
    ended = subprocess.run(
        [sys.executable, "-"], input=session, cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert ended.stderr == ""
    assert json.loads(ended.stdout) == ["models", "tasks", *map(pytest.approx, LEVELS)]


def test_the_command_and_its_workers_ignore_files_named_like_libraries(tmp_path):
    prepared(tmp_path / "home").close()
    own_folder(tmp_path, "celery", "redis", "numpy", "indexfarm", "models", "tasks")
    ended = subprocess.run(
        [Path(sys.executable).with_name("indexfarm"), "run", "--workers", "1"],
        env=Command(tmp_path / "home").environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout)["indices"][0]["new_days"] == len(DAYS)


def test_every_public_name_is_there_and_importing_loads_no_heavy_library():
    assert set(indexfarm.__all__) <= set(dir(indexfarm))
    assert all(getattr(indexfarm, name) for name in indexfarm.__all__)
    probe = "import sys, indexfarm; print({'pandas', 'celery', 'sqlalchemy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
