from datetime import date, timedelta
from random import Random

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm.bonds.curves import KEY_RATES, Curves
from tests.support.calculation import typed
from tests.unit.bonds.peer import to_ql
from tests.unit.bonds.support import floater, quoted, valued
from tests.unit.methods.bond.market import bond

DAY = "2024-05-07"
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
ACTUAL = ql.Actual365Fixed()
ZEROS = {30: 5.4, 182: 5.2, 365: 4.9, 1095: 4.4, 2555: 4.3, 3650: 4.5, 7300: 4.8}
"""By days."""


@pytest.fixture(autouse=True)
def today():
    before = ql.Settings.instance().evaluationDate
    ql.Settings.instance().evaluationDate = to_ql(DAY)
    yield
    ql.Settings.instance().evaluationDate = before


def theirs(terms, end=None, price=100.0):
    """QuantLib's bond, which a call cuts short."""
    dates = ql.MakeSchedule(
        *map(to_ql, (terms["issue_date"], terms["maturity_date"])),
        ql.Period(12 // terms["frequency"], ql.Months),
    )
    end = to_ql(end or terms["maturity_date"])
    schedule = ql.Schedule([*(day for day in dates if day < end), end])
    return ql.FixedRateBond(0, 100, schedule, [terms["coupon"] / 100], THIRTY, ql.Unadjusted, price)


def clean(price):
    return ql.BondPrice(price, ql.BondPrice.Clean)


def calls(*rows):
    return [dict(zip(("date", "price", "style"), row, strict=False), id="A") for row in rows]


STEPS = [("2025-06-15", 104.0), ("2026-06-15", 102.0), ("2027-06-15", 100.0)]


@pytest.mark.parametrize(
    ("price", "terms", "schedule", "worst"),
    [
        (95, {}, STEPS, ("2028-06-15", 100)),
        (104, {}, STEPS, ("2027-06-15", 100)),
        (110, {"next_call_date": "2024-09-15"}, STEPS, ("2025-06-15", 104)),
        (103, {}, [("2023-06-15", 101.0), *STEPS[2:]], ("2024-06-06", 101)),
        (103, {"call_notice_days": 45}, [("2023-06-15", 102.0), ("2024-06-15", 101.0)], ("2024-06-21", 101)),
        (
            103,
            {},
            [("2023-06-15", 100.0, "on"), ("2024-05-20", 100.0, "on"), *STEPS[2:]],
            ("2027-06-15", 100),
        ),
        (103, {}, [("2024-06-06", 100.0, "on")], ("2024-06-06", 100)),
        (103, {"next_call_date": "2022-06-15", "call_price": 101.0}, [], ("2024-06-06", 101)),
        (103, {"next_call_date": "2024-05-08"}, [], ("2024-06-06", 100)),
        (
            101.1,
            {"announced_call_date": "2024-05-17"},
            [("2023-06-15", 101.0), *STEPS[2:]],
            ("2024-05-17", 101),
        ),
    ],
)
def test_the_yield_to_worst_is_quantlib_s_to_the_worst_call(price, terms, schedule, worst):
    terms = bond("A", coupon=8.0, **terms)
    row = quoted([terms], DAY, {"A": price}, **({"calls": calls(*schedule)} if schedule else {}))[0].loc["A"]
    called = theirs(terms, *worst)
    rate = called.bondYield(clean(price), THIRTY, ql.Compounded, 2, to_ql(DAY), 1e-13)
    duration = ql.BondFunctions.duration(called, rate, THIRTY, ql.Compounded, 2, ql.Duration.Modified)
    assert str(row["worst_date"]) == worst[0]
    assert list(row[["yield_to_worst", "duration_to_worst"]]) == pytest.approx(
        [100 * rate, duration], abs=1e-8
    )


def test_the_notice_moves_with_each_day():
    days = np.arange("2024-05-10", "2024-05-20", dtype="datetime64[D]")
    valuation = valued([bond("A")], days, calls=calls(("2024-06-15", 100.0)))
    worst = valuation.yields(np.full((1, len(days)), 103.0))["worst_date"][0].astype("datetime64[D]")
    assert list(worst) == list(np.maximum(days + np.timedelta64(30, "D"), np.datetime64("2024-06-15")))


def curve_rows(rates=ZEROS, day=DAY, kind=None):
    return [
        {"date": day, "id": "C", "years": days / 365, "rate": rate, "kind": kind}
        for days, rate in rates.items()
    ]


def zero_curve(key=None, size=0.0):
    """With points at all kinks, which for the half year lies between two days."""
    keys = list(KEY_RATES.values())
    days = sorted({0, 182, 183, 40_000, *ZEROS, *(int(365 * years) for years in keys)})
    rates = np.interp(days, list(ZEROS), list(ZEROS.values())) / 100
    rates += size * np.interp(np.array(days) / 365, keys, [years == key for years in keys])
    return ql.ZeroCurve([to_ql(DAY) + count for count in days], list(rates), ACTUAL)


def test_spreads_and_key_rates_match_quantlib():
    random = Random(3)
    bonds = [
        bond(f"B{years}", coupon=random.randint(0, 90) / 10, frequency=random.choice([1, 2, 4]))
        | {
            "maturity_date": f"{2024 + years}-12-15",
            "issue_date": "2019-12-15",
            "next_call_date": "2024-11-15",
        }
        for years in (0, 1, 2, 4, 6, 9, 15, 28, 45)
    ]
    prices = {terms["id"]: random.uniform(70, 115) for terms in bonds[1:]} | {"B0": 99}
    table, warnings = quoted(bonds, DAY, prices, curve={"USD": "C"}, curves=curve_rows())
    assert (warnings, (table["spread_to_worst"] < table["z_spread"]).any()) == ([], True)
    for terms in bonds:
        row, how = table.loc[terms["id"]], (ACTUAL, ql.Compounded, terms["frequency"])
        spread, to_worst = (
            ql.BondFunctions.zSpread(
                theirs(terms, end), clean(row["clean"]), zero_curve(), *how, to_ql(DAY), 1e-13
            )
            for end in (None, row["worst_date"])
        )
        assert list(row[["z_spread", "spread_to_worst"]]) == pytest.approx(
            [1e4 * spread, 1e4 * to_worst], abs=1e-3
        )

        def price(curve, added, terms=terms, how=how):
            return ql.CashFlows.npv(theirs(terms).cashflows(), curve, added, *how, False)

        durations = {
            f"krd_{name}": price(zero_curve(key, -1e-6), spread) - price(zero_curve(key, 1e-6), spread)
            for name, key in KEY_RATES.items()
        }
        durations["spread_duration"] = price(zero_curve(), spread - 1e-6) - price(zero_curve(), spread + 1e-6)
        for name, change in durations.items():
            assert row[name] == pytest.approx(change / 2e-6 / row["dirty"], abs=2e-5)


PAR = {30: 5.5, 91: 5.45, 365: 5.1, 730: 4.8, 1825: 4.5, 3650: 4.45, 10950: 4.6}


def test_a_par_curve_prices_its_own_bonds_at_par():

    curves = Curves(typed("curves", pd.DataFrame(curve_rows(PAR, kind="par"))), ["C"])
    for days, rate in PAR.items():
        times = np.arange(days / 365, 0, -0.5)
        discounts = np.exp(-np.interp(times, curves.tenors[0], curves.zeros[0]) * times)
        assert rate * np.minimum(times, 0.5) @ discounts + 100 * discounts[0] == pytest.approx(100, abs=1e-10)


@pytest.mark.parametrize("kind", ["par", "zero"])
def test_the_g_spread_is_the_yield_less_the_par_yield_at_the_bond_s_life(kind):
    life = (date(2028, 6, 15) - date.fromisoformat(DAY)).days
    row = quoted([bond("A")], DAY, {"A": 97}, curve={"USD": "C"}, curves=curve_rows(PAR, kind=kind))[0].loc[
        "A"
    ]
    times = np.arange(life / 365, 0, -0.5)
    rates = np.interp(365 * times, list(PAR), list(PAR.values()))
    discounts = np.exp(-rates / 100 * times)
    par = rates[0] if kind == "par" else 100 * (1 - discounts[0]) / (np.minimum(times, 0.5) @ discounts)
    assert row["g_spread"] == pytest.approx(100 * (row["yield"] - par), abs=0.005)


def test_a_floater_has_spread_duration_to_maturity_and_key_rates_to_its_reset():
    series = [{"date": day, "id": "RATE", "value": 5.0} for day in ("2024-03-15", DAY)]
    tables = {"curves": curve_rows(), "series": series}
    row = quoted([floater("A", "advance")], DAY, {"A": 100}, curve={"USD": "C"}, **tables)[0].loc["A"]
    assert 3.5 < row["spread_duration"] < 3.8
    assert row.filter(like="krd").sum() == row["krd_6m"] == pytest.approx(39 / 360, rel=0.02)


@pytest.mark.parametrize("age", [7, 8])
def test_a_missing_curve_is_named_and_leaves_the_yield(age):
    rows = curve_rows(day=str(date.fromisoformat(DAY) - timedelta(days=age)))
    bonds = [bond("A"), bond("B", currency="EUR")]
    table, warnings = quoted(bonds, DAY, {"A": 97, "B": 97}, curve={"USD": "C"}, curves=rows)
    assert (list(table["z_spread"].notna()), table["yield"].notna().all()) == ([age == 7, False], True)
    assert (
        warnings
        == [f"In doubt: A (the curve C has no usable rates for {DAY} in the curves table)."][: age - 7]
    )
