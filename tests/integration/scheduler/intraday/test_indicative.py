import shutil
from datetime import UTC, datetime

import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.catalog.definitions import Catalog
from indexfarm.scheduler.intraday.levels import is_within_hours
from indexfarm.scheduler.timetable import ticks
from indexfarm.scheduler.timetable.inbox import Inbox
from tests.support import market
from tests.support.command import Command

CLOSED = "2024-03-11"
TODAY = "2024-03-12"
"""S0 goes ex-dividend."""
DAILY = ("series", "fx", "equity_prices", "bond_prices")


@pytest.fixture(scope="module")
def _closed_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("closed")
    tables = market.market()
    with market.farm_with(home, market.until(tables, CLOSED)) as farm:
        farm.load({"corporate_actions": tables["corporate_actions"]})
        farm.run()
    return home


@pytest.fixture
def live(_closed_home, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_SETTLE_SECONDS", "0")
    with Farm(shutil.copytree(_closed_home, tmp_path / "live"), inline=True) as farm:
        yield farm


@pytest.fixture
def today(tables):
    return {name: tables[name].query("date == @TODAY") for name in DAILY}


def by_index(levels, column="unrounded"):
    return levels.set_index("index")[column].to_dict()


def trace_of(farm):
    files = sorted(path.name for path in (farm._config.home / "store").rglob("*"))
    return (
        files,
        farm.runs().to_csv(),
        farm.audit().to_csv(),
        farm.levels().to_csv(),
        farm.data("fx").to_csv(),
    )


def test_the_days_prices_give_the_official_level_of_every_method_and_leave_no_trace(live, today):
    before = trace_of(live)
    found = live.indicative(today, keep=True)
    assert trace_of(live) == before
    assert set(found["status"]) == {"indicative"}
    assert by_index(found, "previous_close") == by_index(live.levels(start=CLOSED), "level")
    live.load(today)
    live.run()
    assert by_index(found) == by_index(live.levels(start=TODAY))
    assert by_index(live.intraday(), "level") == by_index(live.levels(start=TODAY), "level")


def test_what_is_not_given_is_carried_and_is_no_finding(live, today, tables):
    some = {
        "bond_prices": today["bond_prices"].query("id == 'B1'"),
        "series": today["series"].query("id == 'FUND_A'"),
        "fx": today["fx"].query("quote == 'USD'"),
    }
    found = live.indicative(some)
    assert (set(found["status"]), found.attrs["warnings"]) == ({"indicative"}, [])
    # The same as a close on yesterday's values. Shares are left out, since a carried price goes ex-dividend.
    for name, key in (("bond_prices", "id"), ("series", "id"), ("fx", "quote")):
        repeated = tables[name].query("date == @CLOSED").assign(date=TODAY)
        live.load({name: pd.concat([repeated, some[name]]).drop_duplicates(key, keep="last")})
    result = live.run()
    if result.state == "held":
        live.approve(result.run, reason="Repeated on purpose")
    official = by_index(live.levels(start=TODAY))
    assert len(official) == 5
    assert {id: by_index(found)[id] for id in official} == official


def test_a_named_index_brings_those_built_on_it_and_rows_bring_only_their_readers(live, today):
    assert list(live.indicative(today, index="bonds")["index"]) == ["BONDS", "HEDGED"]
    assert list(live.indicative({"series": today["series"].query("id == 'FUND_B'")})["index"]) == ["CALM"]
    with pytest.raises(InputError, match="No index in use reads"):
        live.indicative({"series": today["series"][:1].assign(id="UNHEARD_OF")})


def test_a_wrong_price_is_doubtful_also_in_the_index_on_top_and_is_not_kept(live, today):
    sound = live.indicative({"bond_prices": today["bond_prices"]}, keep=True)
    wrong = today["bond_prices"].query("id == 'B1'").eval("bid = bid * 10").eval("ask = ask * 10")
    found = live.indicative({"bond_prices": wrong}, keep=True)
    assert by_index(found, "status") == {"BONDS": "doubtful", "HEDGED": "doubtful"}
    assert "B1" in found["message"][0]
    assert by_index(live.intraday()) == by_index(sound)


def test_a_closed_day_has_no_level_and_a_published_one_is_not_kept(live, today, tables):
    saturday = live.indicative({"fx": today["fx"].assign(date="2024-03-16")}, index="OUTSIDE_HEDGED")
    assert (saturday["status"][0], saturday["message"][0][:32]) == (
        "failed",
        "2024-03-16 is no calculation day",
    )
    past = live.indicative({"fx": today["fx"].assign(date=CLOSED)}, index="OUTSIDE_HEDGED", keep=True)
    assert "already published" in past.attrs["warnings"][-1]
    assert live.intraday().empty


@pytest.mark.parametrize(
    ("utc", "is_open"),
    [("01-15 06:59:59", False), ("01-15 07:00", True), ("01-15 21:58", True), ("07-15 21:00", False)],
)
def test_solwecch_is_open_from_eight_to_two_minutes_to_eleven_in_berlin(utc, is_open):
    moment = datetime.fromisoformat(f"2024-{utc}").replace(tzinfo=UTC)
    assert is_within_hours(Catalog.of({})["SOLWECCH"], moment) == is_open


def drop(farm, table, rows):
    """As beat would take it, in a process that has just started."""
    folder = farm._config.inbox_folder / "intraday"
    folder.mkdir(parents=True, exist_ok=True)
    rows.to_csv(folder / f"{table}.csv", index=False)
    Inbox(farm._workspace).take()
    ticks.TickInbox(farm._workspace).take()
    assert not list(folder.glob("*.csv"))


def test_ticks_in_the_inbox_build_on_each_other_but_for_a_doubtful_one(live, today):
    before = trace_of(live)
    underlying = today["series"].query("id == 'OUTSIDE'")
    drop(live, "fx", today["fx"])
    drop(live, "fx", today["fx"].eval("spot = spot * 10").eval("forward_1m = forward_1m * 10"))
    drop(live, "series", underlying)
    expected = [
        live.indicative(rows, index="OUTSIDE_HEDGED")["unrounded"].item()
        for rows in ({"fx": today["fx"]}, {"fx": today["fx"], "series": underlying})
    ]
    kept = live.intraday("OUTSIDE_HEDGED", history=True)
    assert list(kept["unrounded"]) == expected
    assert kept["time"][0] < kept["time"][1]
    (reason,) = live._config.inbox_folder.glob("refused/**/intraday/*.reason.txt")
    assert "OUTSIDE_HEDGED" in reason.read_text()
    assert trace_of(live) == before


def test_a_tick_outside_the_hours_gives_no_level(live, today, monkeypatch):
    live.define(toml=market.definition("CALM", "intraday_start = 22:00:00\nintraday_end = 06:00:00"))
    for hour, count in ((12, 0), (23, 1)):
        monkeypatch.setattr(ticks, "now", lambda hour=hour: datetime(2024, 3, 12, hour, tzinfo=UTC))
        drop(live, "series", today["series"].query("id == 'FUND_B'"))
        assert len(live.intraday()) == count


def test_the_command_takes_reading_options_and_flags_a_doubtful_level(live, today, tmp_path):
    command = Command(live._config.home)
    value = today["series"].query("id == 'OUTSIDE'")["value"].item()
    (tmp_path / "tick.csv").write_text(f"ticker,last\nOUTSIDE,{value}\n")
    options = ["--table", "series", "--map", "id=ticker", "--map", "value=last", "--set", f"date={TODAY}"]
    (row,) = command.rows("indicative", tmp_path / "tick.csv", *options, "--keep")
    assert list(row)[:3] == ["index", "date", "level"]
    assert command.rows("intraday") == [row]
    assert (
        "doubtful"
        in command("indicative", tmp_path / "tick.csv", *options, "--scale", "value=100", status=3).stderr
    )
