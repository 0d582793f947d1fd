"""What the timetable runs at a given moment. The clock is an argument, and the runs are inline."""

from datetime import UTC, datetime, timedelta

import pytest

from indexfarm.runtime.config import Config
from indexfarm.scheduler.inline import run_inline
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.scheduler.timetable.readiness import lateness
from indexfarm.workspace import Workspace
from tests.support.market import definition, farm_with, fresh, market, published, until

LATER = "2024-07-01 00:00"


class Office:
    """A workspace with the market as it stood on one evening."""

    def __init__(self, home, day, indices):
        self.tables = market()
        self.farm = farm_with(home, until(self.tables, day), indices)
        self.workspace = Workspace(Config.load(home=home))
        self.timetable = Timetable(self.workspace)

    def look(self, utc):
        """Returns the reasons of the runs that this starts."""
        started = []
        self.timetable.submit_due(_moment(utc), started.append)
        for run in started:
            run_inline(self.workspace, run)
        return [self.farm.status(run).reason for run in started]

    def waiting(self, utc):
        return self.timetable.agenda(self.timetable.standing(), _moment(utc)).waiting

    def last_day(self, index):
        return f"{self.farm.levels(index)['date'].max():%Y-%m-%d}"

    def rows(self, table, where):
        return {table: self.tables[table].query(where)}


def _moment(utc):
    return datetime.fromisoformat(utc).replace(tzinfo=UTC)


@pytest.fixture
def new_office(tmp_path):
    offices = []

    def make(day, *indices):
        offices.append(Office(tmp_path / "home", day, indices))
        return offices[0]

    yield make
    offices[0].farm.close()
    offices[0].workspace.database.close()


def test_a_close_waits_for_its_own_time_zone_through_a_change_of_the_clocks(new_office):
    office = new_office("2024-03-15", "BONDS")
    office.farm.define(toml=definition("CALM", 'time_zone = "Asia/Tokyo"\nclose_time = 15:00:00'))
    # 17:00 in New York is 22:00 UTC until 10 March 2024, and 21:00 after. 15:00 in Tokyo is 06:00.
    for utc, bonds, calm in [
        ("2024-03-08 05:59", "2024-03-07", "2024-03-07"),
        ("2024-03-08 06:00", "2024-03-07", "2024-03-08"),
        ("2024-03-08 21:59", "2024-03-07", "2024-03-08"),
        ("2024-03-08 22:00", "2024-03-08", "2024-03-08"),
        ("2024-03-11 20:59", "2024-03-08", "2024-03-11"),
        ("2024-03-11 21:00", "2024-03-11", "2024-03-11"),
    ]:
        office.look(utc)
        assert (office.last_day("BONDS"), office.last_day("CALM")) == (bonds, calm), utc


def test_nothing_is_owed_on_a_holiday(new_office):
    office = new_office("2024-04-30", "CALM")
    assert office.look("2024-04-30 23:00") == ["Close up to 2024-04-30"]
    assert office.look("2024-05-01 23:00") == []
    assert office.waiting("2024-05-01 23:00") == {}
    assert office.waiting("2024-05-02 23:00")["CALM"].startswith("The close of 2024-05-02 waits for")


def test_a_close_waits_for_its_members_prices_and_for_fx(new_office):
    office = new_office("2024-03-05", "BONDS", "HEDGED")
    office.look(LATER)
    office.farm.load(office.rows("bond_prices", "date == '2024-03-06' and id not in ('B1', 'B2', 'JUNK')"))
    office.farm.load(office.rows("fx", "date == '2024-03-06'"))
    assert office.look(LATER) == []
    assert office.waiting(LATER)["BONDS"] == "The close of 2024-03-06 waits for bond_prices of B1, B2."

    office.farm.load(office.rows("bond_prices", "'2024-03-06' <= date <= '2024-03-07' and id != 'JUNK'"))
    assert office.look(LATER) == ["Close up to 2024-03-06"]
    assert office.last_day("HEDGED") == "2024-03-06"
    assert office.waiting(LATER)["BONDS"] == "The close of 2024-03-07 waits for fx."


def test_after_downtime_one_run_catches_up_to_the_same_bits(new_office, tmp_path):
    indices = ("BONDS", "HEDGED", "CALM")
    office = new_office("2024-03-05", *indices)
    office.look(LATER)
    office.farm.load(office.tables)
    assert len(office.look(LATER)) == 1
    assert published(office.farm, indices) == fresh(tmp_path / "fresh", office.tables, indices)
    assert office.look(LATER) == []


def test_a_new_indexs_history_is_a_run_of_its_own_after_the_close(new_office):
    office = new_office("2024-06-14", "CALM")
    office.look("2024-06-13 23:30")
    office.farm.define(toml=definition("TREND"))
    office.look("2024-06-14 23:30")
    assert [[index["index"] for index in office.farm.status(run).indices] for run in (2, 3)] == [
        ["CALM"],
        ["TREND"],
    ]


def test_bonds_are_screened_once_on_their_selection_day(new_office):
    # Eight business days before Friday 29 March, which this calendar keeps open.
    office = new_office("2024-03-22", "BONDS")
    office.look("2024-03-18 23:00")
    assert office.look("2024-03-18 23:00") == []
    office.look("2024-03-19 23:00")
    assert office.look("2024-03-19 23:00") == ["Screening for 2024-03"]
    assert office.farm.runs().iloc[-1]["state"] == "done"
    assert office.look("2024-03-20 23:00") + office.look("2024-03-20 23:00") == ["Close up to 2024-03-20"]


