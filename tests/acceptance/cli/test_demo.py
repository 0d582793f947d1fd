"""The demo beside a user's own data. test_installed.py runs it in an empty folder, on workers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from indexfarm import Farm
from tests.support.command import Command, wait_for
from tests.support.valkey import free_port
from tests.support.web import request

pytestmark = pytest.mark.long

OWN = pd.DataFrame({"date": ["2024-01-02"], "id": "MINE", "value": 1.5})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("a user's folder")


@pytest.fixture(scope="module")
def indexfarm(folder):
    """For a user with data and a broker of their own. Nothing listens there, so reaching for it fails."""
    with Farm(folder / "own") as farm:
        farm.load(OWN, table="series")
    return Command(folder / "own", broker_url=f"redis://127.0.0.1:{free_port()}", connect_seconds="0")


@pytest.fixture(scope="module")
def first(indexfarm, folder):
    return indexfarm("demo", "--inline", cwd=folder)


def test_it_leaves_a_users_workspace_alone(first, folder):
    assert "uses indexfarm-demo instead" in first.stderr
    with Farm(folder / "own") as farm:
        assert farm.data("series")["id"].tolist() == ["MINE"] and farm.runs().empty
    with Farm(folder / "indexfarm-demo") as farm:
        assert farm.data("series", id="MINE").empty
        assert farm.levels(start="2025-06-30")["index"].nunique() == 21


def test_it_ends_with_commands_that_work_as_printed(first, indexfarm, folder):
    commands = first.stdout.partition("Try next:\n")[2].partition("\n\n")[0].splitlines()
    assert len(commands) >= 3
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": folder, "env": indexfarm.environment | {"PATH": path}, "timeout": 300}
    for command in commands:
        done = subprocess.run(command, shell=True, capture_output=True, text=True, **options)
        assert done.returncode == 0, (command, done.stderr)
        assert "SOLWABIG" in done.stdout or "funnel" in done.stdout or "Wrote reit.html" in done.stderr


def test_a_second_demo_computes_nothing_again_and_makes_another_correction(first, indexfarm, folder):
    second = json.loads(indexfarm("demo", "--inline", "--format", "json", cwd=folder).stdout)
    assert second["workspace"] == str(folder / "indexfarm-demo")
    assert second["run"]["steps"]["computed"] == 0
    impact = next(impact for impact in second["correction"]["restated"] if impact["index"] == "SOLWABIG")
    (lost,) = impact["members_lost"]
    assert ", and loses " in first.stdout and f"loses {lost}" not in first.stdout


def test_a_load_into_the_demos_workspace_warns_of_the_made_up_data(first, folder):
    for home, warned in (("indexfarm-demo", True), ("own", False)):
        with Farm(folder / home) as farm:
            warnings = farm.load(OWN, table="series", dry_run=True).warnings
        assert any("made-up data" in warning for warning in warnings) == warned


def test_its_last_words_open_the_board_on_its_workspace(first, indexfarm, folder):
    assert "open http://127.0.0.1:5555/indices" in first.stdout
    port = free_port()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = indexfarm.environment | {"PATH": path, "INDEXFARM_FLOWER_PORT": str(port)}
    command = f"exec env {first.stdout.splitlines()[-1]}"
    farm = subprocess.Popen(command, shell=True, cwd=folder, env=environment)
    try:
        wait_for(lambda: getattr(request(port, "/api/indices"), "status", None) == 200, "the board")
        rows = json.loads(request(port, "/api/indices").text)
        assert len(rows) == 21 and {row["last_day"] for row in rows} == {"2025-06-30"}
        assert {row["state"] for row in rows} == {"published"}
        assert "Made-up data" in request(port, "/indices/SOLWABIG").text
    finally:
        farm.terminate()
        farm.wait()
