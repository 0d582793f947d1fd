"""The command's contract: formats, streams and exit statuses."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from sqlalchemy import Engine, event

from tests.support.market import changed

REPORTS = {
    "levels BONDS CALM --from 2024-06-01": "index,date,level,unrounded",
    "composition BONDS": "date,id,weight",
    "composition SHARES --date 2024-04-13": "date,id,weight",
    "screen BONDS --month 2024-06 --on 2024-06-14 --all --inline": "id,decision,reasons,weight",
    "screen BONDS --month 2024-05 --summary --inline": "section,item,value,previous",
    "bonds --date 2024-04-09": "id,clean,accrued,dirty,yield,modified_duration,convexity",
    "analytics HEDGED": "date,market_value,count,coupon,yield,modified_duration,convexity",
    "analytics CALM": "date",
    "data fx --id USD --to 2024-01-05": "date,base,quote,spot,forward_1m",
    "explain TREND --date 2024-04-09": "section,name,value,detail",
    "list": "id",
    "show HEDGED": "key,value",
    "status": "run,kind,state",
    "status 1": "run,index,state",
    "audit": "time,user,action,reason",
    "verify --inline": "run,index,state",
}


@pytest.mark.parametrize("command", REPORTS)
def test_each_report_comes_as_a_table_as_csv_and_as_json(indexfarm, command):
    lines = indexfarm(*command.split(), "--format", "csv").out.splitlines()
    assert lines[0].startswith(REPORTS[command]) and len(lines) > 1
    assert json.loads(indexfarm(*command.split(), "--format", "json").out)
    assert indexfarm(*command.split(), "--format", "table").out.count("\n") > 1


def test_csv_levels_have_two_decimals_and_unrounded_ones_every_bit(indexfarm, farm):
    rows = [line.split(",") for line in indexfarm("levels", "BONDS", "--format", "csv").out.splitlines()[1:]]
    assert rows[0] == ["BONDS", "2024-02-29", "1000.00", "1000", "calculated"]
    assert [float(row[3]) for row in rows] == farm.levels("BONDS")["unrounded"].tolist()


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet), ("a.xlsx", None)]
)
def test_the_composition_exports_to_a_file(indexfarm, farm, tmp_path, name, read):
    indexfarm("composition", "BONDS", "--date", "2024-04-30", "--out", tmp_path / name)
    exported = read(tmp_path / name) if read else pd.read_excel(tmp_path / name, engine="calamine")
    expected = farm.composition("BONDS", "2024-04-30")
    assert list(exported["id"]) == list(expected["id"])
    assert list(exported["weight"]) == pytest.approx(list(expected["weight"]), rel=1e-14)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("levels BOND", "Did you mean 'BONDS'"),
        ("levels BONDS --from 5.3.2024", "YYYY-MM-DD"),
        ("levels BONDS --as-of 99", "no run 99"),
        ("data prices", "no table 'prices'"),
        ("load nowhere/series.csv", "nowhere/series.csv"),
        ("load series.csv --map value", "COLUMN=HEADER"),
        ("define nowhere.toml", "nowhere.toml cannot be read"),
        ("explain BONDS --date 2024-04-13", "2024-04-12"),
        ("composition BONDS --date 2030-01-01", "published up to 2024-06-14"),
        ("composition BONDS --out held.txt", ".xlsx"),
        ("screen CALM --month 2024-04 --inline", "screens no universe"),
        ("screen BONDS --month 2024-13", "YYYY-MM"),
        ("screen BONDS --month 2024-06 --inline", "--on 2024-06-14"),
        ("approve 1 --reason fine", "holds nothing"),
        ("approve 1", "--reason"),
        ("cancel 1", "ended already"),
        ("status 99999999999999999999", "no run"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(indexfarm, command, message):
    printed = indexfarm(*command.split(), status=2)
    assert message in printed.err and printed.out == ""


def test_a_held_correction_has_status_3_and_reads_well(indexfarm, tables, tmp_path):
    rows = changed(tables, "bond_prices", "id == 'B1' and date == '2024-04-09'", bid=90.0)["bond_prices"]
    rows.to_csv(path := tmp_path / "bond_prices.csv", index=False)
    correct = ("correct", path, "--reason", "Notice", "--inline")
    preview = indexfarm(*correct, "--dry-run", "--format", "table").out
    assert "Would restate BONDS: 1 day, 2024-04-09" in preview and "-> 90.0" in preview
    held = indexfarm(*correct, "--hold", status=3)
    result = json.loads(held.out)
    assert f"indexfarm approve {result['run']}" in held.err
    assert {"index", "days", "first", "last", "max_bp"} <= result["restated"][0].keys()
    assert json.loads(indexfarm("approve", result["run"], "--reason", "Agreed").out)["state"] == "published"
    path.write_text("date,id\n2024-04-09,B1\n")
    assert json.loads(indexfarm(*correct, "--withdraw").out)["changes"][0]["withdrawn"] == 1


def test_a_correction_that_moves_no_rounded_level_says_what_it_does_change(indexfarm, tables, tmp_path):
    rows = tables["bond_prices"].query("id == 'B1' and date == '2024-04-09'")
    rows.assign(bid=rows["bid"] + 1e-7).to_csv(path := tmp_path / "bond_prices.csv", index=False)
    said = indexfarm("correct", path, "--reason", "Notice", "--inline", "--format", "table").out
    assert "No published level or member changes. Other figures of BONDS" in " ".join(said.split())


def test_many_definitions_take_no_more_readings_of_the_record_than_one(indexfarm, farm, tmp_path):
    def queries_to_define(count):
        folder = tmp_path / str(count)
        folder.mkdir()
        for id in (f"CALM_{count}_{number}" for number in range(count)):
            (folder / f"{id}.toml").write_text(f'id = "{id}"\nextends = "CALM"\nend_date = 2030-01-31')
        queries.clear()
        assert len(json.loads(indexfarm("define", folder, "--format", "json").out)) == count
        return sum(query.startswith("SELECT") for query in queries)

    def note(connection, cursor, query, *more):
        queries.append(query)

    queries = []
    event.listen(Engine, "before_cursor_execute", note)
    try:
        assert queries_to_define(1) == queries_to_define(30) > 0
    finally:
        event.remove(Engine, "before_cursor_execute", note)


def test_reconcile_has_status_1_when_the_returns_diverge(indexfarm, farm, tmp_path):
    official = farm.levels("CALM")[["date", "level"]]
    official.to_csv(path := tmp_path / "official.csv", index=False)
    assert "agree" in indexfarm("reconcile", "CALM", path).out
    official.loc[official["date"] >= "2024-04-09", "level"] += 1
    official.round({"level": 2}).to_csv(path, index=False)
    assert "first diverge on 2024-04-09" in indexfarm("reconcile", "CALM", path, status=1).out


def test_help_imports_no_heavy_library():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "indexfarm", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in trace.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pyarrow", "celery", "sqlalchemy", "pydantic"}


@pytest.mark.parametrize("command", ["levels CALM", "run CALM --inline"])
def test_the_daily_commands_do_without_pandas(farm, command):
    trace = subprocess.run(
        [sys.executable, "-P", "-X", "importtime", "-m", "indexfarm", *command.split()],
        env=os.environ | {"INDEXFARM_HOME": str(farm._config.home)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "pyarrow.lib" in trace.stderr and "pandas.core" not in trace.stderr
