from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import event

from indexfarm import Farm
from indexfarm.api.inputs.made_up import DEMO_USER
from indexfarm.api.overview.states import OverviewReader
from indexfarm.models.lifecycle import RunKind
from indexfarm.planning.request import Request
from indexfarm.planning.run_end import fail
from indexfarm.planning.submit import submit
from indexfarm.scheduler.recovery import interrupt
from tests.support import fund

pytestmark = pytest.mark.starts_from("published_funds")

CLOSE = datetime(2024, 3, 11, 22, tzinfo=UTC)
"""Of the Monday after the last published day."""
BEFORE = CLOSE - timedelta(seconds=1)
DEADLINE = CLOSE + timedelta(hours=2)


@pytest.fixture
def reader(farm):
    return OverviewReader(farm._workspace)


def states(reader, moment=BEFORE):
    """In the order of the page."""
    return [(row.id, row.status.state) for group in reader.read(moment).groups for row in group.rows]


def test_an_index_is_published_then_due_then_late_and_says_what_it_waits_for(farm, reader):
    for moment, state in ((BEFORE, "published"), (CLOSE, "due"), (DEADLINE, "late")):
        assert set(dict(states(reader, moment)).values()) == {state}
    row = reader.read(CLOSE).rows["A"]
    assert row.owed.deadline == DEADLINE
    assert "The close of 2024-03-11 waits for" in row.status.waits_for
    farm.load(fund.rows(fund.navs(), "2024-03-11", "2024-03-11"))
    assert "Its data is in" in reader.read(CLOSE).rows["A"].status.waits_for


def test_the_demos_indices_have_no_deadline_until_someone_else_loads_data(tmp_path):
    with fund.publish(tmp_path, user=DEMO_USER) as demo, Farm(tmp_path, inline=True, user="ann") as ann:
        reader = OverviewReader(demo._workspace)
        ann.correct(fund.nav("2024-03-05", 101.0), reason="Tried on the board")
        assert set(dict(states(reader, DEADLINE)).values()) == {"published"}
        ann.load(fund.nav("2024-03-05", 1.0, "MINE"))
        assert set(dict(states(reader, DEADLINE)).values()) == {"late"}


def test_levels_holds_and_failures_follow_the_record(tmp_path, database_url):
    values = fund.navs()
    with fund.publish(tmp_path, database_url=database_url) as farm:
        reader = OverviewReader(farm._workspace)
        *_, thursday, friday = fund.expected(values, fund.PUBLISHED, "FUND_B").values()
        row = reader.read(BEFORE).rows["B"]
        assert (str(row.last_day), row.level, row.trend.move) == (
            fund.PUBLISHED,
            friday,
            friday / thursday - 1,
        )

        values.loc[fund.PUBLISHED, "FUND_B"] += 1
        fix = fund.nav(fund.PUBLISHED, values.at[fund.PUBLISHED, "FUND_B"], "FUND_B")
        held = farm.correct(fix, reason="Typo", hold=True)
        farm.define(toml=fund.definition("NO_DATA", underlying="FUND_C"))
        farm.run("NO_DATA")
        assert states(reader)[:2] == [("NO_DATA", "failed"), ("B", "held")]
        rows = reader.read(BEFORE).rows
        assert (rows["B"].level, rows["B"].status.run) == (friday, held.run)
        assert rows["NO_DATA"].level is None and "FUND_C" in rows["NO_DATA"].status.waits_for

        farm.approve(held.run, reason="Checked")
        row = reader.read(BEFORE).rows["B"]
        assert row.status.state == "published"
        assert row.level == fund.expected(values, fund.PUBLISHED, "FUND_B")[fund.PUBLISHED] != friday


def test_a_run_under_way_one_interrupted_and_one_that_breaks_down(farm, reader):
    workspace = farm._workspace
    farm.load(fund.rows(fund.navs(), "2024-03-11", "2024-03-11"))
    first = submit(workspace, RunKind.RUN, Request(indices=["B"]))
    assert dict(states(reader, CLOSE)) == {"A": "due", "ON_A": "due", "B": "running"}
    interrupt(workspace, first)
    assert f"resume {first}" in reader.read(CLOSE).rows["B"].status.waits_for
    fail(workspace, submit(workspace, RunKind.RUN, Request(indices=["B"])), "No memory.")
    status = reader.read(CLOSE).rows["B"].status
    assert (status.state, status.waits_for) == ("failed", "No memory.")
    farm.run("B")
    assert dict(states(reader, CLOSE))["B"] == "published"


def test_an_index_that_has_ended_or_is_retired_is_never_late_and_comes_last(farm, reader):
    farm.define(toml=fund.definition("B", f"end_date = {fund.PUBLISHED}"))
    farm.define(toml=fund.definition("ON_A", "active = false"))
    assert states(reader, DEADLINE) == [("A", "late"), ("B", "ended"), ("ON_A", "ended")]


def test_those_that_descend_from_one_index_are_a_family(farm, reader):
    farm.define(toml='id = "A_SLOW"\nextends = "B"\ntarget_volatility = 3')
    farm.define(toml='id = "A_SLOWER"\nextends = "A_SLOW"\ntarget_volatility = 2')
    farm.run()
    groups = {group.title: [row.id for row in group.rows] for group in reader.read(BEFORE).groups}
    assert groups == {"B family": ["B", "A_SLOW", "A_SLOWER"], "Risk control indices": ["A", "ON_A"]}


def test_more_indices_take_no_more_queries_and_a_refresh_reads_no_file(farm, monkeypatch):
    workspace = farm._workspace
    queries = []
    event.listen(workspace.database.engine, "before_cursor_execute", lambda *about: queries.append(about[2]))

    def counts():
        reader = OverviewReader(workspace)
        queries.clear()
        reader.read(DEADLINE)
        first = len(queries)
        with monkeypatch.context() as patch:
            patch.setattr(type(workspace.store), "table", None)
            patch.setattr(type(workspace.store), "json", None)
            assert {row.status.state for row in reader.read(DEADLINE).rows.values()} == {"late"}
        return first, len(queries) - first

    with_three = counts()
    for number in range(10):
        farm.define(toml=fund.definition(f"MORE_{number}", underlying="FUND_B"))
    farm.run()
    assert counts() == with_three
