import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm import Farm
from indexfarm.errors import InputError
from indexfarm.marketdata.tables import DAY_COUNTS, TABLES
from indexfarm.sample import other_bonds, write_bonds, write_sample, write_shares
from indexfarm.sample.bond_prices import clean_price
from tests.support.calculation import Calculation
from tests.support.command import Command
from tests.support.equities import holding_findings
from tests.unit.bonds.support import figures_of
from tests.unit.methods.bond.market import findings


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", keep_default_na=False, na_values=[""])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("sample")).folder


def test_prices_follow_from_yields_as_in_quantlib():
    today = ql.Date(15, 1, 2024)
    schedule = ql.MakeSchedule(today, ql.Date(15, 1, 2034), ql.Period(6, ql.Months))
    day_count = ql.Thirty360(ql.Thirty360.BondBasis)
    bond = ql.FixedRateBond(0, 100, schedule, [0.03], day_count)
    for rate in (-0.5, 0, 4.25):
        expected = bond.cleanPrice(rate / 100, day_count, ql.Compounded, ql.Semiannual, today)
        assert clean_price(3.0, 2.0, 10.0, np.array(rate)) == pytest.approx(expected, rel=1e-6)


def test_the_bonds_have_every_convention_and_event(sample):
    bonds, events = table(sample, "bonds"), table(sample, "bond_events")
    assert set(bonds["day_count"].dropna()) == set(DAY_COUNTS) - {"BUS/252"}
    assert set(bonds["security_type"].dropna()) == {"bond", "mbs", "cmbs", "abs"}
    assert set(bonds["coupon_type"].dropna()) == {"fixed", "zero", "step_up", "fix_to_float", "floating"}
    assert set(events["type"]) == set(TABLES["bond_events"].columns[2].codes) - {"flat"}
    assert set(bonds["yield_convention"].dropna()) == {"street", "annual", "simple"}
    assert bonds["currency"].nunique() >= 20
    unused = set(TABLES["bonds"].schema.names) - set(bonds.dropna(axis=1, how="all"))
    assert unused == {
        *("country_of_risk", "accrual_start", "price_basis"),
        *("accrual_calendar", "observation_shift", "rate_cap", "call_notice_days"),
        *("inflation_lag_months", "deflation_floor", "payment_delay_days"),  # The presets give these.
    }
    changes = bonds[bonds["security_type"] == "bond"].groupby("id")[["rating_sp", "amount_outstanding"]]
    assert (changes.nunique() > 1).any().all()


def test_every_kind_of_bond_is_valued_at_a_likely_yield(sample):
    names = ("bonds", "bond_prices", "bond_events", "series", "inflation", "calls", "curves")
    tables = {name: table(sample, name) for name in names}
    tables["bond_prices"] = tables["bond_prices"].query("date == '2025-06-16'")
    figures, _ = figures_of(Calculation(tables).context, "2025-06-16", curves={"USD": "UST"})
    others = figures.loc[tables["bonds"]["id"].tail(other_bonds.COUNT)]
    assert others["yield"].between(-1, 9).all()
    assert others[["index_ratio", "discount_margin", "z_spread"]].count().tolist() == [6, 3, 7]
    assert (others["worst_date"] < others["effective_maturity"]).sum() >= 3


def test_the_bonds_give_no_finding(sample):
    calculation = Calculation(
        {name: table(sample, name) for name in ("bonds", "bond_prices", "bond_events", "fx")}
    )
    assert findings(calculation, "SOLWABIG").empty


def test_every_corporate_action_is_at_a_consistent_price(sample):
    actions = table(sample, "corporate_actions")
    assert set(actions["type"]) == set(TABLES["corporate_actions"].columns[2].codes)
    renamed = actions[actions["type"] == "rename"].set_index("successor")["id"].to_dict()
    prices = table(sample, "equity_prices")
    assert set(renamed) < set(prices["id"])
    prices["id"] = prices["id"].replace(renamed)
    prices["before"] = prices.groupby("id")["close"].shift()
    rows = actions.assign(id=actions["id"].replace(renamed)).merge(prices, on=["date", "id"])
    in_dollars = rows["currency"] == "USD"
    spots = table(sample, "fx").query("quote == 'CAD'").set_index("date")["spot"].shift()
    rows.loc[in_dollars, "amount"] *= rows["date"].map(spots)
    rows["amount"] = rows.groupby(["date", "id"])["amount"].transform("sum")
    assert in_dollars.any() and rows["reference"].nunique() == 2
    theoretical = {
        "dividend": rows["before"] - rows["amount"],
        "special_dividend": rows["before"] - rows["amount"],
        "spin_off": rows["before"] - rows["amount"],
        "rename": rows["before"],
        "split": rows["before"] / rows["ratio"],
        "rights": (rows["before"] * rows["ratio"] + rows["price"]) / (rows["ratio"] + 1),
        "bonus": rows["before"] * rows["ratio"] / (rows["ratio"] + 1),
        "capital_reduction": rows["before"] * rows["ratio"],
    }
    for type, price in theoretical.items():
        surprises = (rows["close"] / price - 1)[rows["type"] == type]
        assert abs(surprises.mean()) < 0.05 / len(surprises) ** 0.5, type
    changed = actions[actions["ratio"].notna()]
    assert 0 < len(changed.merge(table(sample, "equities"), on=["date", "id"])) < len(changed)


