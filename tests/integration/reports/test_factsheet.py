"""A report as of a past day, by fields, under the administrator's name."""

import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.api.report.page import Asked, gather
from tests.support import equities, market

DAY = "2024-04-17"
GREEN = ["B1", "B4"]


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    labels = pd.DataFrame({"date": "2024-01-02", "id": GREEN, "name": "label", "value": "<i>green</i>"})
    later = labels.assign(date="2024-05-02", value="brown")
    home = tmp_path_factory.mktemp("factsheet")
    with market.farm_with(home, market.market(), ["BONDS"]) as opened:
        opened.load({"attributes": pd.concat([labels, later])})
        assert opened.run("BONDS").state == "published"
        yield opened


def test_it_is_as_of_its_day_throughout(farm, tmp_path):
    day = pd.Timestamp(DAY)
    (index,) = gather(farm._workspace, Asked(["BONDS"], day=day.date(), by=["label"])).indices
    assert index.levels.index[-1] == index.daily.index[-1] == day
    assert index.attribution.end == day.date() and index.rebalance.rebalance_day.month == 3
    weights = farm.composition("BONDS", DAY).set_index("id")["weight"]
    assert index.holdings.set_index("id")["weight"].to_dict() == weights.to_dict()
    green = index.groups["label"].set_index("group").loc["<i>green</i>"]
    yields = farm.bonds(DAY).set_index("id")["yield"]
    average = (weights * yields)[GREEN].sum() / weights[GREEN].sum()
    farm.deliver("BONDS", date=DAY, out=tmp_path)
    values = pd.read_csv(tmp_path / "open.csv", index_col="id").eval("face * (price + accrued) * fx")
    share = values[GREEN].sum() / values.sum()
    assert green[["weight", "count", "yield"]].tolist() == pytest.approx([share, 2, average])
    assert index.groups["label"].equals(farm.analytics("BONDS", date=DAY, by="label"))
    (of_april,) = gather(farm._workspace, Asked(["BONDS"], month=day.date().replace(day=1))).indices
    assert str(of_april.levels.index[-1].date()) == "2024-04-30"


def test_shares_are_grouped_by_their_terms_with_their_weights_alone(tmp_path):
    shares = [equities.share(id, country=id[:2]) for id in ("DE1", "DE2", "FR1")]
    closes = [row for share in shares for row in equities.closes(share["id"])]
    with Farm(tmp_path, inline=True) as own:
        own.load({"equities": pd.DataFrame(shares), "equity_prices": pd.DataFrame(closes)})
        own.define(toml=equities.definition())
        own.run()
        groups = own.analytics("E", date="2024-02-14", by="country")
        assert groups.round(9).values.tolist() == [["DE", 0.666666667, 2], ["FR", 0.333333333, 1]]
        assert "By country" in own.report("E", by=["country"], out=tmp_path / "a.html").read_text()


def test_it_bears_the_administrators_words_and_no_others(farm, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_ADMINISTRATOR", "Made-up <Indices> Ltd")
    monkeypatch.setenv("INDEXFARM_DISCLAIMER", "For licensees only.")
    with Farm(farm._config.home) as own:
        page = own.report("BONDS", date=DAY, by=["currency", "label"], out=tmp_path / "a.html").read_text()
    text = page[page.index("<body>") : page.index("</footer>")]
    assert "Made-up &lt;Indices&gt; Ltd" in text and "For licensees only." in text
    assert "By currency" in text and "&lt;i&gt;green" in text
    assert "not official" not in text and "May 2024" not in text


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"date": "2024-01-15"}, "starts later"),
        ({"date": "2024-07-01"}, "published up to 2024-06-14"),
        ({"date": DAY, "by": ["lable"]}, "Did you mean 'label'"),
        ({"date": DAY, "month": "2024-05"}, "only one"),
    ],
)
def test_mistakes_write_nothing(farm, tmp_path, asked, words):
    with pytest.raises(InputError, match=words):
        farm.report("BONDS", **asked, out=tmp_path / "a.html")
    assert list(tmp_path.iterdir()) == []
