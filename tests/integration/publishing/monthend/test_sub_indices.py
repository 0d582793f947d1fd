"""BONDS is selected on 18 April for 30 April. All its bonds are rated A, so SAFE has all and RISKY none."""

import pandas as pd
import pytest

from indexfarm import InputError
from tests.support import market

REBALANCED = "2024-04-30"
EVERY_BOND = [f"B{number}" for number in range(7)]


@pytest.fixture
def family(tables, tmp_path):
    with market.farm_with(tmp_path, market.until(tables, "2024-04-25"), ["BONDS"]) as farm:
        farm.define(toml='id = "SAFE"\nparent = "BONDS"\nrating.minimum = "A-"')
        farm.define(toml='id = "SAFE_EUR"\nparent = "SAFE"\neligible.currencies = ["EUR"]')
        farm.define(toml='id = "RISKY"\nparent = "BONDS"\nrating.maximum = "BBB+"\nwhen_empty = "hold_level"')
        assert farm.run().state == "published"
        yield farm


def rated(tables, rating):
    return {"bonds": tables["bonds"].query("id == 'B3'").assign(date="2024-04-10", rating_sp=rating)}


def proforma(farm, index):
    out = farm._config.home / "out" / f"{index} {len(farm.runs())}"
    farm.deliver(index, date="2024-04-25", out=out)
    return list(pd.read_csv(out / "proforma.csv").query("decision != 'drop'")["id"])


def held(farm, index):
    return list(farm.composition(index, REBALANCED)["id"])


def test_sub_indices_are_announced_with_their_parent_and_hold_what_was_announced(family, tables):
    with pytest.raises(InputError, match="Announce BONDS"):
        family.announce("SAFE", month="2024-04")
    (parent,) = family.announce("BONDS", month="2024-04")
    assert parent.sub_indices == ["SAFE", "SAFE_EUR", "RISKY"]
    announced = {"SAFE": EVERY_BOND, "SAFE_EUR": ["B1", "B3", "B5"], "RISKY": []}
    assert {index: proforma(family, index) for index in announced} == announced

    family.load(rated(tables, "BBB"), market.until(tables, REBALANCED))
    assert family.run().state == "published"
    assert {index: held(family, index) for index in announced} == announced
    found = family.checks().query("check == 'announcement'")
    # SAFE_EUR filters what SAFE holds, so its own selection is still as announced.
    assert set(zip(found["index"], found["id"], strict=True)) == {("SAFE", "B3"), ("RISKY", "B3")}


def test_an_amendment_takes_the_sub_indices_along(family, tables):
    family.announce("BONDS", month="2024-04")
    family.load(rated(tables, "BB"))
    family.announce("BONDS", month="2024-04", amend=True, reason="Downgraded")
    assert proforma(family, "SAFE_EUR") == ["B1", "B5"]
    family.load(market.until(tables, REBALANCED))
    family.run()
    assert (held(family, "SAFE_EUR"), held(family, "RISKY")) == (["B1", "B5"], [])
    assert "announcement" not in set(family.checks()["check"])