@pytest.mark.parametrize("index", ["SOLWR30", "SOLWECCH"])
def test_no_check_holds_a_day_of_the_shares_or_of_the_hedge(sample, index):
    names = (
        "equities",
        "equity_prices",
        "corporate_actions",
        "withholding_tax",
        "fx",
        "series",
        "currency_weights",
    )
    calculation = Calculation({name: table(sample, name) for name in names})
    assert holding_findings(calculation, index).empty


def test_forwards_follow_from_the_interest_rates(sample):
    rates = table(sample, "series").pivot(index="date", columns="id", values="value")
    francs = table(sample, "fx").query("quote == 'CHF' and date >= '2024'").set_index("date")
    implied = 1200 * (francs["forward_1m"] / francs["spot"] - 1)
    assert np.allclose(implied, (rates["SARON"] - rates["SOFR"])[francs.index], atol=0.02)


def test_the_index_holds_about_as_many_bonds_as_asked_from_a_universe_of_the_size_asked(tmp_path):
    made = write_bonds(tmp_path / "data", bonds=120, universe=1000, years=2)
    assert set(made.out_of_reach) >= {"SOLWABUH", "SOLGBNT"} and "SOLWLCYS" not in made.out_of_reach
    with Farm(tmp_path / "home", inline=True) as farm:
        farm.load(made.folder)
        result = farm.run("SOLWABIG")
        assert (result.state, result.warnings) == ("published", [])
        analytics = farm.analytics("SOLWABIG")
        screened = farm.screen("SOLWABIG", "2024-06").decisions
    assert analytics["count"].between(116, 126).all()
    assert analytics["yield"].between(2, 7).all()
    assert analytics["modified_duration"].between(3, 10).all()
    assert len(screened) == made.universe == 1000
    assert screened["decision"].isin(["add", "keep"]).sum() == analytics["count"].iloc[-1]


def test_the_same_seed_gives_the_same_bytes_and_another_seed_others(tmp_path):
    first, same, other = (
        contents(write_sample(tmp_path / name, bonds=5, years=1, seed=seed).folder)
        for name, seed in (("a", 7), ("b", 7), ("c", 8))
    )
    assert first == same
    assert {name for name in first if first[name] == other[name]} == {"README.md", "withholding_tax.csv"}


def test_a_sample_replaces_an_earlier_one_and_leaves_other_files_alone(tmp_path):
    write_bonds(tmp_path, bonds=5, years=1)
    (tmp_path / "mine.txt").write_text("Mine")
    write_shares(tmp_path, shares=3, years=1)
    assert not (tmp_path / "bonds.csv").exists()
    assert table(tmp_path, "equity_prices")["id"].nunique() == 3
    assert (tmp_path / "mine.txt").read_text() == "Mine"


@pytest.mark.parametrize("name", ["README.md", "fx.csv"])
@pytest.mark.parametrize("edited", [False, True])
def test_a_file_of_the_user_is_never_overwritten(tmp_path, name, edited):
    if edited:
        write_shares(tmp_path, shares=3, years=1)
    (tmp_path / name).write_text("Mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=name):
        write_sample(tmp_path, bonds=5, years=1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "sizes", [{"bonds": 0}, {"years": 0}, {"years": 99}, {"seed": -1}, {"bonds": 50, "universe": 10}]
)
def test_impossible_sizes_are_refused(tmp_path, sizes):
    with pytest.raises(InputError):
        write_sample(tmp_path, **sizes)
    assert not contents(tmp_path)


def test_the_command_names_the_indices_that_a_short_sample_cannot_run(tmp_path):
    indexfarm = Command(tmp_path / "home")
    told = indexfarm("sample", tmp_path / "data", "--bonds", 20, "--years", 1).stderr
    assert "SOLWLCYS" in told and "SOLWABIG" not in told
    assert "made up" in (tmp_path / "data/README.md").read_text().lower().replace("-", " ")
    assert "Cannot write" in indexfarm("sample", tmp_path / "data/fx.csv/inside", status=2).stderr
