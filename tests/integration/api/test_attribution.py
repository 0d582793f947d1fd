"""Attribution of what is published. The parts themselves are tested with each method."""

import io

import pandas as pd
import pytest

from indexfarm import InputError
from tests.support import market
from tests.support.command import Command

COMMON = 'currency = "USD"\ncalendar = ["HOUSE"]\nstart_date = 2024-02-29\n'
OWN = (
    f'id = "BLEND"\nmethod = "basket"\n{COMMON}fee = 1\n'
    "components = { SHARES = 50, CALM = 30, FUND_B = 20 }",
    f'id = "SAFE"\nmethod = "hedge"\n{COMMON}underlying = "BLEND"',
)
SPAN = ("2024-03-07", "2024-05-19")


def published_return(farm, index, start=SPAN[0], end=SPAN[1]):
    levels = farm.levels(index).set_index("date")["unrounded"]
    return pytest.approx(levels[:end].iloc[-1] / levels[start] - 1, abs=1e-12)


def test_the_parts_add_up_through_a_hedge_on_a_basket_of_indices(farm):
    for text in OWN:
        farm.define(toml=text)
    assert farm.run("SAFE").state == "published"
    for index in ("SHARES", "OUTSIDE_HEDGED", "BLEND", "SAFE"):
        for by in (None, "id", "currency"):
            assert farm.attribution(index, *SPAN, by=by)["total"].sum() == published_return(farm, index)
    groups = farm.attribution("SAFE", *SPAN, by="Country")["group"].tolist()
    assert groups == ["(EUR into USD)", "(none)", "DE", "US", "fee", "hedge"]
    assert farm.attribution("SAFE", *SPAN)["group"].tolist() == ["all", "fee", "hedge"]
    with pytest.raises(InputError, match="Did you mean 'country'"):
        farm.attribution("SAFE", *SPAN, by="contry")


def test_a_forward_only_correction_is_a_part_of_its_own(tmp_path, tables):
    with market.farm_with(tmp_path, tables, ["SHARES"]) as farm:
        farm.run(to="2024-04-15")
        wrong = market.changed(tables, "equity_prices", "id == 'S0' and date == '2024-03-07'", close=54.0)
        farm.correct(wrong, reason="A late print", forward_only=True)
        farm.run()
        parts = farm.attribution("SHARES", *SPAN).set_index("group")
        assert parts.loc["forward-only catch-up", "total"] > 0.01
        assert parts["total"].sum() == published_return(farm, "SHARES")


def test_what_cannot_be_split_says_why(farm):
    with pytest.raises(InputError, match="risk_control method, which has no attribution"):
        farm.attribution("CALM", *SPAN)
    with pytest.raises(InputError, match="after its end"):
        farm.attribution("SHARES", *reversed(SPAN))
    with pytest.raises(InputError, match="it starts later"):
        farm.attribution("SHARES", "2024-01-05", SPAN[1])
    assert farm.attribution("SHARES", SPAN[0], SPAN[0]).empty


def test_the_command_and_the_report_show_it(farm, home, tmp_path):
    command = Command(home)
    asked = ("attribution", "SHARES", "--from", SPAN[0], "--to", SPAN[1], "--by", "currency")
    parts = pd.read_csv(io.StringIO(command(*asked, "--format", "csv").stdout))
    assert list(parts) == ["group", "price", "income", "currency", "total", "inflation"]
    assert parts["total"].sum() == published_return(farm, "SHARES")
    assert command(*asked).stdout.splitlines()[-1].endswith(f"{parts['total'].sum():.4%}")
    assert "<h3>Attribution" in farm.report("SHARES", out=tmp_path / "page.html").read_text()
