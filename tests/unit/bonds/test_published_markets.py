"""Linkers, bills, floaters, calls, pools and curves against their markets' published figures."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm.bonds.curves import Curves
from tests.support.calculation import Calculation, typed
from tests.support.shared import SHARED, needs_shared
from tests.unit.bonds.peer import to_ql
from tests.unit.bonds.support import figures_of, floater, of_market, quoted, said, valued

pytestmark = needs_shared


def read(path):
    return pd.read_csv(SHARED / "real" / path)


def months(rows, id, column):
    return pd.DataFrame({"date": rows["month"] + "-01", "id": id, "value": rows[column]})


def gap(ours, theirs):
    assert len(ours) == len(theirs) > 0
    return np.abs(np.asarray(ours, float) - np.asarray(theirs, float)).max()


def test_index_linked_gilts_of_both_lags():
    rows = read("index_linked_gilts/closes.csv").merge(read("index_linked_gilts/terms.csv")).set_index("id")
    bonds = [
        of_market(
            "UK_LINKER" if x.lag_months == 3 else "UK_LINKER_8M", x.Index, x.coupon, x.issue, x.maturity
        )
        | {"inflation_index": "RPI", "inflation_base": x.base_rpi}
        for x in rows.itertuples()
    ]
    rpi = months(read("index_linked_gilts/rpi.csv"), "RPI", "rpi")
    table, warnings = quoted(bonds, "2023-12-01", rows["clean"], settle="2023-12-04", inflation=rpi)
    table = table.loc[rows.index]
    assert (warnings, len(table)) == ([], 33)
    for name in ("clean", "accrued", "dirty", "modified_duration"):
        assert gap(table[name], rows[name]) < 1e-6
    assert gap(table["yield"], rows["yield"]) < 1.1e-5
    assert gap(table["index_ratio"], rows["uplifted_millions"] / rows["amount_millions"]) < 1e-8


def test_gilts_in_their_last_year_have_a_money_market_yield():
    rows = (
        read("gilts_2023/published.csv").merge(read("gilts_2023/data/bonds.csv"), on="id")[:8].set_index("id")
    )
    bonds = [
        of_market("UK_GILT", x.Index, x.coupon, x.issue_date, x.maturity_date) for x in rows.itertuples()
    ]
    bids = read("gilts_2023/data/bond_prices.csv").set_index("id")["bid"][rows.index]
    table = quoted(bonds, "2023-12-01", bids, settle="2023-12-04")[0].loc[rows.index]
    assert gap(table["market_yield"], rows["yield"]) < 1e-5
    assert (table["market_yield"] != table["yield"]).sum() == 3


def test_tips_with_a_month_that_was_never_published():
    rows = read("us_tips/quotes.csv").set_index("id")
    bonds = [
        of_market(
            "US_TIPS",
            x.Index,
            x.coupon,
            x.dated,
            x.maturity,
            inflation_index="CPI",
            inflation_base=x.base_cpi,
        )
        for x in rows.itertuples()
    ]
    cpi = months(read("us_tips/cpi.csv"), "CPI", "cpi")
    table = quoted(bonds, "2026-03-25", rows["real_price"], settle="2026-03-26", inflation=cpi)[0].loc[
        rows.index
    ]
    assert list(table["index_ratio"]) == list(rows["index_ratio"])
    assert gap(table["dirty"] - table["accrued"], rows["adjusted_price"]) < 1.1e-6
    assert gap(table["market_yield"], rows["real_yield"]) < 0.0016

    # Over so small a base, the ratio has every digit of the reference CPI.
    references = read("us_tips/reference_cpi.csv")
    unit = bonds[-1] | {"inflation_base": 1.0}
    valuation = valued([unit], references["date"], inflation=cpi)
    assert gap(valuation.accruals["index_ratio"][0], references["reference_cpi"]) < 1e-9
    assert (valuation.faults, said(valuation.doubts)) == (
        [],
        ["its price index CPI has no value for 2025-10, and takes the Treasury's substitute"],
    )


def each_day(bonds, prices, settle=None, **tables):
    """`prices` has `date`, `id` and `bid`."""
    context = Calculation({"bonds": bonds, "bond_prices": prices, **tables}).context
    days = {day: figures_of(context, day, settle and settle[day])[0] for day in prices["date"].unique()}
    return pd.DataFrame([days[x.date].loc[x.id] for x in prices.itertuples()])


def test_the_investment_rates_of_us_bills():
    rows = read("us_auctions/bills.csv")
    rows = rows[rows["settlement"].isin(rows.query("term == '52-Week'")["settlement"][::2])].drop_duplicates(
        "id"
    )
    bonds = [of_market("US_BILL", x.id, None, "2000-01-03", x.maturity) for x in rows.itertuples()]
    table = each_day(
        bonds, pd.DataFrame({"date": rows["settlement"], "id": rows["id"], "bid": rows["price"]})
    )
    assert rows["term"].nunique() > 2
    assert gap(table["market_yield"], rows["investment_rate"]) <= 0.0005


def test_treasury_floating_rate_notes_at_auction():
    bills = read("us_auctions/bills.csv").query("term == '13-Week'")
    days = (pd.to_datetime(bills["maturity"]) - pd.to_datetime(bills["settlement"])).dt.days
    rates = (bills["discount_rate"] / (1 - bills["discount_rate"] / 36000 * days)).round(9)
    series = pd.DataFrame({"date": bills["auction_date"], "id": "BILL", "value": rates})
    rows = read("us_auctions/frns.csv").tail(6)
    bonds = [
        of_market("US_FRN", x.id, None, x.accrues_from, x.maturity, reference_rate="BILL", margin=x.spread)
        for x in rows.itertuples()
    ]
    prices = pd.DataFrame({"date": rows["auction_date"], "id": rows["id"], "bid": rows["price"]})
    table = each_day(
        bonds, prices, dict(zip(rows["auction_date"], rows["settlement"], strict=True)), series=series
    )
    assert gap(table["accrued"], rows["accrued"].fillna(0)) < 2e-9
    assert gap(table["discount_margin"], 100 * rows["discount_margin"]) < 0.001


@pytest.mark.parametrize(("name", "day_count"), [("sofr", "ACT/360"), ("sonia", "ACT/365F")])
@pytest.mark.parametrize("shift", [0, 5])
def test_interest_in_arrears_is_the_growth_of_the_published_index(name, day_count, shift):
    rates = read(f"compounded_rates/{name}.csv")
    terms = {"frequency": 1, "day_count": day_count, "rate_lag_days": shift, "observation_shift": True}
    note = floater("A", "compounded", issue_date="2020-06-15", margin=0.0, **terms)
    first = rates.index[rates["date"] == "2020-06-15"][0]
    rows = np.arange(first + 1, first + 240)
    days = pd.to_datetime(rates["date"]).to_numpy()
    growth = rates["index"].to_numpy()[rows - shift] / rates["index"][first - shift] - 1
    expected = 100 * growth * ((days[rows] - days[first]) / (days[rows - shift] - days[first - shift]))
    series = pd.DataFrame({"date": rates["date"], "id": "RATE", "value": rates["rate"]})
    assert gap(valued([note], days[rows], series=series).accruals["accrued"][0], expected) < 2e-6


EUROPEAN = {
    "UKTB": ("UK_BILL", 1e-4),
    **dict.fromkeys(["BTF", "BOT", "BUB", "LET", "DTC", "BTC"], ("EURO_BILL", None)),
    **dict.fromkeys(["OATEI", "OATI"], ("EURO_LINKER", 2e-6)),
    "DBREI": ("DE_LINKER", 2e-6),
    "SPGEI": ("EURO_LINKER", 1.1e-3),
    "BTPEI": ("IT_LINKER", 1.1e-3),
}


@pytest.mark.parametrize("kind", EUROPEAN)
def test_european_bills_and_linkers(kind):
    market, within = EUROPEAN[kind]
    settle = "2025-08-21" if kind == "UKTB" else "2025-08-22"
    rows = (
        read("european_bills_linkers/closes.csv")
        .query("kind == @kind and maturity > @settle")
        .set_index("id")
    )
    bonds = [of_market(market, x.Index, x.coupon, "2000-01-03", x.maturity) for x in rows.itertuples()]
    table = quoted(bonds, "2025-08-20", rows["clean"], settle=settle)[0].loc[rows.index]
    # The prices of euro bills have three decimals.
    allowed = within or 0.00051 / table["modified_duration"] * 1.05
    assert ((table["market_yield"] - rows["yield"]).abs() < allowed).all()


def test_agency_callables():
    rows = read("callable_bonds/quotes.csv").set_index("id")
    for end, column in (("next_call", "yield_to_call"), ("maturity", "yield_to_maturity")):
        bonds = [
            of_market("US_CORPORATE", id, x["coupon"], x["issue"], x[end])
            | {
                "first_coupon_date": ql.MakeSchedule(
                    to_ql(x["issue"]), to_ql(x["maturity"]), ql.Period("6M")
                )[1].ISO()
            }
            for id, x in rows.iterrows()
        ]
        calls = pd.DataFrame({"date": rows["next_call"], "id": rows.index, "price": 100.0})
        table = quoted(bonds, "2025-02-13", rows["clean"], settle="2025-02-14", calls=calls)[0].loc[
            rows.index
        ]
        assert gap(table["market_yield"], rows[column]) < 1e-6
    assert gap(table["yield_to_worst"], rows["yield_to_maturity"]) < 1e-6
    assert gap(table["duration_to_worst"], rows["modified_duration"]) < 1e-6
    assert list(table["worst_date"].astype(str)) == list(rows["maturity"])


def test_the_standard_formulas_pool():
    published = read("mortgage_pools/published.csv").set_index(["example", "figure"])["value"]
    pool = of_market("US_MBS", "A", 9.0, "1988-03-01", "2018-03-15", gross_coupon=9.5, payment_delay_days=14)
    pool |= {"prepayment_psa": 150.0, "loan_age_months": 0}
    row = quoted([pool], "1988-03-01", {"A": 100})[0].loc["A"]
    for name in ("yield", "average_life", "modified_duration", "convexity"):
        assert row[name] == pytest.approx(published["par", name], abs=5e-5 if name == "convexity" else 5e-6)
    later = quoted([pool], "1988-03-08", {"A": 100})[0].loc["A"]
    assert list(later[["dirty", "yield"]]) == pytest.approx(list(published["later"]), abs=5e-6)
    _, _, amounts = next(valued([pool], ["1988-03-01"]).cash_flows(np.array([0])))
    assert list(amounts[[0, 1, 2, 359]].round(4)) == [
        published["par", f"cash_flow_{n}"] for n in (1, 2, 3, 360)
    ]


def test_the_fed_s_par_and_zero_curves_agree():
    fed = read("fed_zero_curve/published.csv")
    rows = [
        fed.assign(id=kind, kind=kind, rate=fed[kind]).drop(columns=["zero", "par"])
        for kind in ("zero", "par")
    ]
    curves = Curves(typed("curves", pd.concat(rows)), ["zero", "par"])
    # Points a year apart leave the coupons between them to interpolation.
    assert gap(100 * curves.zeros[1, 1:-1], fed["zero"]) < 0.006
    assert gap(curves.par_yields(np.zeros(len(fed), int), fed["years"].to_numpy(float)), fed["par"]) < 0.007


def test_brazilian_yields_from_dirty_prices_on_business_days():
    rows = read("anbima_irfm/anbima_rates.csv.gz").query("date in ['2017-06-01', '2017-12-28', '2018-05-02']")
    bonds = [
        of_market(
            *(("BR_BILL", id, None) if "LTN" in id else ("BR_GOVERNMENT", id, 10.0)), "2007-01-01", id[-8:]
        )
        for id in rows["id"].unique()
    ]
    # The exchange was shut on these days, which ANBIMA counts all the same.
    holidays = read("anbima_irfm/data/holidays.csv")
    holidays = holidays[~holidays["date"].str.contains("-11-20|-01-25|-07-09|-12-24|-12-29|-12-31")]
    table = each_day(
        bonds,
        pd.DataFrame({"date": rows["date"], "id": rows["id"], "bid": rows["pu"] / 10}),
        holidays=holidays,
    )
    assert gap(table["dirty"], rows["pu"] / 10) < 1e-12
    assert list(table["yield"]) == pytest.approx(list(rows["rate"]), abs=2e-5)
