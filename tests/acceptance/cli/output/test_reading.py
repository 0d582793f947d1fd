"""What the commands show to a person, at 100 columns."""

import re

import pytest
import typer

from indexfarm.cli.app import app
from tests.support.market import DEFINITIONS, changed, definition

LONG = "Consolidated Intercontinental Manufacturing and Distribution Holdings of the Northern Provinces"
LONG_ID = "A_RATHER_LONG_INDEX_NAME"
TABLES = [
    "list",
    "mappings",
    "overrides",
    "user list",
    "conventions",
    "policy",
    "seal",
    "data bonds",
    "data series --id FUND_A",
    "levels",
    "status",
    "status 2",
    "status 3",
    "audit",
    "checks",
    "notes BONDS",
    "doctor",
    "bonds --date 2024-04-09",
    "attribution BONDS --from 2024-03-01 --to 2024-05-31 --by issuer",
    "deliver BONDS --date 2024-04-30 --out files",
    "indicative series.csv --keep",
    "intraday",
    "load series.csv --dry-run",
    "define new.toml",
    "backtest new.toml --against CALM --inline",
    "reconcile CALM official.csv",
    "verify 1 --inline",
    "backup copy",
    "clean --dry-run",
    "sample made-up --bonds 5 --years 1",
    *(f"screen BONDS SHARES --month 2024-03 --inline {option}" for option in ("", "--all", "--summary")),
    "screen BONDS --month 2024-04 --inline --watch",
    *(f"analytics {id}" for id in ("BONDS", "CALM", "TREND")),
    *(f"{command} {id}" for id in DEFINITIONS for command in ("show", "composition")),
    *(f"explain {id} --date 2024-04-09" for id in DEFINITIONS),
]
AS_STATUS = {"run", "adopt", "correct", "override", "restate", "approve", "reject", "resume", "cancel"}
WITHOUT_TABLES = {"up", "worker", "beat", "flower", "serve", "migrate", "report"}
AS_OTHERS = {"announce", "demo", "restore", "webhook"}
"""Their tables are those of screen, levels and backup. The last needs a receiver."""


@pytest.fixture(autouse=True)
def _terminal(monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.chdir(tmp_path)


def fail_one(farm):
    farm.define(toml=definition("BONDS").replace("EUR", "JPY").replace('"BONDS"', f'"{LONG_ID}"'))
    farm.define(toml=definition("CALM", f"name = '{LONG}'").replace('"CALM"', '"CALM2"'))
    assert farm.run(LONG_ID, "CALM2", "TREND").state == "failed"


def downgrade(farm, tables, **options):
    rows = tables["bonds"].query("id == 'B3'").assign(date="2024-04-03", rating_sp="BB", issuer=LONG)
    return farm.correct({"bonds": rows}, reason=f"{LONG} was downgraded", **options)


def test_no_table_of_any_command_is_wider_than_the_terminal(indexfarm, farm, tables, tmp_path):
    fail_one(farm)
    downgrade(farm, tables)
    farm.correct(changed(tables, "bond_prices", "id == 'B1' and date == '2024-04-09'", bid=90.0), reason=LONG)
    last = tables["series"].query("date == '2024-06-14' and id.str.startswith('FUND')")
    last.assign(date="2024-06-17").to_csv(tmp_path / "series.csv", index=False)
    farm.load(tmp_path / "series.csv", dry_run=True, save_as="vendor", missing=LONG.split())
    farm.levels("TREND")[["date", "level"]].to_csv(tmp_path / "official.csv", index=False)
    (tmp_path / "new.toml").write_text(definition("CALM").replace('"CALM"', '"ANOTHER_LONG_INDEX_NAME"'))

    farm.add_user("desk@a-long-name.example", "client", indices=[LONG_ID, "CALM*"])

    silent = []
    for command in TABLES:
        lines = indexfarm(*command.split(), "--format", "table", status=None).out.splitlines()
        assert max(map(len, lines), default=0) <= 100, "\n".join([command, *lines])
        assert not re.search(r"\de[+-]\d\d\b", "\n".join(lines)), command
        if not lines:
            silent.append(command)
    assert silent == []
    tried = {command.split()[0] for command in TABLES}
    assert tried | AS_STATUS | WITHOUT_TABLES | AS_OTHERS == set(typer.main.get_command(app).commands)


def test_a_screen_shows_the_changes_and_says_how_to_see_the_rest(indexfarm, farm, tables):
    downgrade(farm, tables)
    screen = ("screen", "BONDS", "--month", "2024-04", "--inline")
    printed = indexfarm(*screen)
    assert re.findall(r"^\S+", printed.out, re.M) == ["id", "B3"]
    assert "Consolidated" in printed.out and "rated BB" in printed.out and "--all" in printed.err
    assert len(re.findall(r"^\S+", indexfarm(*screen, "--all").out, re.M)) == 1 + len(tables["bonds"])
    assert "JUNK" in indexfarm(*screen, "--id", "JUNK").out


def test_an_explanation_starts_with_the_contributions(indexfarm):
    printed = indexfarm("explain", "BONDS", "--date", "2024-04-09", "--top", 2).out
    assert re.findall(r"^(contribution|term|input) ", printed, re.M) == ["contribution", "term", "input"]
    assert re.search(r"^MV\(t\) +\d{1,3}(,\d{3}){3} ", printed, re.M)


def test_the_status_names_what_failed_and_counts_what_is_published(indexfarm, farm):
    fail_one(farm)
    printed = indexfarm("status").out
    assert re.search(rf"2  run +2 of 3 published +failed:\s.*{LONG_ID}", printed, re.S)
    assert indexfarm("status", 2).out.startswith("Run 2: 2 of 3 published.")
    assert indexfarm("status", "--format", "csv").out.splitlines()[2].startswith("2,run,failed,")


def test_a_message_for_scripts_stays_on_one_line(indexfarm, farm, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    fail_one(farm)
    (message,) = [row["message"] for row in farm.status(2).indices if row["state"] == "failed"]
    line = f"Error: {LONG_ID} failed: {message}"
    assert len(line) > 60 and line in indexfarm("status", 2).err.splitlines()


def test_the_help_has_every_command_in_a_group(indexfarm):
    printed = indexfarm("--help").out
    assert "Commands:" not in printed and re.search(r"^Runs:\n  run ", printed, re.M)
    assert sorted(re.findall(r"^  ([a-z]+)  ", printed, re.M)) == sorted(typer.main.get_command(app).commands)
    assert max(map(len, printed.splitlines())) <= 100
