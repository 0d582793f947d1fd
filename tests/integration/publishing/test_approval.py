import pandas as pd
import pytest

from indexfarm import Farm, InputError
from tests.support.market import changed, definition, farm_with, published, until

SOME = ["BONDS", "HEDGED", "CALM"]
LATE = "id == 'B1' and date == '2024-04-09'"


def held_indices(result):
    return {index["index"] for index in result.indices if index["state"] == "held"}


@pytest.fixture
def gappy(tables):
    return tables | {"bond_prices": tables["bond_prices"].query(f"not ({LATE})")}


@pytest.fixture
def late_farm(tables, gappy, tmp_path, database_url):
    """Published up to mid-May without one price, which then arrives together with the later days."""
    with farm_with(
        tmp_path / "late", until(gappy, "2024-05-15"), SOME, database_url=database_url, user="ann"
    ) as farm:
        farm.run()
        farm.load(tables)
        yield farm


def test_late_data_holds_its_indices_until_approved_while_the_others_publish(late_farm, tables, fresh):
    before, result = late_farm.levels("BONDS", "HEDGED"), late_farm.run()
    assert (result.state, held_indices(result)) == ("held", {"BONDS", "HEDGED"})
    assert [(c["key"], c["change"]) for c in result.restated[0]["causes"]] == [("2024-04-09 B1", "late")]
    assert late_farm.levels("BONDS", "HEDGED").equals(before)
    assert late_farm.levels("CALM")["date"].max() == pd.Timestamp("2024-06-14")
    assert late_farm.run().state == "held"
    assert late_farm.approve(result.run, reason="Checked with the vendor").state == "published"
    assert published(late_farm, SOME) == published(late_farm, SOME, as_of=result.run) == fresh(tables, SOME)
    assert late_farm.run().state == "published"


def test_after_rejecting_late_data_the_index_goes_on_from_the_data_as_it_was(late_farm, gappy, fresh):
    first, twin = late_farm.run(), late_farm.run()
    assert late_farm.reject(first.run, reason="Not a real trade").changes[0]["withdrawn"] == 1
    with pytest.raises(InputError, match="no longer"):
        late_farm.approve(twin.run, reason="The same rows")
    result = late_farm.run()
    assert (result.state, result.restated) == ("published", [])
    assert published(late_farm, SOME) == fresh(gappy, SOME)


def test_a_correction_does_not_publish_late_data_that_nobody_approved(late_farm, tables):
    before = late_farm.levels()
    result = late_farm.correct(
        changed(tables, "bond_prices", "id == 'B3' and date == '2024-03-05'", bid=90.0), reason="Other"
    )
    assert result.state == "held" and late_farm.levels().equals(before)
    assert {cause["key"] for cause in result.restated[0]["causes"]} == {"2024-04-09 B1", "2024-03-05 B3"}


def test_a_new_definition_is_held_and_rejecting_brings_the_old_one_back(farm):
    before = published(farm)
    farm.define(toml=definition("BONDS", "base_level = 100"))
    result = farm.run()
    assert "BONDS" in held_indices(result) and published(farm) == before
    farm.reject(result.run, reason="Not agreed")
    assert farm.show("BONDS")["base_level"] == 1000
    assert farm.run().state == "published" and published(farm) == before


def test_a_held_correction_is_invisible_until_approved(farm, tables, fresh):
    before, data = published(farm), farm.data("bond_prices")
    held = farm.correct(changed(tables, "bond_prices", LATE, bid=90.0), reason="Notice", hold=True)
    assert held.state == "held" and farm.run().state == "published"
    assert published(farm) == before and farm.data("bond_prices").equals(data)
    farm.approve(held.run, reason="Agreed")
    assert published(farm) == fresh(tables) and farm.run().steps["computed"] == 0
    with pytest.raises(InputError, match="holds nothing"):
        farm.approve(held.run, reason="Again")


def test_a_rejected_correction_leaves_no_trace_but_in_the_audit_trail(farm, tables):
    before = published(farm)
    held = farm.correct(changed(tables, "bond_prices", LATE, bid=90.0), reason="Notice", hold=True)
    assert farm.reject(held.run, reason="Vendor withdrew it").state == "rejected"
    assert farm.run().steps["computed"] == 0 and published(farm) == before
    trail = farm.audit(run=held.run)
    assert trail.query("action == 'reject'")["reason"].item() == "Vendor withdrew it"
    assert trail.query("action == 'propose'")["new"].item() == "90.0"


def test_an_overtaken_approval_is_refused_and_can_be_worked_out_again(farm, tables, fresh):
    other = changed(tables, "bond_prices", "id == 'B3' and date == '2024-03-05'", bid=90.0)
    without_held = fresh(tables)
    held = farm.correct(changed(tables, "bond_prices", LATE, bid=90.0), reason="One", hold=True)
    later = farm.correct(other, reason="Two")
    with pytest.raises(InputError, match=f"Overtaken by run {later.run}"):
        farm.approve(held.run, reason="Too late")
    assert published(farm) == without_held
    again = farm.resume(held.run)
    assert again.state == "held"
    farm.approve(again.run, reason="Agreed")
    assert published(farm) == fresh(tables)


def test_a_load_during_a_hold_is_kept_by_the_approval(tables, tmp_path, fresh):
    with farm_with(tmp_path / "farm", until(tables, "2024-05-15"), SOME) as farm:
        farm.run()
        original = {name: rows.copy() for name, rows in tables.items()}
        held = farm.correct(changed(tables, "bond_prices", LATE, bid=90.0), reason="Notice", hold=True)
        farm.load(original)
        farm.approve(held.run, reason="Agreed")
        assert farm.run().state == "published" and published(farm, SOME) == fresh(tables, SOME)
        assert farm.verify(held.run).state == "done"


def test_a_second_approver_must_be_someone_else(home, tables):
    (home / "settings.toml").write_text("second_approver = true")
    with Farm(home, inline=True, user="ann") as ann, Farm(home, user="bob") as bob:
        held = ann.correct(changed(tables, "bond_prices", LATE, bid=90.0), reason="Notice")
        assert held.state == "held"
        (home / "settings.toml").unlink()
        with Farm(home, user="ann") as again, pytest.raises(InputError, match="someone other than ann"):
            again.approve(held.run, reason="My own")
        assert bob.approve(held.run, reason="Checked").state == "published"
        assert bob.audit().query("action == 'approve'")["user"].item() == "bob"


def test_beyond_the_restatement_window_an_override_is_needed_and_recorded(farm, tables):
    farm.define(toml=definition("BONDS", "restatement_window_days = 10"))
    edge = changed(tables, "bond_prices", "id == 'B1' and date == '2024-06-04'", bid=90.0)
    assert farm.correct(edge, reason="Inside").state == "published"
    beyond = changed(tables, "bond_prices", "id == 'B1' and date == '2024-06-03'", bid=90.0)
    held = farm.correct(beyond, reason="Beyond")
    assert held.state == "held"
    with pytest.raises(InputError, match="window"):
        farm.approve(held.run, reason="Agreed")
    assert farm.approve(held.run, reason="Agreed", override="Committee minute 4").state == "published"
    old = changed(tables, "bond_prices", LATE, bid=90.0)
    assert farm.correct(old, reason="Old", override="Committee minute 5").state == "published"
    assert list(farm.audit().query("action == 'override'")["reason"]) == [
        "Committee minute 4",
        "Committee minute 5",
    ]
