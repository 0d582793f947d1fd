"""An announcement is for one rebalance, wherever that moves. BLEND holds a rising series and a flat one."""

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm import Farm, InputError
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.inputs import ANNOUNCEMENT, DataVersion, add_version
from indexfarm.planning.pins import head_snapshot
from indexfarm.publishing.monthend.announcing import stage_announcement
from tests.support import market

DAYS = pd.bdate_range("2024-01-25", "2024-03-28").strftime("%Y-%m-%d")
BLEND = (
    'id = "BLEND"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = 2024-01-31\nschedule.selection_lag = 2'
)
STATED = {"2024-01-31": 0.5, "2024-02-05": 0.2, "2024-02-29": 0.9}


def series(last):
    rows = [
        {"date": day, "id": id, "value": round(100 * (1 + growth) ** number, 4)}
        for number, day in enumerate(DAYS[last >= DAYS])
        for id, growth in (("UP", 0.003), ("FLAT", 0.0001))
    ]
    return {"series": pd.DataFrame(rows)}


def weights(stated, withdrawn=()):
    rows = [
        {"date": day, "index": "BLEND", "id": id, "weight": weight, "withdrawn": day in withdrawn}
        for day, up in stated.items()
        for id, weight in (("UP", up), ("FLAT", round(1 - up, 2)))
    ]
    return {"weights": pd.DataFrame(rows).drop(columns=[] if withdrawn else ["withdrawn"])}


def close(farm, day):
    farm.load(series(day))
    return farm.run()


def bought(farm):
    held = farm.composition("BLEND").query("id == 'UP'")
    return dict(zip(held["date"].astype(str), held["weight"].round(9), strict=True))


def proforma(farm, day):
    out = farm._config.home / "out" / day
    farm.deliver("BLEND", date=day, out=out)
    rows = pd.read_csv(out / "proforma.csv").query("id == 'UP'")
    return rows[["rebalance_day", "weight"]].to_numpy().tolist()


def postpone(farm, day, weight=0.7):
    """The client sends the weights of 29 February again, for another day and with other values."""
    moved = {"2024-02-29": 0.9} | ({day: weight} if day else {})
    return farm.correct(weights(moved, withdrawn=["2024-02-29"]), reason="Postponed")


@pytest.fixture
def farm(tmp_path):
    with Farm(tmp_path, inline=True) as farm:
        farm.load(weights(STATED))
        farm.define(toml=BLEND)
        yield farm


@pytest.fixture
def announced(farm):
    close(farm, "2024-02-27")
    farm.announce("BLEND", month="2024-02")
    return farm


def test_it_moves_into_the_next_month_with_its_rebalance_and_says_so(announced):
    result = postpone(announced, "2024-03-01")
    assert (result.state, result.restated) == ("published", [])
    assert any("has moved to 2024-03-01" in warning for warning in close(announced, "2024-02-28").warnings)
    assert close(announced, "2024-03-05").state == "published"
    assert bought(announced) == {"2024-01-31": 0.5, "2024-02-05": 0.2, "2024-03-01": 0.9}
    assert announced.screen("BLEND", "2024-03").announced
    shown = [proforma(announced, day) for day in ("2024-02-27", "2024-03-01", "2024-03-04")]
    assert shown == [[["2024-02-29", 0.9]], [["2024-03-01", 0.9]], []]


def test_it_comes_forward_when_its_day_becomes_a_holiday(tmp_path, tables):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-25"), ["SHARES"]) as farm:
        farm.run()
        (shares,) = farm.announce("SHARES", month="2024-04")
        farm.load({"holidays": pd.DataFrame([{"date": "2024-04-30", "calendar": "HOUSE"}])})
        farm.load(market.until(tables, "2024-05-03"))
        result = farm.run()
        assert result.state == "published" and any("moved to 2024-04-29" in one for one in result.warnings)
        held = farm.composition("SHARES", "2024-04-29")["weight"]
        assert list(held) == pytest.approx(list(shares.decisions.query("weight > 0")["weight"]))


def test_a_moved_announcement_can_be_amended(announced):
    postpone(announced, "2024-03-01")
    close(announced, "2024-02-28")
    announced.announce("BLEND", rebalance="2024-03-01", amend=True, reason="The client's new weights")
    assert announced.deliver("BLEND", date="2024-02-28", out=announced._config.home / "r")["revision"] == 2
    assert set(announced.data("announcements")["date"].astype(str)) == {"2024-03-01"}
    result = close(announced, "2024-03-05")
    assert bought(announced)["2024-03-01"] == 0.7
    assert all("Withdrawn from weights" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("day", "held_from", "weight"),
    [(None, "2024-02-29", None), ("2024-03-12", "2024-03-12", 0.9), ("2024-03-22", "2024-02-29", 0.7)],
)
def test_a_rebalance_that_is_dropped_or_moves_far_holds_the_close(announced, day, held_from, weight):
    postpone(announced, day)
    held = close(announced, "2024-03-28")
    assert (held.state, held.indices[0]["held_from"]) == ("held", held_from)
    assert [finding["check"] for finding in held.findings] == ["rebalance_moved"]
    announced.approve(held.run, reason="As the client wants")
    assert bought(announced) == {"2024-01-31": 0.5, "2024-02-05": 0.2} | ({day: weight} if day else {})


