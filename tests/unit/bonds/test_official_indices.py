"""Brazil's official indices, from their own dirty prices."""

import pandas as pd
import pytest

from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.bonds.support import of_market

pytestmark = needs_shared
BRAZIL = {"issuer": "Brazil", "issuer_type": "sovereign", "currency": "BRL", "country": "BR"}
IRFM = SHARED / "real" / "anbima_irfm"
IMAB = SHARED / "real" / "anbima_imab"


def worst_day_bp(calculation, index, published):
    both = published.assign(date=pd.to_datetime(published["date"])).merge(
        calculation.output(index, "levels")[["date", "unrounded"]].astype({"date": "datetime64[ns]"})
    )
    assert len(both) == len(published) > 100
    return 1e4 * (both["unrounded"].pct_change() - both["level"].pct_change()).abs().max()


@pytest.fixture(scope="module")
def irfm():
    data = read_folder(IRFM / "data")
    bonds = [
        of_market(
            *(("BR_BILL", x.id, None) if "LTN" in x.id else ("BR_GOVERNMENT", x.id, 10.0)),
            x.issue_date,
            x.maturity_date,
        )
        | BRAZIL
        | {"date": x.date, "amount_outstanding": x.amount_outstanding}
        for x in data["bonds"].itertuples()
    ]
    rates = pd.read_csv(IRFM / "anbima_rates.csv.gz")
    prices = rates[["date", "id"]].assign(bid=rates["pu"] / 10)
    tables = {"bonds": bonds, "bond_prices": prices, "holidays": data["holidays"]}
    return Calculation(tables, *(path.read_text() for path in sorted(IRFM.glob("*.toml"))))


@pytest.mark.parametrize(
    ("index", "name"), [("IRFM", "IRF-M"), ("IRFM_1", "IRF-M 1"), ("IRFM_1PLUS", "IRF-M 1+")]
)
def test_the_irf_m(irfm, index, name):
    published = pd.read_csv(IRFM / "published.csv")
    assert worst_day_bp(irfm, index, published[published["index"] == name]) < 0.001


def test_the_ima_b():
    amounts = pd.read_csv(IMAB / "amounts.csv")
    bonds = [
        of_market("BR_LINKER", x.id, 6.0, "2000-07-15", x.maturity, inflation_index="VNA", inflation_base=1.0)
        | BRAZIL
        | {"date": x.date, "amount_outstanding": float(x.real_face)}
        for x in amounts.itertuples()
    ]
    prices = pd.read_csv(IMAB / "prices.csv").rename(columns={"real_dirty_price": "bid"})
    ratios = pd.read_csv(IMAB / "index_ratio.csv").rename(columns={"index_ratio": "value"})
    tables = {"bonds": bonds, "bond_prices": prices[["date", "id", "bid"]], "series": ratios.assign(id="VNA")}
    definition = f"""
        id = "IMAB"
        method = "bond"
        currency = "BRL"
        calendar = ["ANBIMA"]
        start_date = 2018-07-16
        schedule.dates = [{", ".join(amounts["date"].unique()[1:])}]
        life.months_to_stay = 0
        eligible.excluded_features = []
    """
    calculation = Calculation(tables | {"holidays": pd.read_csv(IRFM / "data" / "holidays.csv")}, definition)
    assert worst_day_bp(calculation, "IMAB", pd.read_csv(IMAB / "published.csv")) < 0.01
