import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.sample import write_bonds
from tests.support.market import DAYS, OUTSIDER, changed, definition, farm_with, published, until


def impacts(result):
    return {impact["index"]: impact for impact in result.restated}


def computed(result, action):
    return result.steps["by_action"][action]["computed"]


def wrong_price(tables, day="2024-04-09"):
    return changed(tables, "bond_prices", f"id == 'B1' and date == '{day}'", bid=90.0)


def test_a_corrected_price_restates_its_day_with_the_move_and_the_cause(farm, tables, fresh):
    old_bid = tables["bond_prices"].query("id == 'B1' and date == '2024-04-09'")["bid"].item()
    old = farm.levels("BONDS", start="2024-04-09", end="2024-04-09")["level"].item()
    result = farm.correct(wrong_price(tables), reason="Vendor notice")
    new = farm.levels("BONDS", start="2024-04-09", end="2024-04-09")["level"].item()
    impact = impacts(result)["BONDS"]
    assert result.state == "published" and set(impacts(result)) == {"BONDS", "HEDGED"}
    assert (impact["days"], impact["first"], impact["last"]) == (1, "2024-04-09", "2024-04-09")
    assert impact["max_bp"] == pytest.approx((1 - new / old) * 1e4, abs=1e-3)
    assert (impact["levels"][0]["old"], impact["levels"][0]["new"]) == (old, new)
    for found in impacts(result).values():
        (cause,) = found["causes"]
        assert (cause["key"], cause["old"], cause["new"]) == ("2024-04-09 B1", {"bid": old_bid}, {"bid": 90})
    assert (computed(result, "bond.value"), computed(result, "bond.screen")) == (1, 0)
    assert published(farm) == fresh(tables)


def test_a_price_of_a_bond_in_no_index_restates_nothing_and_is_no_cause(farm, tables):
    before = published(farm)
    result = farm.correct(changed(tables, "bond_prices", f"id == '{OUTSIDER}'", bid=50.0), reason="Typo")
    assert result.restated == [] and computed(result, "bond.link") == 0 and published(farm) == before
    both = changed(tables, "bond_prices", f"id in ('B1', '{OUTSIDER}') and date == '2024-04-09'", bid=91.0)
    causes = impacts(farm.correct(both, reason="Typo"))["BONDS"]["causes"]
    assert [cause["key"] for cause in causes] == ["2024-04-09 B1"]


def test_an_fx_correction_revalues_no_bond(farm, tables, fresh):
    result = farm.correct(
        changed(tables, "fx", "quote == 'USD' and date == '2024-03-29'", spot=1.2), reason="Fixing"
    )
    assert computed(result, "bond.value") == computed(result, "bond.screen") == 0
    assert "BONDS" in impacts(result) and "CALM" not in impacts(result)
    assert published(farm) == fresh(tables)


def test_a_rating_changes_a_selection_later_memberships_and_the_hedged_index(farm, tables, fresh):
    # Back at A in April, B0 is too short to enter again.
    b0 = tables["bonds"].query("id == 'B0'")
    late = pd.concat([b0.assign(date="2024-03-05", rating_sp="BB"), b0.assign(date="2024-04-05")])
    result = farm.correct({"bonds": late}, reason="Missed downgrade")
    impact = impacts(result)["BONDS"]
    assert [change["date"] for change in impact["members"]] == ["2024-03-29", "2024-04-30", "2024-05-31"]
    assert (impact["members_lost"], impact["members_gained"]) == (["B0"], [])
    assert "2024-03-05 B0" in [cause["key"] for cause in impacts(result)["HEDGED"]["causes"]]
    assert published(farm) == fresh(tables | {"bonds": pd.concat([tables["bonds"], late])})


def test_a_withdrawn_row_needs_only_its_key(farm, tables, fresh):
    key = pd.DataFrame([{"date": "2024-04-10", "id": "B2", "type": "paydown", "withdrawn": True}])
    assert (
        impacts(farm.correct({"bond_events": key}, reason="Never paid"))["BONDS"]["causes"][0]["change"]
        == "withdrawn"
    )
    assert farm.data("bond_events").empty
    assert published(farm) == fresh(tables | {"bond_events": tables["bond_events"][:0]})


def test_a_new_holiday_takes_its_level_back(farm, tables, fresh):
    holiday = pd.DataFrame([{"date": "2024-04-09", "calendar": "HOUSE"}])
    impact = impacts(farm.correct({"holidays": holiday}, reason="Day of mourning"))["BONDS"]
    assert impact["levels"][0]["date"] == "2024-04-09" and impact["levels"][0]["new"] is None
    assert impact["causes"][0]["table"] == "holidays"
    assert published(farm) == fresh(tables | {"holidays": pd.concat([tables["holidays"], holiday])})


def test_a_definition_is_corrected_like_data(farm, tmp_path):
    before = farm.levels("CALM")
    (path := tmp_path / "calm.toml").write_text(definition("CALM", "base_level = 2000"))
    result = farm.correct(path, reason="Wrong base")
    assert result.state == "published" and set(impacts(result)) == {"CALM"}
    assert impacts(result)["CALM"]["causes"][0]["new"] == {"base_level": 2000}
    assert list(farm.levels("CALM")["unrounded"]) == pytest.approx(list(2 * before["unrounded"]), rel=1e-13)