def test_it_is_never_taken_for_the_rebalance_before_or_after(farm):
    farm.load(weights({"2024-02-28": 0.3, "2024-03-01": 0.4}))
    close(farm, "2024-02-27")
    farm.announce("BLEND", rebalance="2024-02-29")
    postpone(farm, None)
    farm.approve(close(farm, "2024-03-05").run, reason="Dropped")
    assert bought(farm) == {"2024-01-31": 0.5, "2024-02-05": 0.2, "2024-02-28": 0.3, "2024-03-01": 0.4}


def test_each_rebalance_of_a_month_has_its_own(farm):
    close(farm, "2024-02-01")
    assert str(farm.announce("BLEND", month="2024-02")[0].rebalance_day) == "2024-02-05"
    with pytest.raises(InputError, match="is selected for 2024-02-29 on 2024-02-27"):
        farm.announce("BLEND", rebalance="2024-02-29")
    with pytest.raises(
        InputError, match=r"no rebalance on 2024-02-06\. That month's are on 2024-02-05, 2024-02-29"
    ):
        farm.announce("BLEND", rebalance="2024-02-06")
    close(farm, "2024-02-27")
    assert str(farm.announce("BLEND", month="2024-02")[0].rebalance_day) == "2024-02-29"
    farm.correct(weights({"2024-02-05": 0.6, "2024-02-29": 0.6}), reason="Too late")
    close(farm, "2024-03-01")
    assert bought(farm) == STATED
    assert list(farm.screen("BLEND", rebalance="2024-02-05").decisions["weight"]) == [0.8, 0.2]
    shown = [proforma(farm, day) for day in ("2024-02-02", "2024-02-06", "2024-02-28")]
    assert shown == [[["2024-02-05", 0.2]], [], [["2024-02-29", 0.9]]]


@pytest.mark.parametrize(("day", "weight"), [("2024-02-28", 0.9), ("2024-03-01", 0.7)])
def test_one_of_an_earlier_release_moves_within_its_month_alone(farm, day, weight):
    close(farm, "2024-02-27")
    about = {"date": pd.Timestamp("2024-02-29").date(), "selection_day": pd.Timestamp("2024-02-27").date()}
    rows = [
        about | {"id": "BLEND", "member": id, "decision": "keep", "weight": share}
        for id, share in (("FLAT", 0.1), ("UP", 0.9))
    ]
    staged = stage_announcement(
        head_snapshot(farm._workspace)[1], pa.Table.from_pylist(rows, TABLES["announcements"].schema)
    )
    with farm._workspace.database.exclusive() as session:
        add_version(session, DataVersion(kind=ANNOUNCEMENT, user="ann"), staged)
    postpone(farm, day)
    result = close(farm, "2024-03-05")
    assert [finding["check"] for finding in result.findings] == ["rebalance_moved"]
    farm.approve(result.run, reason="As the client wants")
    assert bought(farm) == {"2024-01-31": 0.5, "2024-02-05": 0.2, day: weight}


def test_a_backtest_takes_no_announcement_but_what_it_is_built_on_does(announced):
    announced.correct(weights({"2024-02-29": 0.1}), reason="Too late")
    close(announced, "2024-03-28")
    published = announced.levels("BLEND")["unrounded"].iloc[-1]

    def last(text):
        return announced.backtest(toml=text).levels["unrounded"].iloc[-1]

    assert last(BLEND) == last(BLEND.replace('"BLEND"', '"OTHER"\nweights_of = "BLEND"')) < published - 10
    on_top = BLEND.replace('"BLEND"', '"TOP"') + "\ncomponents.BLEND.weight = 100"
    assert last(on_top) == pytest.approx(published, rel=1e-12)
    assert len(announced.data("announcements")) == 2


def test_a_late_rename_is_followed(tmp_path, tables):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-25"), ["SHARES"]) as farm:
        farm.run()
        farm.announce("SHARES", month="2024-04")
        farm.load(market.until(tables, "2024-05-03"))
        farm.run()
        before = farm.levels("SHARES")["unrounded"]
        late = tables["equity_prices"].query("id == 'S1' and '2024-04-22' <= date <= '2024-05-03'")
        rename = pd.DataFrame([{"date": "2024-04-22", "id": "S1", "type": "rename", "successor": "T1"}])
        prices = pd.concat([late.assign(withdrawn=True), late.assign(id="T1", withdrawn=False)])
        result = farm.correct({"corporate_actions": rename, "equity_prices": prices}, reason="Late rename")
        assert result.state == "published"
        assert list(farm.levels("SHARES")["unrounded"]) == pytest.approx(list(before), rel=1e-12)
        assert "T1" in set(farm.composition("SHARES", "2024-04-30")["id"])
        assert "announcement" not in set(farm.checks("SHARES")["check"])
