"""The package in examples/decrement adds a method through its entry point."""

import ast
import tomllib
from datetime import date
from pathlib import Path

import pytest

import indexfarm
from indexfarm import plugin
from tests.support.command import Command
from tests.support.plugins import install
from tests.support.shared import ROOT

PACKAGE = ROOT / "examples" / "decrement"
MODULE = PACKAGE / "indexfarm_decrement.py"

# 3.65% a year is one basis point a day, and a weekend lies before the last day.
FUND = {"2024-01-04": 100, "2024-01-05": 102, "2024-01-08": 96.9}
NET = [1000, 1000 * (1.02 - 0.0001), 1000 * (1.02 - 0.0001) * (0.95 - 0.0003)]
TWICE = [1000, 1000 * (1.02 - 0.0002), 1000 * (1.02 - 0.0002) * (0.95 - 0.0006)]


def definition(folder, id, underlying, decrement=3.65):
    path = folder / f"{id}.toml"
    path.write_text(
        f'id = "{id}"\nmethod = "decrement"\ncurrency = "EUR"\nstart_date = 2024-01-04\n'
        f'underlying = "{underlying}"\ndecrement = {decrement}\n'
    )
    return path


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    """Run 1 has published NET on a series, and TWICE on NET, on real workers."""
    folder = tmp_path_factory.mktemp("plugin")
    project = tomllib.loads((PACKAGE / "pyproject.toml").read_text())["project"]
    command = Command(folder / "home")
    install(MODULE, project["entry-points"], folder / "site")
    command.environment["PYTHONPATH"] = str(folder / "site")
    (folder / "series.csv").write_text("date,FUND\n" + "".join(f"{d},{v}\n" for d, v in FUND.items()))
    command("load", folder / "series.csv")
    command("define", definition(folder, "NET", "FUND"), definition(folder, "TWICE", "NET"))
    assert command.json("run", "TWICE", "--workers", 1)["steps"]["by_action"] == {
        "decrement.calculate": {"computed": 2, "reused": 0},
        "indexfarm:checks.inputs": {"computed": 1, "reused": 0},
        "indexfarm:days.keep": {"computed": 2, "reused": 0},
    }
    return command


def test_an_added_method_gives_the_levels_of_its_formula(command):
    rows = command.rows("levels", "NET", "TWICE", "--as-of", 1)
    assert [row["date"] for row in rows] == 2 * list(FUND)
    assert [float(row["unrounded"]) for row in rows] == pytest.approx(NET + TWICE, rel=1e-12)


def test_a_correction_follows_an_added_methods_dependencies(command, tmp_path):
    (tmp_path / "series.csv").write_text("date,FUND\n2024-01-08,102\n")
    result = command.json("correct", tmp_path / "series.csv", "--reason", "Typo", "--dry-run", "--inline")
    assert {impact["index"]: impact["levels"][0]["new"] for impact in result["restated"]} == {
        "NET": round(NET[1] * (1 - 0.0003), 2),
        "TWICE": round(TWICE[1] * (1 - 0.0006), 2),
    }


def test_an_added_method_explains_a_level_and_is_in_the_report(command, tmp_path):
    explained = command.json("explain", "NET", "--date", date(2024, 1, 8))
    contributions = {part["id"]: part["contribution"] for part in explained["contributions"]}
    assert contributions == pytest.approx({"FUND": -0.05, "decrement": -0.0003})
    command("report", "NET", "--out", tmp_path / "net.html")
    assert f"{NET[-1]:.2f}" in (tmp_path / "net.html").read_text()


def test_a_new_release_of_the_package_reuses_no_result(command):
    assert command.json("run", "TWICE", "--inline")["steps"]["computed"] == 0
    (metadata,) = Path(command.environment["PYTHONPATH"]).glob("*.dist-info/METADATA")
    metadata.write_text(metadata.read_text().replace("Version: 1.0", "Version: 1.1"))
    assert command.json("run", "TWICE", "--inline")["steps"]["computed"] == 2


def test_an_added_methods_keys_are_checked(command, tmp_path):
    refusal = command("define", definition(tmp_path, "BAD", "FUND", decrement=-1), status=2).stderr
    assert "decrement = -1: Input should be greater than or equal to 0" in refusal


def test_without_the_package_levels_can_be_read_and_a_run_names_what_is_missing(command):
    bare = Command(command.home)
    assert len(bare.rows("levels", "NET")) == len(FUND)
    assert "There is no method 'decrement'" in bare("run", "NET", "--inline", status=2).stderr


def test_the_example_uses_only_public_names():
    public = {"indexfarm": indexfarm.__all__, "indexfarm.plugin": plugin.__all__}
    imported = [
        (getattr(node, "module", name.name), name.name)
        for node in ast.walk(ast.parse(MODULE.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    ]
    ours = [(module, name) for module, name in imported if module.startswith("indexfarm")]
    assert ours
    assert [name for module, name in ours if name not in public.get(module, ())] == []