def test_a_dry_run_shows_the_impact_and_leaves_nothing_for_a_later_run(farm, tables):
    before, data, runs = published(farm), farm.data("bond_prices"), farm.runs()
    preview = farm.correct(wrong_price(tables), reason="Look first", dry_run=True)
    assert preview.state == "previewed" and published(farm) == before
    assert farm.data("bond_prices").equals(data) and farm.runs().equals(runs)
    assert farm.run().steps["computed"] == 0
    real = farm.correct(wrong_price(tables), reason="For real")
    assert real.restated == preview.restated != [] and real.steps == preview.steps


def test_a_change_too_small_to_show_is_a_new_version_but_no_restatement(farm, tables):
    row = "id == 'B1' and date == '2024-04-09'"
    bid = tables["bond_prices"].query(row)["bid"].item()
    result = farm.correct(
        changed(tables, "bond_prices", row, bid=bid + 1e-8), reason="More digits", hold=True
    )
    old, new = farm.levels("BONDS", as_of=1), farm.levels("BONDS")
    assert (result.state, result.restated) == ("published", [])
    assert old["level"].equals(new["level"]) and (old["unrounded"] != new["unrounded"]).sum() == 1


def test_a_correction_that_fails_an_index_is_not_applied_to_any(farm, tables):
    before, data = published(farm), farm.data("fx")
    dollars = tables["fx"].query("quote == 'USD'").assign(withdrawn=True)
    result = farm.correct(
        {"fx": dollars}, changed(tables, "series", "id == 'FUND_B'", value=7.0), reason="Oops"
    )
    assert result.state == "failed" and result.restated == []
    assert published(farm) == before and farm.data("fx").equals(data)
    assert farm.run().steps["computed"] == 0


def test_a_correction_publishes_no_new_day(tables, tmp_path):
    with farm_with(tmp_path, tables, ["BONDS"]) as farm:
        farm.run(to="2024-04-15")
        farm.correct(wrong_price(tables), reason="Vendor notice")
        assert farm.levels("BONDS")["date"].max() == pd.Timestamp("2024-04-15")


def test_forward_only_leaves_published_levels_and_is_right_from_the_next_day(tables, tmp_path):
    with farm_with(tmp_path / "farm", until(tables, "2024-05-15"), ["BONDS", "HEDGED"]) as farm:
        farm.run()
        before = farm.levels()
        fix = changed(tables, "bond_events", "id == 'B2'", value=60.0)
        result = farm.correct(fix, reason="Too old to restate", forward_only=True)
        assert (result.state, result.restated) == ("published", []) and result.not_restated
        farm.load(tables)
        later = farm.run()
        assert (later.state, later.restated) == ("published", [])
        assert farm.levels(end="2024-05-15").equals(before)
        with farm_with(tmp_path / "fresh", tables, ["BONDS", "HEDGED"]) as right:
            right.run()
            assert farm.levels(start="2024-05-16").equals(right.levels(start="2024-05-16"))
            assert not farm.levels(end="2024-05-15").equals(right.levels(end="2024-05-15"))
        last_left = before.query("index == 'BONDS'")["unrounded"].iloc[-2:].to_numpy()
        assert farm.explain("BONDS", "2024-05-15").day_return == last_left[1] / last_left[0] - 1
        assert farm.verify().state == "done"


def test_every_earlier_version_reads_the_same_by_run_and_by_time(farm, tables):
    first, when = published(farm), farm.status(1).finished
    second = farm.correct(wrong_price(tables), reason="One")
    after_second = published(farm)
    farm.correct(wrong_price(tables, DAYS[-1]), reason="Two")
    assert published(farm, as_of=1) == published(farm, as_of=when) == first != after_second
    assert published(farm, as_of=second.run) == after_second != published(farm)
    assert farm.levels("BONDS", as_of="2001-01-01").empty
    with pytest.raises(InputError, match="neither"):
        farm.levels("BONDS", as_of="yesterday")


def test_the_audit_trail_says_who_when_why_and_the_old_and_new_values(farm, tables):
    result = farm.correct(wrong_price(tables), reason="Vendor notice 17")
    trail = farm.audit(run=result.run, index="BONDS")
    assert set(trail["user"]) == {"ann"} and set(trail["reason"]) == {"Vendor notice 17"}
    assert trail.query("field == 'bid'")[["key", "new"]].to_numpy().tolist() == [["2024-04-09 B1", "90.0"]]
    (level,), (move,) = trail.query("field == 'level'").to_dict("records"), impacts(result)["BONDS"]["levels"]
    assert (float(level["old"]), float(level["new"]), level["software"]) == (
        move["old"],
        move["new"],
        result.software,
    )
    assert '"start_date": "2024-02-29"' in trail.query("field == 'definition'")["new"].item()
    assert result.started < level["time"] <= result.finished
    assert farm.audit().query("action == 'load'")["new"].str.fullmatch("[0-9a-f]{64}").all()


@pytest.mark.long
def test_a_price_corrected_in_ten_years_of_the_family_revalues_one_year(tmp_path):
    with Farm(tmp_path / "home", inline=True) as farm:
        farm.load(write_bonds(tmp_path / "data", bonds=40, years=10).folder)
        assert len(farm.run().indices) == 17
        largest = farm.composition("SOLWABIG", "2027-05-28").nlargest(1, "weight")["id"].item()
        wrong = farm.data("bond_prices", id=largest, start="2027-06-15", end="2027-06-15")
        result = farm.correct(wrong.assign(bid=wrong["bid"] - 10), table="bond_prices", reason="A typo")
    valued = result.steps["by_action"]["bond.value"]
    assert 0 < valued["computed"] <= valued["reused"] / 9
    (impact,) = (impact for impact in result.restated if impact["index"] == "SOLWABIG")
    assert (impact["first"], impact["last"]) == ("2027-06-15", "2027-06-15")
