from datetime import date
from itertools import pairwise
from random import Random

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from tests.unit.bonds.peer import to_ql
from tests.unit.bonds.support import floater, of_market, quoted, said, valued
from tests.unit.methods.bond.market import bond, event

CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
OPEN = [day.ISO() for day in CALENDAR.businessDayList(to_ql("2023-01-03"), to_ql("2024-12-31"))]
RANDOM = Random(5)
RATES = {day: round(RANDOM.uniform(-1, 6), 2) for day in OPEN}


def series(rates=RATES, keep=lambda day: True):
    return [{"date": day, "id": "RATE", "value": rate} for day, rate in rates.items() if keep(day)]


@pytest.fixture(scope="module")
def sofr():
    before = ql.Settings.instance().evaluationDate
    ql.Settings.instance().evaluationDate = to_ql("2025-01-02")
    index = ql.Sofr()
    index.addFixings([to_ql(day) for day in RATES], [rate / 100 for rate in RATES.values()])
    yield index
    index.clearFixings()
    ql.Settings.instance().evaluationDate = before


@pytest.mark.parametrize(
    ("method", "lag", "shift", "lockout"),
    [
        ("compounded", 0, False, 0),
        ("compounded", 5, False, 0),
        ("compounded", 2, True, 0),
        ("compounded", 0, False, 4),
        ("compounded", 3, False, 2),
        ("averaged", 0, False, 0),
    ],
)
def test_coupons_in_arrears_match_quantlib(sofr, method, lag, shift, lockout):
    dates = ["2023-08-28", "2023-11-28", "2024-02-28", "2024-05-28"]
    averaging = ql.RateAveraging.Compound if method == "compounded" else ql.RateAveraging.Simple
    coupons = [
        ql.OvernightIndexedCoupon(
            *(to_ql(end), 100.0, to_ql(start), to_ql(end), sofr, 1.0, 0.0075, ql.Date(), ql.Date()),
            *(ql.Actual360(), False, averaging, lag, lockout, shift),
        )
        for start, end in pairwise(dates)
    ]
    terms = {"rate_lag_days": lag, "observation_shift": shift, "lockout_days": lockout}
    note = floater("A", method, maturity_date="2028-05-28", **terms)
    days = [day for day in OPEN if dates[0] <= day <= dates[-1]]
    figures = valued([note], days, series=series()).accruals
    paid = [figures["cash"][0, days.index(day)] for day in dates[1:]]
    assert paid == pytest.approx(np.cumsum([coupon.amount() for coupon in coupons]), abs=1e-11)
    if not lag and not lockout and method == "compounded":
        accrued = [coupons[0].accruedAmount(to_ql(day)) for day in days[:60]]
        assert list(figures["accrued"][0, :60]) == pytest.approx(accrued, abs=1e-11)


@pytest.mark.parametrize(("lag", "fixed_on"), [(0, "2024-06-14"), (1, "2024-06-14"), (2, "2024-06-13")])
def test_a_rate_in_advance_is_that_of_the_lag_before_the_period(lag, fixed_on):
    row = quoted([floater("A", None, rate_lag_days=lag)], "2024-07-15", {"A": 100}, series=series())[0].loc[
        "A"
    ]
    assert row["accrued"] == pytest.approx((RATES[fixed_on] + 0.75) * 30 / 360)


@pytest.mark.parametrize("method", ["advance", "compounded", "averaged"])
@pytest.mark.parametrize(("floor", "cap", "rate"), [(None, None, -0.25), (0.0, None, 0), (-3.0, 0.0, -0.25)])
def test_a_negative_rate_stands_unless_there_is_a_floor(method, floor, cap, rate):
    notes = [
        floater("A", method, rate_floor=floor, rate_cap=cap),
        floater("B", method, margin=9.0, rate_cap=5.0),
    ]
    table, _ = quoted(notes, "2024-07-15", {"A": 100, "B": 100}, series=series(dict.fromkeys(OPEN, -1.0)))
    assert list(table["coupon"]) == pytest.approx([rate, 5], abs=1e-3)
    assert list(table["yield"]) == pytest.approx([rate, 5], abs=1e-3)


