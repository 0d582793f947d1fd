"""Another agent's levels are worked out here from its constituents, with one mistake of each kind."""

import shutil

import pandas as pd
import pytest

from indexfarm import Farm, InputError

DAYS = list(pd.bdate_range("2024-04-02", "2024-04-12").strftime("%Y-%m-%d"))
DAY = "2024-04-08"


@pytest.fixture(scope="module")
def agent(published_market, tmp_path_factory):
    """An index's closing constituents, as an agent with the same data would send them."""
    folder = tmp_path_factory.mktemp("agent")
    home = shutil.copytree(published_market, folder / "home")
    with Farm(home, inline=True) as farm:

        def constituents(index, days=DAYS):
            closes = []
            for day in days:
                farm.deliver(index, date=day, out=folder / "files")
                closes.append(pd.read_csv(folder / "files" / "close.csv"))
            return pd.concat(closes, ignore_index=True)

        yield farm, constituents


def levels_of(rows):
    values = rows.eval("fx * (face * (price + accrued) / 100 + cash)").groupby(rows["date"]).sum()
    return (100 * values / values.iloc[0]).rename("level").reset_index()


@pytest.mark.parametrize(
    ("cause", "where"),
    [
        ("price", f"id == 'B2' and date == '{DAY}'"),
        ("accrued", f"id == 'B2' and date >= '{DAY}'"),
        ("fx", f"id == 'B2' and date == '{DAY}'"),
        ("cash", "id == 'B2' and date >= '2024-04-10'"),
        ("face", "id == 'B1'"),
        ("member", "id == 'B1'"),
    ],
)
def test_a_mistake_is_put_down_to_its_security_and_cause_and_the_parts_add_up(agent, cause, where):
    farm, constituents = agent
    rows = constituents("BONDS")[["date", "id", "face", "price", "accrued", "cash", "fx"]]
    if cause == "member":
        rows = rows[~rows.eval(where)]
    else:
        rows.loc[rows.eval(where), cause] *= 1.05
    in_millions = rows.assign(face=rows["face"] / 1e6, cash=rows["cash"] / 1e6)
    found = farm.reconcile("BONDS", levels_of(rows), constituents=in_millions)
    parts = found.constituents
    assert not found.agrees and set(zip(parts["id"], parts["cause"], strict=True)) == {(where[7:9], cause)}
    by_day = parts.groupby("date")["bp"].sum().reindex(found.days["date"], fill_value=0)
    assert by_day.tolist() == pytest.approx(found.days["gap_bp"].tolist(), abs=1e-5)
    assert parts["bp"].abs().is_monotonic_decreasing


@pytest.mark.parametrize("index", ["BONDS", "SHARES"])
def test_the_same_constituents_leave_no_part_across_a_rebalance(agent, index):
    farm, constituents = agent
    days = ["2024-04-29", "2024-04-30", "2024-05-02", "2024-05-03"]
    found = farm.reconcile(
        index, farm.levels(index)[["date", "level"]], constituents=constituents(index, days)
    )
    assert found.agrees and found.constituents.empty


def test_what_their_constituents_do_not_explain_is_shown_as_that(agent):
    farm, constituents = agent
    rows = constituents("BONDS")
    levels = levels_of(rows)
    levels.loc[levels["date"] >= DAY, "level"] *= 1.0004
    [part] = farm.reconcile("BONDS", levels, constituents=rows).constituents.to_dict("records")
    assert (str(part["date"].date()), part["cause"]) == (DAY, "unexplained")
    assert part["bp"] == pytest.approx(-4, abs=0.05)
    with pytest.raises(InputError, match="CALM holds no faces or units"):
        farm.reconcile("CALM", levels, constituents=rows)


def test_a_drift_fails_though_no_day_shows_it_and_tolerances_let_it_pass(agent, tmp_path):
    farm, _ = agent
    ours = farm.levels("CALM")
    official = ours[["date"]].assign(level=(ours["unrounded"] / 10 * (1 + 1e-5) ** ours.index).round(2))
    found = farm.reconcile("CALM", official, tolerance_bp=0.2, out=tmp_path / "page.html")
    assert found.first_difference is None and found.first_drift is not None
    assert found.days["drift_bp"].iloc[-1] == pytest.approx(-0.1 * (len(ours) - 1), abs=0.6)
    assert "have drifted apart" in (tmp_path / "page.html").read_text()
    assert farm.reconcile("CALM", official, tolerance_bp=0.2, drift_bp=10).agrees
    official.loc[20, "level"] *= 1.0005
    assert not farm.reconcile("CALM", official, tolerance_bp=0.2, drift_bp=20).agrees
    assert farm.reconcile("CALM", official, drift_bp=20, tolerance_bp=6).agrees
