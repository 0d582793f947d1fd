"""Dated changes, forward-only definitions and ends, in a farm that has published."""

import pytest

from indexfarm.catalog.display import as_toml
from indexfarm.errors import InputError
from tests.support.market import definition, farm_with, market, published, until

IDS = ["CALM", "CHILD"]
CHILD = 'id = "CHILD"\nextends = "CALM"\nmax_exposure = 90\n'


def calm(dividend=0, top="", changes=()):
    dated = "".join(f"[[changes]]\neffective = {day}\n{keys}\n" for day, keys in changes)
    return definition("CALM", f"synthetic_dividend = {dividend}\n{top}") + dated


class Desk:
    """CALM and a child of it, published up to Friday 12 April."""

    def __init__(self, folder):
        self.folder = folder
        self.tables = {name: market()[name] for name in ("series", "holidays", "fund_events")}
        self.farm = self.new_farm("home", "2024-04-12", calm())

    def new_farm(self, name, day, text):
        farm = farm_with(self.folder / name, until(self.tables, day), [])
        farm.define(toml=text)
        farm.define(toml=CHILD)
        farm.run()
        return farm

    def file(self, text):
        (self.folder / "new.toml").write_text(text)
        return self.folder / "new.toml"

    def close(self, day):
        self.farm.load(until(self.tables, day))
        result = self.farm.run()
        assert (result.state, result.restated) == ("published", [])

    def assert_like(self, *changes):
        self.close("2024-04-30")
        with self.new_farm("fresh", "2024-04-30", calm(changes=changes)) as fresh:
            assert published(self.farm, IDS) == published(fresh, IDS)


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    desk.farm.close()


def test_forward_only_definitions_become_changes_on_top_of_each_other(desk):
    farm = desk.farm
    result = farm.correct(desk.file(calm(5)), reason="Board", forward_only=True)
    assert (result.restated, result.steps["computed"]) == ([], 0)
    assert "stored as a change from 2024-04-13" in result.warnings[0]
    desk.close("2024-04-17")
    farm.correct(desk.file(calm(5, "exposure_lag = 2")), reason="Again", forward_only=True)
    desk.assert_like(("2024-04-13", "synthetic_dividend = 5"), ("2024-04-18", "exposure_lag = 2"))
    assert farm.show("CHILD", date="2024-04-12")["synthetic_dividend"] == 0
    shown = farm.show("CHILD")
    assert shown["synthetic_dividend"] == 5
    assert '# effective = "2024-04-13"\n# reason = "Board"\n' in as_toml(shown)
    assert farm.audit()["new"].astype(str).str.contains(r"\[\[changes]]\neffective = 2024-04-18").any()
    assert "forward-only catch-up" not in set(farm.explain("CALM", "2024-04-15").terms["term"])
    assert farm.verify().state == "done"


def test_a_held_definition_approved_forward_only_starts_after_the_closes_meanwhile(desk):
    held = desk.farm.correct(desk.file(calm(5)), reason="Board", hold=True)
    desk.close("2024-04-16")
    assert desk.farm.approve(held.run, reason="From now on", forward_only=True).restated == []
    desk.assert_like(("2024-04-17", "synthetic_dividend = 5"))


def test_a_held_definition_approved_forward_only_at_once_is_dated_too(desk):
    held = desk.farm.correct(desk.file(calm(5)), reason="Board", hold=True)
    assert desk.farm.approve(held.run, reason="From now on", forward_only=True).state == "published"
    desk.assert_like(("2024-04-13", "synthetic_dividend = 5"))


def test_a_run_held_for_a_new_definition_is_not_approved_into_a_jump(desk):
    desk.farm.define(toml=calm(5))
    held = desk.farm.run()
    with pytest.raises(InputError, match="Give the file to `indexfarm correct --forward-only`"):
        desk.farm.approve(held.run, reason="From now on", forward_only=True)
    desk.farm.correct(desk.file(calm(5)), reason="Board", forward_only=True)
    desk.assert_like(("2024-04-13", "synthetic_dividend = 5"))
    assert desk.farm.status(held.run).state == "superseded"


def test_a_change_starts_after_the_last_day_of_a_child_that_is_ahead(desk):
    desk.farm.load(until(desk.tables, "2024-04-16"))
    desk.farm.run("CHILD")
    assert desk.farm.correct(desk.file(calm(5)), reason="Board", forward_only=True).restated == []
    desk.assert_like(("2024-04-17", "synthetic_dividend = 5"))


@pytest.mark.parametrize(
    ("top", "message"),
    [("base_level = 100", "base_level cannot change from 1000"), ("end_date = 2024-04-10", "takes back")],
)
def test_what_no_date_can_change_is_refused_forward_only(desk, top, message):
    with pytest.raises(InputError, match=message):
        desk.farm.correct(desk.file(calm(top=top)), reason="Board", forward_only=True)


def test_a_restatement_names_the_change_that_causes_it_and_no_later_one(desk):
    changes = [("2024-04-02", "synthetic_dividend = 5"), ("2024-05-02", "exposure_lag = 2")]
    impact = desk.farm.correct(desk.file(calm(changes=changes)), reason="Late", dry_run=True).restated[0]
    assert impact["levels"][0]["date"] == "2024-04-02"
    assert [(cause["old"], cause["new"]) for cause in impact["causes"]] == [
        ({"synthetic_dividend from 2024-04-02": 0}, {"synthetic_dividend from 2024-04-02": 5})
    ]


def test_an_end_before_published_days_is_a_restatement_of_those_built_on_it_too(desk):
    farm = desk.farm
    top = 'id = "TOP"\nmethod = "risk_control"\ncurrency = "EUR"\nstart_date = 2024-04-04\n'
    farm.define(toml=top + "target_volatility = 4\ncomponents.CALM.weight = 100")
    farm.run()
    farm.define(toml=calm(top="end_date = 2024-04-10"))
    assert farm.show("CALM")["warnings"][0].startswith("TOP is built on it, and will stop on 2024-04-10")
    held = farm.run()
    assert held.state == "held"
    assert {impact["index"] for impact in held.restated} == {"CALM", "TOP"}
    assert all(impact["causes"][0]["new"] == {"end_date": "2024-04-10"} for impact in held.restated)
    farm.approve(held.run, reason="Ended")
    farm.load(until(desk.tables, "2024-04-16"))
    assert "TOP stops on 2024-04-10: it is built on CALM, which ended on 2024-04-10" in str(
        farm.run().warnings
    )
    last = farm.levels().groupby("index")["date"].max().astype(str).to_dict()
    assert last == {"CALM": "2024-04-10", "TOP": "2024-04-10", "CHILD": "2024-04-16"}
    assert farm.indices().set_index("id")["in_use"][["CALM", "TOP"]].tolist() == ["ended", "yes"]
