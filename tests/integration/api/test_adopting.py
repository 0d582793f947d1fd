"""An index that is adopted from its own levels and holdings goes on as the original does."""

import pandas as pd
import pytest

from indexfarm import InputError
from tests.support import market

pytestmark = pytest.mark.starts_from("empty_workspace")

BASKET = """id = "MIX"
method = "basket"
currency = "EUR"
calendar = ["HOUSE"]
start_date = 2024-02-29
fee = 1
components = { FUND_A.weight = 60, FUTURE = { weight = 40, currency = "USD" } }
"""
DEFINITIONS = {id: market.definition(id) for id in market.INDICES} | {"MIX": BASKET}
WITH_HOLDINGS = {"MIX": "series", "BONDS": "bond_prices", "SHARES": "equity_prices"}
DAY = "2024-04-17"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    with market.farm_with(tmp_path_factory.mktemp("original"), market.market(), market.INDICES) as farm:
        farm.define(toml=BASKET)
        assert farm.run().state == "published"
        yield farm


@pytest.fixture
def handed_over(original, tmp_path):
    """The files that the former agent sends."""

    def write(index, day=DAY):
        original.deliver(index, date=day, out=tmp_path / "files")
        original.levels(index, end=day).to_csv(tmp_path / "levels.csv", index=False)
        return {
            "levels": tmp_path / "levels.csv",
            "holdings": tmp_path / "files" / "open.csv",
            "reason": "Takeover",
        }

    return write


def prepare(farm, index, tables, first_price=""):
    if index in WITH_HOLDINGS:
        prices = tables[WITH_HOLDINGS[index]]
        tables[WITH_HOLDINGS[index]] = prices[prices["date"] >= first_price]
    farm.load(tables)
    farm.define(toml=DEFINITIONS[index])


def assert_equal_levels(farm, original, index):
    ours, theirs = farm.levels(index), original.levels(index)
    assert ours["date"].equals(theirs["date"])
    assert ours["unrounded"].tolist() == pytest.approx(theirs["unrounded"].tolist(), rel=1e-11)


@pytest.mark.parametrize("index", [id for id in DEFINITIONS if id != "HEDGED"])
def test_an_index_adopted_in_mid_month_equals_the_original(farm, original, handed_over, tables, index):
    prepare(farm, index, tables, first_price=DAY)
    assert farm.adopt(index, **handed_over(index)).state == "published"
    assert farm.levels(index)["unrounded"].equals(original.levels(index, end=DAY)["unrounded"])
    for day in ("2024-04-18", "2024-05-06", "2024-05-07", None):
        assert farm.run(index, to=day).state == "published"
    assert_equal_levels(farm, original, index)
    levels = farm.levels(index)
    assert (levels["origin"] == "adopted").equals(levels["date"] <= DAY)
    assert farm.verify(all=True).state == "done"
    for day in ("2024-03-20", DAY, "2024-04-18"):
        explained = farm.explain(index, day)
        assert explained.contributions["contribution"].sum() == pytest.approx(explained.day_return, abs=1e-13)
        assert "forward-only catch-up" not in set(explained.contributions["id"])


@pytest.fixture
def mix(farm, tables):
    prepare(farm, "MIX", tables, first_price=DAY)
    return farm


def test_the_level_follows_the_value_of_the_holdings_at_our_own_prices(mix, tables):
    levels = pd.DataFrame({"date": ["2024-04-16", DAY], "level": [201.5, 200.0]})
    holdings = pd.DataFrame({"id": ["FUND_A", "FUND_B"], "units": [3.0, 8.0]})
    mix.define(toml=BASKET.replace("fee = 1", ""))
    mix.adopt("MIX", levels=levels, holdings=holdings, reason="Takeover")
    mix.run(to="2024-04-25")
    values = (
        tables["series"].pivot(index="date", columns="id", values="value").eval("3 * FUND_A + 8 * FUND_B")
    )
    expected = 200 * values[DAY:"2024-04-25"] / values[DAY]
    assert mix.levels("MIX")["unrounded"].tolist() == pytest.approx([201.5, *expected], rel=1e-13)
    parts = mix.attribution("MIX", start="2024-04-16", end="2024-04-25").set_index("group")["total"]
    assert parts.sum() == pytest.approx(expected.iloc[-1] / 201.5 - 1) and "adopted levels" in parts


