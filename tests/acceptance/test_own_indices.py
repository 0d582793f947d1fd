"""The four examples of docs/how-to/own_indices.md, on the sample that the page names."""

import re
import shlex

import pandas as pd
import pytest

from indexfarm import Farm
from indexfarm.sample import write_sample
from tests.support.command import Command
from tests.support.manual import DOCS, blocks

pytestmark = pytest.mark.starts_from("own_workspace")

PAGE = DOCS / "how-to/own_indices.md"
PUBLISHED_TO = "2023-06-15"
BUCKET = "CORP_1-5_PRICE"
HEDGE = 'method = "hedge"\ncurrency = "CHF"\nstart_date = 2023-03-31'
EXAMPLES = ["CORPORATE", BUCKET, "SIXTY_FORTY", "CLIENT"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As the page's commands leave it, but for the last days."""
    folder = tmp_path_factory.mktemp("own")
    assert blocks(PAGE, "sh")[0][0] == "indexfarm sample made-up --years 1\nindexfarm load made-up\n"
    (folder / "own").mkdir()
    for number, (text, _) in enumerate(blocks(PAGE, "toml")):
        (folder / "own" / f"{number}.toml").write_text(text)
    with Farm(folder / "home", inline=True) as farm:
        farm.load(write_sample(folder / "made-up", years=1).folder)
        farm.define(folder / "own")
        assert farm.run(to=PUBLISHED_TO).state == "published"
    return folder


@pytest.fixture
def own_workspace(folder):
    return folder / "home"


def table(folder, name):
    return pd.read_csv(folder / "made-up" / f"{name}.csv", parse_dates=["date"])


def unrounded(farm, index):
    return farm.levels(index).set_index("date")["unrounded"]


def euros_per_unit(folder, days):
    """By currency. The sample quotes each against the dollar, one way or the other."""
    fx = table(folder, "fx")
    per_dollar = pd.concat(
        [
            fx[fx["base"] == "USD"].pivot(index="date", columns="quote", values="spot"),
            1 / fx[fx["quote"] == "USD"].pivot(index="date", columns="base", values="spot"),
        ],
        axis=1,
        sort=True,
    )
    per_dollar = per_dollar.assign(USD=1.0).ffill().reindex(days, method="ffill")
    return per_dollar.rdiv(per_dollar["EUR"], axis=0)


def chained(values, targets):
    """Buys each date's weights at its close, and holds them to the next."""
    levels = pd.Series(1000.0, values.index)
    for day, weights in targets.items():
        held = values.loc[day:, weights.index]
        levels[day:] = levels[day] * (held / held.iloc[0]) @ weights
    return levels


def test_the_pages_commands_run_on_workers(folder, farm, tmp_path):
    command = Command(tmp_path / "home")
    lines = blocks(PAGE, "sh")[1][0].splitlines()
    printed = [command(*shlex.split(line)[1:], cwd=folder).stdout for line in lines]
    assert re.search(r"CORPORATE .*\nSOLWR30 .*\nTotal ", printed[-1])
    assert set(farm.levels(*EXAMPLES, start="2023-06-30")["index"]) == set(EXAMPLES)


def test_the_corporate_index_has_no_tobacco_and_no_issuer_over_the_cap(folder, farm):
    screened = farm.screen("CORPORATE", "2023-05").decisions
    tobacco = table(folder, "attributes").query("value == 'Tobacco'")["id"]
    barred = screened[screened["issuer"].isin(tobacco)]
    assert len(barred) and barred["reasons"].str.contains("The sector is Tobacco").all()
    assert screened.groupby("issuer")["weight"].sum().max() == pytest.approx(0.02, abs=1e-12)


def test_the_sixty_forty_against_its_components_levels(folder, farm):
    days = pd.bdate_range("2023-01-31", PUBLISHED_TO)
    values = pd.DataFrame(
        {id: unrounded(farm, id).reindex(days, method="ffill") for id in ("SOLWR30", "CORPORATE")}
    )
    values["CORPORATE"] *= euros_per_unit(folder, days)["USD"]
    month_ends = pd.date_range(days[0], days[-1], freq="BME")
    expected = chained(values, dict.fromkeys(month_ends, pd.Series({"SOLWR30": 0.6, "CORPORATE": 0.4})))
    assert unrounded(farm, "SIXTY_FORTY").tolist() == pytest.approx(expected.tolist(), rel=1e-12)


def test_the_clients_index_against_its_shares_prices(folder, farm):
    days = pd.bdate_range("2023-01-31", PUBLISHED_TO)
    closes = table(folder, "equity_prices").pivot(index="date", columns="id", values="close").loc[days]
    currencies = table(folder, "equities").groupby("id")["currency"].last()
    rates = euros_per_unit(folder, days)
    weights = table(folder, "weights").query("date <= @days[-1]")
    targets = {max(day, days[0]): rows.set_index("id")["weight"] for day, rows in weights.groupby("date")}
    held = sorted({id for of_day in targets.values() for id in of_day.index})
    actions = table(folder, "corporate_actions").query("id in @held and @days[0] < date <= @days[-1]")
    assert len(targets) > 1 and set(actions["type"]) == {"dividend"}
    values = closes[held] * rates[currencies[held]].to_numpy()
    assert unrounded(farm, "CLIENT").tolist() == pytest.approx(chained(values, targets).tolist(), rel=1e-12)


def test_each_is_hedged_explained_corrected_announced_and_delivered(folder, farm, tmp_path):
    for id in EXAMPLES:
        farm.define(toml=f'id = "{id}_H"\nunderlying = "{id}"\n{HEDGE}')
    assert farm.run(to=PUBLISHED_TO).state == "published"
    for id in EXAMPLES:
        explained = farm.explain(id, "2023-06-01")
        assert explained.contributions["contribution"].sum() == pytest.approx(explained.day_return, abs=1e-12)
        hedged = unrounded(farm, f"{id}_H")
        parts = farm.attribution(f"{id}_H", "2023-04-12", PUBLISHED_TO).set_index("group")
        assert parts["total"].sum() == pytest.approx(hedged.iloc[-1] / hedged["2023-04-12"] - 1, abs=1e-12)
        assert abs(parts["currency"].sum()) < abs(parts.loc["all", "currency"]) / 2

    issuer = farm.composition(BUCKET, "2023-05-31").sort_values("weight")["issuer"].iloc[-1]
    sector = pd.DataFrame([{"date": "2023-05-02", "id": issuer, "name": "sector", "value": "Tobacco"}])
    weights = table(folder, "weights").query("date <= @PUBLISHED_TO").tail(8)
    weights["weight"] = weights["weight"].to_numpy()[::-1]
    corrected = farm.correct(
        {"attributes": sector, "weights": weights}, reason="Late data", override="A test"
    )
    assert corrected.state == "published"
    causes = {
        impact["index"]: {cause["table"] for cause in impact["causes"]} for impact in corrected.restated
    }
    assert causes.keys() >= {*EXAMPLES, *(f"{id}_H" for id in EXAMPLES)}
    assert (causes["CORPORATE"], causes["CLIENT"]) == ({"attributes"}, {"weights"})

    announced = farm.announce("CORPORATE", "SIXTY_FORTY", "CLIENT", month="2023-06")
    assert farm.run().state == "published"
    for screening in announced:
        members = screening.decisions.query("decision in ['add', 'keep']")["id"]
        assert set(farm.composition(screening.index, screening.rebalance_day)["id"]) == set(members)

    farm.deliver(*EXAMPLES, date="2023-06-30", out=tmp_path / "out")
    opening = pd.read_csv(tmp_path / "out" / "open.csv")
    assert opening.groupby("index")["weight"].sum().to_dict() == pytest.approx(dict.fromkeys(EXAMPLES, 1))
