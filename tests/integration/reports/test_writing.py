"""The `report` command, and what it refuses."""

import os

import pytest

from indexfarm import Farm
from indexfarm.errors import InputError
from indexfarm.reports.formats import confidential
from tests.support.command import Command
from tests.support.market import farm_with, market


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with farm_with(home, market(), ["CALM", "TREND"]) as farm:
        farm.run("CALM")
    return home


def test_the_command_reports_all_that_is_published_and_starts_no_run(home, tmp_path):
    indexfarm = Command(home)
    indexfarm("report", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="index-CALM"' in page and "index-TREND" not in page and "Made-up data" not in page
    assert "Did you mean 'CALM'" in indexfarm("report", "CALN", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "report.html").read_text("utf-8") == page
    with Farm(home) as farm:
        assert len(farm.runs()) == 1


@pytest.mark.parametrize(
    ("indices", "options", "message"),
    [
        (["NOPE"], {}, "no index 'NOPE'"),
        (["NOPE"], {"run": 1}, "no index 'NOPE'"),
        (["TREND"], {}, "TREND has nothing published"),
        (["TREND"], {"run": 1}, "TREND is not in run 1"),
        ([], {"run": 9}, "no run 9"),
        ([], {"month": "2024-04"}, "no rebalance of 2024-04"),
        ([], {"out": "missing/report.html"}, "cannot be written"),
        ([], {"out": "."}, "cannot be written"),
        ([], {"out": "x" * 300 + ".html"}, "cannot be written"),
        ([], {"out": "prices.csv"}, "must end in .html"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(home, tmp_path, monkeypatch, indices, options, message):
    monkeypatch.chdir(tmp_path)
    with Farm(home) as farm, pytest.raises(InputError, match=message):
        farm.report(*indices, **options)
    assert not list(tmp_path.iterdir())


def test_only_a_plain_file_is_replaced(home, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with Farm(home) as farm, pytest.raises(InputError, match="cannot be written"):
        farm.report(out=pipe)
    assert pipe.is_fifo()


def test_an_empty_workspace_says_what_to_do(tmp_path):
    with Farm(tmp_path) as farm, pytest.raises(InputError, match="indexfarm run"):
        farm.report(out=tmp_path / "report.html")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("redis://:secret@broker.example:6379/0 does not answer.", "[address] does not answer."),
        ("/srv/vendor/prices.csv, row 3", "prices.csv, row 3"),
        ("No EUR/JPY rate, and ACT/360 and/or 30/360", "No EUR/JPY rate, and ACT/360 and/or 30/360"),
    ],
)
def test_messages_lose_their_addresses_and_folders(message, shown):
    assert confidential(message) == shown