def test_a_dry_run_values_the_holdings_and_stores_nothing(mix, original, handed_over):
    result = mix.adopt("MIX", **handed_over("MIX"), dry_run=True)
    weights = original.composition("MIX", DAY).set_index("id")["weight"].to_dict()
    assert result.state == "previewed" and {
        row["id"]: row["weight"] for row in result.holdings
    } == pytest.approx(weights)
    assert mix.data("adopted_levels").empty and mix.levels("MIX").empty


def test_what_is_built_on_an_adopted_index_takes_its_history(mix, original, handed_over):
    mix.adopt("MIX", **handed_over("MIX"))
    mix.define(toml=BASKET.split("fee")[0].replace("MIX", "ON_TOP") + "components.MIX.weight = 100")
    mix.run()
    assert mix.levels("ON_TOP")["unrounded"].tolist() == pytest.approx(
        original.levels("MIX")["unrounded"].tolist()
    )


def test_a_wrong_file_is_replaced_by_a_correction_and_no_price_restates_an_adopted_level(
    mix, original, handed_over, tables
):
    files = handed_over("MIX")
    wrong = pd.read_csv(files["holdings"]).assign(units=lambda rows: rows["units"] * [2, 1, 1])
    mix.adopt("MIX", **files | {"holdings": wrong})
    mix.run()
    with pytest.raises(InputError, match="MIX is adopted already"):
        mix.adopt("MIX", **files)
    assert mix.adopt("MIX", **files, replace=True).restated[0]["first"] == "2024-04-18"
    assert_equal_levels(mix, original, "MIX")
    fix = market.changed(tables, "series", f"id == 'FUND_A' and date == '{DAY}'", value=100.0)
    assert mix.correct(fix, reason="Notice").restated[0]["first"] == "2024-04-18"


LEVELS = "date,level\n2024-04-15,99\n2024-04-16,101\n2024-04-17,100\n"


@pytest.mark.parametrize(
    ("levels", "holdings", "cause"),
    [
        (
            LEVELS + "2024-04-16,102\n",
            None,
            "levels.csv, row 5: it has the same date as row 3, and another level",
        ),
        (LEVELS.replace("04-15", "04-02"), None, "row 3: there is a gap between 2024-04-02 and 2024-04-16"),
        (LEVELS.replace("101", ""), None, "row 3, .*the cell has no value"),
        (LEVELS + "2024-04-20,100\n", None, "row 5: the last day, 2024-04-20, is no business day"),
        (LEVELS, "id,weight\nFUND_A,0.6\nFUND_B,0.3\n", "holdings.csv: the weights add up to 0.9, not 1"),
        (
            LEVELS,
            "id,units\nFUND_A,1\nFUND_X,2\n",
            r"Unpriced, with no row in series by 2024-04-17: FUND_X \(row 3\)",
        ),
        (LEVELS, "id,face\nFUND_A,1\n", "need units or weight"),
        (
            LEVELS,
            "date,id,units\n2024-04-16,FUND_A,1\n",
            "row 2: it is of 2024-04-16, but the levels end on 2024-04-17",
        ),
        ("date,level\n2024-03-18,100\n", None, "MIX cannot go on from 2024-03-18"),
    ],
)
def test_bad_input_is_named_and_nothing_is_stored(mix, file, levels, holdings, cause):
    with pytest.raises(InputError, match=cause):
        mix.adopt(
            "MIX",
            levels=file("levels.csv", levels),
            holdings=holdings and file("holdings.csv", holdings),
            reason="x",
        )
    assert mix.data("adopted_levels").empty and mix.runs().empty


def test_an_index_that_has_published_cannot_be_adopted(original, handed_over):
    with pytest.raises(InputError, match="MIX has published levels of its own, up to 2024-06-14"):
        original.adopt("MIX", **handed_over("MIX"))
