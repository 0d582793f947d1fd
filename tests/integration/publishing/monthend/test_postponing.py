"""April's rebalance is due on the 30th, and 1 May is a holiday. SHARES is selected on 25 April."""

import pandas as pd
import pytest

from indexfarm import InputError
from tests.support import market


def postponed(index, *days):
    return {"decisions": pd.DataFrame({"date": days, "index": index, "type": "postpone", "reason": "Shut"})}


def holiday(day, **more):
    return {"holidays": pd.DataFrame([{"date": day, "calendar": "HOUSE", **more}])}


def rebalance_days(farm, index):
    return list(farm.composition(index)["date"].astype(str).unique())


@pytest.mark.parametrize("index", ["SHARES", "BONDS"])
def test_a_postponed_rebalance_takes_its_announcement_along_and_restates_nothing(index, tables, tmp_path):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-29"), [index]) as farm:
        farm.run()
        (announced,) = farm.announce(index, month="2024-04")
        farm.load(postponed(index, "2024-04-30"))
        for day in ("2024-04-30", "2024-05-02", "2024-05-03"):
            farm.load(market.until(tables, day))
            result = farm.run()
            assert (result.state, result.restated) == ("published", [])
        assert rebalance_days(farm, index)[-2:] == ["2024-03-29", "2024-05-02"]
        members = announced.decisions.query("weight > 0")["id"]
        assert list(farm.composition(index, "2024-05-02")["id"]) == list(members)
        assert farm.verify().state == "done"


def test_a_postponed_selection_reads_the_next_day_and_an_idle_decision_warns(tables, tmp_path):
    with market.farm_with(
        tmp_path, market.until(tables, "2024-04-30"), ["SHARES", "HEDGED", "BONDS"]
    ) as farm:
        farm.load(postponed("SHARES", "2024-04-23", "2024-04-25"), postponed("HEDGED", "2024-04-30"))
        result = farm.run()
        found = farm.screen("SHARES", "2024-04")
        assert (str(found.selection_day), str(found.rebalance_day)) == ("2024-04-26", "2024-04-30")
        (idle,) = farm.checks("SHARES").query("check == 'idle_decision'")["message"]
        assert "2024-04-23 moves no selection or rebalance" in idle
        (failed,) = (row for row in result.indices if row["state"] == "failed")
        assert "the hedge method cannot postpone" in failed["message"]


def test_a_holiday_that_moves_a_rebalance_onto_a_published_day_is_not_taken_forward_only(tables, tmp_path):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-29"), ["SHARES"]) as farm:
        farm.run()
        refused = farm.correct(holiday("2024-04-30"), reason="Shut", forward_only=True)
        assert refused.state == "failed" and "back to 2024-04-29" in refused.indices[0]["message"]
        farm.load(holiday("2024-04-30"))
        held = farm.run()
        with pytest.raises(InputError, match="add a `postpone` decision for 2024-04-29"):
            farm.approve(held.run, reason="Leave it", forward_only=True)
        farm.load(postponed("SHARES", "2024-04-29"), market.until(tables, "2024-05-03"))
        result = farm.run()
        assert (result.state, result.restated) == ("published", [])
        assert rebalance_days(farm, "SHARES")[-1] == "2024-05-02"


def test_a_published_rebalance_is_not_undone_by_a_reopened_day_forward_only(tables, tmp_path):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-29"), ["SHARES"]) as farm:
        farm.load(holiday("2024-04-30"))
        farm.run()
        result = farm.correct(holiday("2024-04-30", open=True), reason="Open after all", forward_only=True)
        assert result.state == "failed" and "from 2024-04-29 to 2024-04-30" in result.indices[0]["message"]
