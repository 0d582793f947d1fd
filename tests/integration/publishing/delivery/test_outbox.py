import hashlib
import json

import pandas as pd
import pytest

from indexfarm import Farm, InputError
from tests.support import market
from tests.support.command import Command

INDICES = ["CALM", "OUTSIDE_HEDGED"]
FILES = {"levels.csv", "close.csv", "open.csv", "proforma.csv", "manifest.json"}


def manifest_of(folder):
    """Checked against the files beside it."""
    manifest = json.loads((folder / "manifest.json").read_text())
    hashes = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.csv")}
    assert hashes == {name: facts["sha256"] for name, facts in manifest["files"].items()}
    return manifest


def listed(folder):
    return sorted(path.name for path in folder.iterdir())


def nav_changed(tables, day, factor=1.01):
    where = f"id == 'OUTSIDE' and date == '{day}'"
    value = tables["series"].query(where)["value"].item()
    return market.changed(tables, "series", where, value=round(value * factor, 4))


@pytest.fixture
def outbox(tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_OUTBOX", str(tmp_path / "outbox"))
    return tmp_path / "outbox"


@pytest.fixture
def live(outbox, tables, tmp_path, request):
    """Published up to 12 March."""
    url = request.getfixturevalue("database_url") if "database_url" in request.fixturenames else None
    with market.farm_with(
        tmp_path / "live", market.until(tables, "2024-03-12"), INDICES, database_url=url
    ) as farm:
        farm.run()
        yield farm


def close(farm, tables, day, **options):
    farm.load(market.until(tables, day))
    return farm.run(**options)


def test_closes_approvals_and_restatements_deliver_by_themselves(database_url, live, outbox, tables):
    own = outbox / "OUTSIDE_HEDGED"
    assert listed(own) == ["2024-03-12_r1"]
    assert set(listed(own / "2024-03-12_r1")) == FILES

    held = close(live, tables, "2024-03-14", hold=True)
    assert listed(own) == ["2024-03-12_r1"]
    live.approve(held.run, reason="Checked")
    assert listed(own) == ["2024-03-12_r1", "2024-03-13_r1", "2024-03-14_r1"]

    old = live.levels("OUTSIDE_HEDGED", start="2024-03-13")["level"][0]
    run = live.correct(nav_changed(tables, "2024-03-13"), reason="=The vendor's typo").run
    new = live.levels("OUTSIDE_HEDGED", start="2024-03-13")["level"][0]
    added = set(listed(own)) - {"2024-03-12_r1", "2024-03-13_r1", "2024-03-14_r1"}
    assert added == {"2024-03-13_r2", "2024-03-14_r2", f"notice_run{run}"}
    for folder in ("2024-03-13_r2", f"notice_run{run}"):
        assert manifest_of(own / folder)["run"] == run
        notice = pd.read_csv(own / folder / "notice.csv")[
            ["date", "change", "old_level", "new_level", "reason"]
        ]
        assert notice.to_numpy().tolist() == [["2024-03-13", "restated", old, new, "'=The vendor's typo"]]
    # The next day's level stands, and its return is another.
    assert manifest_of(own / "2024-03-14_r2")["indices"][0]["status"] == "published"
    assert pd.read_csv(own / "2024-03-14_r2" / "levels.csv")["previous_level"].item() == new
    assert listed(outbox / "CALM") == ["2024-03-12_r1", "2024-03-13_r1", "2024-03-14_r1"]


def test_deliver_gives_each_revision_as_the_outbox_had_it(live, outbox, tables, tmp_path):
    first = close(live, tables, "2024-03-13").run
    live.correct(nav_changed(tables, "2024-03-13"), reason="Typo")
    out = tmp_path / "out"
    for as_of, name in ((None, "2024-03-13_r2"), (first, "2024-03-13_r1")):
        live.deliver("outside_hedged", date="2024-03-13", out=out, as_of=as_of)
        assert manifest_of(out) == manifest_of(outbox / "OUTSIDE_HEDGED" / name)
    assert set(listed(out)) == FILES


def test_a_withdrawn_day_is_delivered_with_a_notice_and_no_rows(live, outbox, tables):
    close(live, tables, "2024-03-14")
    skip = {"date": "2024-03-13", "index": "OUTSIDE_HEDGED", "type": "skip_day", "reason": "Disrupted"}
    live.correct({"decisions": pd.DataFrame([skip])}, reason="Market disruption")
    folder = outbox / "OUTSIDE_HEDGED" / "2024-03-13_r2"
    assert manifest_of(folder)["indices"][0]["status"] == "withdrawn"
    assert pd.read_csv(folder / "levels.csv").empty
    notice = pd.read_csv(folder / "notice.csv").iloc[0]
    assert (notice["change"], notice["reason"]) == ("withdrawn", "Market disruption")
    assert pd.isna(notice["new_level"])
    after = pd.read_csv(folder.with_name("2024-03-14_r2") / "levels.csv")
    assert after["previous_date"].item() == "2024-03-12"


def test_a_long_restatement_brings_few_days_that_were_never_delivered_and_a_whole_notice(
    home, outbox, tables, monkeypatch
):
    monkeypatch.setenv("INDEXFARM_OUTBOX_DAYS", "2")
    with Farm(home, inline=True) as farm:
        result = farm.correct(nav_changed(tables, "2024-02-29"), reason="Wrong from the start")
    own = outbox / "OUTSIDE_HEDGED"
    assert listed(own) == ["2024-06-13_r2", "2024-06-14_r2", f"notice_run{result.run}"]
    assert len(pd.read_csv(own / f"notice_run{result.run}" / "notice.csv")) == result.restated[0]["days"] > 70


def test_a_forward_only_correction_restates_no_file_and_shows_in_the_next_close(live, outbox, tables):
    live.correct(nav_changed(tables, "2024-03-12"), reason="Too small", forward_only=True)
    close(live, tables, "2024-03-13")
    own = outbox / "OUTSIDE_HEDGED"
    assert listed(own) == ["2024-03-12_r1", "2024-03-13_r1"]
    parts = pd.read_csv(own / "2024-03-13_r1" / "close.csv").set_index("id")["contribution"]
    assert parts["forward-only catch-up"] == pytest.approx(0.01, abs=0.001)
    assert parts.sum() == pytest.approx(pd.read_csv(own / "2024-03-13_r1" / "levels.csv")["return"].item())


@pytest.mark.parametrize(
    ("day", "said"),
    [
        ("2024-03-09", "The one before is of 2024-03-08"),
        ("2024-07-01", "up to 2024-06-14"),
        ("2024-01-05", "later"),
    ],
)
def test_a_day_without_a_level_is_refused_and_writes_nothing(farm, tmp_path, day, said):
    with pytest.raises(InputError, match=said):
        farm.deliver("CALM", date=day, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_writes_the_files_and_prints_the_manifest(home, tmp_path):
    printed = Command(home).json("deliver", *INDICES, "--date", "2024-03-12", "--out", tmp_path / "a" / "b")
    assert printed == manifest_of(tmp_path / "a" / "b")
    assert (printed["run"], printed["revision"]) == (1, 1)
    assert (tmp_path / "a" / "b" / "close.csv").read_text().startswith("index,date,id,weight,contribution,")