@pytest.mark.parametrize("price", [60, 99, 104])
def test_yield_and_margin_give_back_the_price_at_the_last_known_rate(price):
    day = date(2024, 7, 15)
    row = quoted([floater("A", "advance")], str(day), {"A": price}, series=series())[0].loc["A"]
    ends = [date(2024 + months // 12, months % 12 + 1, 15) for months in range(5, 54, 3)]
    years = np.diff([end.toordinal() for end in ends]) / 360
    flows = years * (np.append(RATES["2024-06-14"], [RATES[str(day)]] * (len(years) - 1)) + 0.75)
    flows[-1] += 100
    years[0] -= 30 / 360
    period = 365.25 / 4 / 360
    growth = 1 + row["yield"] / 100 * period
    assert flows @ growth ** (-years.cumsum() / period) == pytest.approx(row["dirty"], abs=1e-8)
    rate = RATES[str(day)] / 100 + row["discount_margin"] / 10_000
    assert flows @ (1 / (1 + rate * years).cumprod()) == pytest.approx(row["dirty"], abs=5e-6)
    assert row["modified_duration"] == pytest.approx(years[0] / growth)


def every_kind(random):
    for number in range(40):
        method = random.choice(["advance", "compounded", "averaged"])
        terms = {
            "rate_lag_days": random.choice([0, 2, 5]),
            "observation_shift": random.random() < 0.5,
            "lockout_days": random.choice([0, 3]),
            "ex_dividend_days": random.choice([0, 7]),
            "frequency": random.choice([4, 12]),
            "maturity_date": f"2026-{random.randint(5, 7):02}-{random.randint(1, 28):02}",
            "next_call_date": random.choice([None, "2024-07-01"]),
        }
        yield floater(f"B{number:02}", method, **terms)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_day_is_the_same_alone_with_no_later_fixing_as_in_a_run_of_days(lag):
    notes = list(every_kind(Random(lag)))
    days = pd.bdate_range("2024-05-20", "2024-07-10").to_numpy().astype("datetime64[D]")
    settlements = np.busday_offset(days, lag)
    prices = 100 + np.sin(np.arange(len(notes) * len(days))).reshape(len(notes), -1) / 5
    whole = valued(notes, days, settlements, series=series())
    assert (whole.faults, whole.doubts) == ([], [])
    for column in range(0, len(days), 2):
        known = series(keep=lambda day, last=str(days[column]): day <= last)
        alone = valued(notes, days[[0, column]], settlements[[0, column]], series=known)
        assert list(alone.accruals["accrued"][:, 1]) == list(whole.accruals["accrued"][:, column])
        for name, values in alone.yields(prices[:, [0, column]]).items():
            assert list(values[:, 1]) == pytest.approx(whole.yields(prices)[name][:, column], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "keep", "lacking"),
    [
        ("advance", lambda day: False, "2024-06-13"),
        ("advance", lambda day: day < "2024-04", "2024-06-13"),
        ("advance", lambda day: day > "2024-06-13", "2024-06-13"),
        ("compounded", lambda day: day < "2024-07", "2024-07-01"),
        ("averaged", lambda day: not "2024-06-21" < day < "2024-07-08", "2024-06-24"),
    ],
)
def test_a_missing_fixing_names_the_bond_the_series_and_the_date(method, keep, lacking):
    rows = [*series(keep=keep), {"date": "2024-07-15", "id": "OTHER", "value": 1.0}]
    bonds = [floater("A", method, rate_lag_days=2), bond("B")]
    table, warnings = quoted(bonds, "2024-07-15", {"A": 100, "B": 100}, series=rows)
    assert warnings == [
        f"Not valued: A (its reference rate RATE has no fixing for {lacking} in the series table)."
    ]
    assert list(table["accrued"].isna()) == [True, False]


def test_a_fixing_that_is_some_days_old_stands_in_with_a_doubt():
    valuation = valued(
        [floater("A", "compounded")], ["2024-07-15"], series=series(keep=lambda day: day < "2024-07-09")
    )
    assert (valuation.faults, said(valuation.doubts)) == (
        [],
        ["its reference rate RATE is carried from 2024-07-08"],
    )


def test_a_treasury_note_takes_an_auction_from_the_next_day_and_not_in_the_lock_out():
    mondays = pd.date_range("2024-04-22", "2024-07-29", freq="7D").strftime("%Y-%m-%d")
    rates = dict.fromkeys(mondays, 3.6) | {"2024-05-06": 7.2, "2024-06-03": -9.0, "2024-07-29": 36.0}
    note = of_market("US_FRN", "A", None, "2024-04-30", "2026-04-30", reference_rate="RATE", margin=0.0)
    figures = valued([note], ["2024-05-07", "2024-05-08", "2024-07-31"], series=series(rates)).accruals
    assert list(figures["accrued"][0]) == pytest.approx([0.07, 0.09, 0])
    assert figures["cash"][0, 2] == pytest.approx(0.92 + 0.07 - 0.07)


def test_a_fix_to_float_bond_is_priced_to_its_switch_and_then_floats():
    terms = {"coupon_type": "fix_to_float", "fix_to_float_date": "2024-06-15", "margin": 2.0}
    bonds = [bond("A", reference_rate="RATE", **terms), bond("B", **terms)]
    flat = series(dict.fromkeys(OPEN, 3.0))
    valuation = valued(bonds, ["2024-03-15", "2024-07-15"], series=flat)
    assert valuation.accruals["cash"][:, 1].tolist() == [3, 103]
    assert valuation.accruals["accrued"][0, 1] == pytest.approx(5 / 12)
    yields = valuation.yields(np.full((2, 2), 100.0))
    assert yields["yield"][0, 0] == yields["yield"][1, 0]
    assert list(yields["worst_date"][0].astype("datetime64[D]").astype(str)) == ["2024-06-15", "2028-06-15"]
    row = quoted(bonds[:1], "2024-12-15", {"A": 100}, series=flat)[0].loc["A"]
    assert list(row[["yield", "discount_margin"]]) == pytest.approx([5, 200])
    assert row["effective_maturity"] == date(2028, 6, 15)


def test_a_floater_that_is_called_pays_the_interest_so_far():
    note = floater("A", "compounded")
    days = ["2024-07-01", "2024-07-10", "2024-07-22"]
    accrued = valued([note], days, series=series()).accruals["accrued"][0, 1]
    called = valued([note], days, events=[event("2024-07-10", "A", "redemption")], series=series())
    assert list(called.accruals["cash"][0]) == pytest.approx([0, 100 + accrued, 100 + accrued])