def test_data_that_is_still_arriving_is_left_to_settle(new_office):
    office = new_office("2024-03-05", "CALM")
    loaded = office.timetable.standing().changed_at.replace(tzinfo=None)
    assert office.look(str(loaded + timedelta(seconds=4))) == []
    assert office.look(str(loaded + timedelta(seconds=5))) == ["Close up to 2024-03-05"]


def test_a_failed_close_is_tried_again_only_with_new_data(new_office):
    office = new_office("2024-03-05")
    office.farm.define(toml=definition("SHARES"))
    dividend = office.tables["corporate_actions"][:1].assign(date="2024-03-04", amount=400.0)
    office.farm.load({"corporate_actions": dividend})
    assert len(office.look(LATER)) == 1
    assert office.look(LATER) == []
    assert office.waiting(LATER)["SHARES"].startswith("Run 1 (failed) did not publish")
    office.farm.correct({"corporate_actions": dividend.assign(amount=0.4)}, reason="In cents")
    assert office.look(LATER) == ["Close up to 2024-03-05"]
    assert office.last_day("SHARES") == "2024-03-05"


def test_late_data_for_a_published_day_is_held_and_not_published_in_silence(new_office):
    office = new_office("2024-04-09", "BONDS")
    office.look(LATER)
    before = published(office.farm, ["BONDS"])
    late = office.tables["bond_events"].assign(date="2024-04-03", id="B3")
    office.farm.load(until(office.tables, "2024-04-10"), {"bond_events": late})
    office.look(LATER)
    assert office.farm.runs().iloc[-1]["state"] == "held"
    assert published(office.farm, ["BONDS"]) == before
    assert office.look(LATER) == []


def test_late_data_raises_its_hold_with_no_new_day_to_close_and_only_once(new_office):
    office = new_office("2024-04-09", "BONDS", "HEDGED", "CALM")
    office.look(LATER)
    office.look(LATER)
    office.farm.load({"bond_events": office.tables["bond_events"].assign(date="2024-04-03", id="B3")})
    assert office.look(LATER) == ["Late data up to 2024-04-09"]
    assert office.farm.runs().iloc[-1]["held"] == "BONDS HEDGED"
    office.farm.load({"series": office.tables["series"][:1].assign(id="UNREAD")})
    assert office.look(LATER) == []


def test_a_day_that_is_kept_unpublished_waits_for_its_row_and_not_for_the_next_day(new_office):
    office = new_office("2024-03-05", "CALM")
    office.look(LATER)
    day = office.rows("series", "date == '2024-03-06'")["series"]
    is_wrong = day["id"] == "FUND_A"
    office.farm.load({"series": day.assign(value=day["value"].mask(is_wrong, 1e4))})
    office.look(LATER)
    office.farm.reject(2, reason="Until the vendor answers", keep_unpublished=True)
    office.farm.load(office.rows("series", "date == '2024-03-07'"))
    assert office.look(LATER) == [] and "series of FUND_A on 2024-03-06" in office.waiting(LATER)["CALM"]
    office.farm.load({"series": day[is_wrong]})
    assert office.look(LATER) == ["Close up to 2024-03-07"] and office.last_day("CALM") == "2024-03-07"


def test_a_half_priced_day_is_held_when_the_next_arrives_and_released_by_the_rest(new_office):
    office = new_office("2024-03-05", "SHARES")
    office.look(LATER)
    is_late = "date == '2024-03-06' and id != 'S0'"
    office.farm.load(office.rows("equity_prices", f"date <= '2024-03-07' and not ({is_late})"))
    office.farm.load(office.rows("fx", "date <= '2024-03-07'"))
    office.look(LATER)
    assert office.last_day("SHARES") == "2024-03-05" and "(held)" in office.waiting(LATER)["SHARES"]
    assert office.look(LATER) == []
    office.farm.load(office.rows("equity_prices", is_late))
    office.look(LATER)
    assert office.last_day("SHARES") == "2024-03-07" and "held" not in set(office.farm.runs()["state"])


def test_nothing_is_owed_after_an_end_and_an_index_on_top_says_what_it_waits_for(new_office):
    office = new_office("2024-03-15", "HEDGED", "OUTSIDE_HEDGED")
    office.farm.define(toml=definition("BONDS", "end_date = 2024-03-09"))
    office.look(LATER)
    assert office.last_day("BONDS") == office.last_day("HEDGED") == "2024-03-08"
    assert office.look(LATER) == []
    waiting = office.waiting(LATER)
    assert "BONDS" not in waiting
    assert "a successor to BONDS, which ended on 2024-03-09" in waiting["HEDGED"]
    standing = office.timetable.standing()
    context = standing.context
    late = {
        id: lateness(context, context.catalog[id], standing.last_day(id), _moment(LATER)) > 0
        for id in ("BONDS", "HEDGED")
    }
    assert late == {"BONDS": False, "HEDGED": True}


def test_a_close_waits_an_hour_for_a_source_that_came_the_day_before(new_office):
    office = new_office("2024-03-11")
    office.farm.define(toml=definition("CALM", 'prices.sources = ["default", "B"]'))
    office.farm.load(office.rows("series", "date == '2024-03-11'"), source="B")
    office.look("2024-03-11 22:00")
    for day, looks in {"12": {"22:59": "11", "23:00": "12"}, "13": {"22:00": "13"}}.items():
        office.farm.load(office.rows("series", f"date == '2024-03-{day}'"))
        for time, last_day in looks.items():
            office.look(f"2024-03-{day} {time}")
            assert office.last_day("CALM") == f"2024-03-{last_day}"
