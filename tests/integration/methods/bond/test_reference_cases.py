import pandas as pd
import pytest

from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.bond.market import findings, members

pytestmark = needs_shared

TOTAL_RETURN = "WABIG 15BIG GBNT GBNT5 WLCYS WLCS15 WABNZ WABGB WABEU GNTGB GNTG5"


@pytest.fixture(scope="module")
def family():
    return Calculation(read_folder(SHARED / "cases/bonds/data"))


def assert_levels(calculation, index, path):
    expected = pd.read_csv(path, parse_dates=["date"]).query("index == @index")
    levels = calculation.levels(index)
    assert list(levels.index) == list(expected["date"])
    assert levels.to_numpy() == pytest.approx(expected["unrounded"].to_numpy(), rel=1e-10)


def assert_members(calculation, index, path):
    expected = pd.read_csv(path).query("index == @index").groupby("date")["id"].agg(sorted).to_dict()
    assert members(calculation, index) == expected


@pytest.mark.parametrize("index", [f"SOL{name}" for name in TOTAL_RETURN.split()])
def test_the_family_gives_the_reference_levels(family, index):
    assert_levels(family, index, SHARED / "cases/bonds/expected_levels.csv.gz")
    assert "hold" not in set(findings(family, index)["severity"])


@pytest.mark.parametrize("index", [f"SOL{name}" for name in ("WABIG", "15BIG", "GBNT", "WLCS15")])
def test_the_selections_have_the_reference_members(family, index):
    assert_members(family, index, SHARED / "cases/bonds/expected_members.csv")


def test_real_bund_prices_give_the_reference_levels_and_members():
    case = SHARED / "real/bunds_2009"
    bunds = Calculation(read_folder(case / "data"), (case / "index.toml").read_text())
    assert_levels(bunds, "BUNDS", case / "expected_levels.csv")
    assert_members(bunds, "BUNDS", case / "expected_members.csv")
    assert findings(bunds, "BUNDS")["check"].tolist() == ["silent_market"] * 2
