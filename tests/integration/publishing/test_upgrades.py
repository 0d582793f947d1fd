"""A restatement after an upgrade names the rules that the release has corrected."""

import pandas as pd
from sqlmodel import update

from indexfarm import __version__
from indexfarm.models.runs import Run
from tests.support.market import farm_with


def corrected_rules(tables, home, software, keys=""):
    """Those named when a late default restates what that software has published."""
    with farm_with(home, tables, ["BONDS"]) as farm:
        farm.define(toml=f'id = "MINE"\nextends = "BONDS"\n{keys}')
        farm.run("MINE")
        with farm._workspace.database.exclusive() as session:
            session.exec(update(Run).values(software=software))
        farm.load({"bond_events": pd.DataFrame({"date": ["2024-04-29"], "id": "B3", "type": "default"})})
        held = farm.run("MINE")
    assert held.state == "held" and "software" in held.indices[0]["message"]
    return [cause["new"] for cause in held.restated[0]["causes"] if cause["change"] == "corrected rule"]


def test_the_rules_that_the_method_and_its_input_give_occasion_for_are_named(tables, tmp_path):
    named = " ".join(corrected_rules(tables, tmp_path, "0.1.0+00000000"))
    assert "defaults between the Selection Day and the Rebalance Day" in named
    assert "first_coupon_date" not in named and "free_float_shares" not in named
    assert "A cap" not in named


def test_the_rules_about_caps_are_named_for_an_index_that_has_one(tables, tmp_path):
    caps = 'weighting.caps = [{ by = "id", percent = 90 }]'
    assert "A cap by issuer" in " ".join(corrected_rules(tables, tmp_path, "0.3.0+00000000", caps))


def test_another_build_of_the_same_release_has_corrected_none(tables, tmp_path):
    assert corrected_rules(tables, tmp_path, f"{__version__}+00000000") == []
