"""BONDS is selected on 18 April for 30 April, and SHARES on 25 April."""

import shutil

import pandas as pd
import pytest

from indexfarm import Farm, IndexFarmError, InputError
from indexfarm.models.lifecycle import RunKind
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.publishing.monthend import announcing
from indexfarm.scheduler.inline import run_inline
from indexfarm.scheduler.timetable.announcing import Announcer
from indexfarm.scheduler.timetable.due import Timetable
from tests.support import market
from tests.support.command import Command

INDICES = ["BONDS", "SHARES", "CALM"]
APRIL = "2024-04"
SELECTED = "2024-04-25"
REBALANCED = "2024-04-30"


@pytest.fixture(scope="module")
def _selected_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("selected")
    with market.farm_with(home, market.until(market.market(), SELECTED), INDICES) as farm:
        farm.run()
    return home


@pytest.fixture
def live(_selected_home, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_OUTBOX", str(tmp_path / "outbox"))
    with Farm(shutil.copytree(_selected_home, tmp_path / "live"), inline=True, user="ann") as farm:
        yield farm


def downgrade(tables, day="2024-04-10"):
    return {"bonds": tables["bonds"].query("id == 'B3'").assign(date=day, rating_sp="BB")}


def yield_cut(tables):
    return {"equities": tables["equities"].query("id == 'S1'").assign(date="2024-04-10", dividend_yield=0.1)}


def members(farm, index):
    return list(farm.composition(index, REBALANCED)["id"])


def announced(screening):
    return list(screening.decisions.query("decision in ('add', 'keep')")["id"])


def rebalance(farm, tables):
    farm.load(market.until(tables, REBALANCED))
    return farm.run()


def test_an_announcement_is_honoured_whatever_comes_late_and_the_late_data_is_told(live, tables):
    bonds, shares = live.announce("BONDS", "shares", month=APRIL)
    live.load(downgrade(tables), yield_cut(tables))

    assert any("would leave out B3" in warning for warning in live.run().warnings)
    assert "S1" in set(live.checks("SHARES", start=SELECTED)["id"])

    shown = live.screen("BONDS", APRIL)
    assert shown.announced and shown.decisions["weight"].equals(bonds.decisions["weight"])
    row = shown.decisions.set_index("id").loc["B3"]
    assert row["decision"] == "keep" and "would leave it out: The bond is rated BB" in row["reasons"]
    assert any("would leave out B3" in warning for warning in shown.warnings)
    assert "would take it in" in live.screen("SHARES", APRIL, id="S4").decisions["reasons"].item()

    result = rebalance(live, tables)
    assert (members(live, "BONDS"), members(live, "SHARES")) == (announced(bonds), announced(shares))
    assert {"B3", "S1"} <= set(live.checks().query("check == 'announcement'")["id"])
    assert any("would leave out B3" in warning for warning in result.warnings)
    assert live.verify(result.run).state == "done"


def test_a_correction_after_the_rebalance_restates_no_members_and_says_what_it_would_have_done(live, tables):
    live.announce("BONDS", month=APRIL)
    rebalance(live, tables)
    result = live.correct(downgrade(tables), reason="Back-dated rating")
    assert result.restated == [] and "B3" in members(live, "BONDS")
    assert any("would leave out B3" in warning for warning in result.warnings)


def test_only_an_amendment_with_a_reason_changes_it_and_each_step_is_audited_and_delivered(
    live, tables, tmp_path
):
    with pytest.raises(InputError, match="nothing to amend"):
        live.announce("BONDS", month=APRIL, amend=True, reason="Too early")
    live.run()
    live.announce("BONDS", month=APRIL)
    first = live.runs()["run"].max()
    assert (
        "Nothing was amended"
        in live.announce("BONDS", month=APRIL, amend=True, reason="Idle")[0].warnings[-1]
    )
    live.load(downgrade(tables))
    with pytest.raises(InputError, match="already announced"):
        live.announce("SHARES", "BONDS", month=APRIL)
    assert set(live.data("announcements")["id"]) == {"BONDS"}
    with pytest.raises(InputError, match="needs a reason"):
        live.announce("BONDS", month=APRIL, amend=True)
    live.announce("BONDS", month=APRIL, amend=True, reason="Committee of 26 April")

    trail = live.audit(index="BONDS").query("table == 'announcements'")
    assert list(trail.query("field == 'rows'")["action"]) == ["announcement", "amendment"]
    change = trail.query("field == 'decision'")[["user", "reason", "old", "new"]]
    assert change.to_numpy().tolist() == [["ann", "Committee of 26 April", "keep", "drop"]]
    files = (tmp_path / "outbox" / "BONDS" / f"{SELECTED}_r{number}" / "proforma.csv" for number in (1, 2, 3))
    b3 = [list(pd.read_csv(file).query("id == 'B3'")["decision"]) for file in files]
    assert b3 == [[], ["keep"], ["drop"]]
    assert "B3" in announced(live.screen("BONDS", APRIL, as_of=first))
    assert "drop" not in set(live.data("announcements", as_of=first)["decision"])
    assert not any("announced" in warning for warning in rebalance(live, tables).warnings)
    assert "B3" not in members(live, "BONDS")


@pytest.mark.parametrize(
    ("index", "month", "said"),
    [
        ("BONDS", "2024-05", "selected for 2024-05 on 2024-05-21, and its data ends on 2024-04-25"),
        ("BONDS", "2024-03", "was rebalanced on 2024-03-29"),
        ("SHARES", "2024-07", "no rebalance in 2024-07"),
        ("CALM", APRIL, "takes no announcements"),
    ],
)
def test_a_month_that_cannot_be_announced_is_refused(live, index, month, said):
    with pytest.raises(InputError, match=said):
        live.announce(index, month=month)
    assert live.data("announcements").empty


def test_a_held_rebalance_day_must_be_decided_first(live, tables):
    live.load(market.until(tables, REBALANCED))
    held = live.run(hold=True)
    with pytest.raises(InputError, match=f"Run {held.run} holds the Rebalance Day"):
        live.announce("BONDS", month=APRIL)


def test_a_selection_on_a_price_that_a_check_holds_waits_for_its_approval(tables, tmp_path):
    where = f"id == 'S0' and date == '{SELECTED}'"
    market.changed(
        tables, "equity_prices", where, close=tables["equity_prices"].query(where)["close"].item() * 100
    )
    with market.farm_with(tmp_path, market.until(tables, "2024-04-24"), ["SHARES"]) as farm:
        farm.run()
        farm.load(market.until(tables, SELECTED))
        with pytest.raises(IndexFarmError, match="power_of_ten holds its selection") as refusal:
            farm.announce("SHARES", month=APRIL)
        assert refusal.value.exit_status == 3
        farm.approve(farm.run().run, reason="It is right")
        assert farm.announce("SHARES", month=APRIL)[0].announced


def test_no_file_can_write_an_announcement(live):
    live.announce("BONDS", month=APRIL)
    rows = {"announcements": live.data("announcements").assign(face=1.0)}
    for attempt in (lambda: live.load(rows), lambda: live.correct(rows, reason="By the back door")):
        with pytest.raises(InputError, match="only `indexfarm announce` writes"):
            attempt()


def test_data_that_comes_during_the_screening_is_in_the_announcement(live, tables, monkeypatch):
    late = [downgrade(tables)]
    require_sound = announcing._require_sound
    monkeypatch.setattr(
        announcing,
        "_require_sound",
        lambda *arguments: (late and live.load(late.pop()), require_sound(*arguments)),
    )
    assert "B3" not in announced(live.announce("BONDS", month=APRIL)[0])


def test_a_close_that_was_planned_before_an_announcement_still_honours_it(live, tables):
    live.load(market.until(tables, REBALANCED))
    close = submit(live._workspace, RunKind.RUN, Request(indices=["SHARES"]))
    (shares,) = live.announce("SHARES", month=APRIL)
    run_inline(live._workspace, close)
    weights = live.composition("SHARES", REBALANCED)["weight"]
    assert list(weights) == pytest.approx(list(shares.decisions.query("weight > 0")["weight"]))


def test_the_timetable_announces_once_after_each_selection_day(live):
    workspace = live._workspace
    started = []
    for _ in range(3):
        standing = Timetable(workspace).standing()
        Announcer(workspace).announce_due(
            standing, lambda run: (started.append(run), run_inline(workspace, run))
        )
    assert len(started) == 2
    assert live.data("announcements").groupby("id")["date"].max().astype(str).to_dict() == {
        "BONDS": REBALANCED,
        "SHARES": REBALANCED,
    }


def test_changes_flips_and_the_past_for_several_indices(live, tables):
    live.load(downgrade(tables, "2024-04-15"), yield_cut(tables))
    bonds, shares = live.screen(["BONDS", "SHARES"], APRIL, changes=True)
    assert bonds.decisions[["id", "decision"]].to_numpy().tolist() == [["B3", "drop"]]
    assert shares.decisions[["id", "decision"]].to_numpy().tolist() == [["S1", "drop"], ["S4", "add"]]
    assert live.screen("BONDS", APRIL, changes=True, as_of=1).decisions.empty

    flips = live.screen("SHARES", APRIL, against="2024-04-05").decisions.set_index("id")
    assert flips["earlier_decision"].to_dict() == {"S1": "keep", "S4": "out"}
    assert flips["reasons"]["S4"].startswith("out on 2024-04-05, and no longer: it ranks 5")
    assert "rated BB" in live.screen("BONDS", APRIL, against="2024-04-12").decisions["reasons"].item()
    assert live.screen("BONDS", APRIL, against="2024-04-16").decisions.empty


def test_data_as_of_a_run_or_time_is_what_was_known_then(live, tables):
    where = "id == 'B1' and date == '2024-04-02'"
    old = tables["bond_prices"].query(where)["bid"].item()
    correction = live.correct(market.changed(tables, "bond_prices", where, bid=old - 1), reason="Typo")
    asked = {"id": "B1", "start": "2024-04-02", "end": "2024-04-02"}
    bids = [
        list(live.data("bond_prices", as_of=then, **asked)["bid"])
        for then in ("2020-01-01", 1, correction.run)
    ]
    assert bids == [[], [old], [old - 1]]


def test_the_commands_name_the_index_only_where_there_are_several(live, tables):
    live.load({"bonds": tables["bonds"].query("id == 'B3'").assign(date="2024-04-10", rating_sp="BBB-")})
    command = Command(live._config.home)
    both = command.rows("announce", "BONDS", "SHARES", "--month", APRIL)
    assert list(both[0])[:5] == ["index", "id", "decision", "reasons", "weight"]
    assert {row["index"] for row in both} == {"BONDS", "SHARES"}
    watched = command.rows("screen", "BONDS", "--month", APRIL, "--watch", "--inline")
    assert list(watched[0])[:2] == ["id", "rule"]
    assert ("B3", "rating") in {(row["id"], row["rule"]) for row in watched}
