from datetime import date
from random import Random

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from indexfarm.conventions.daycounts import Cycle, first_of, icma_years, split
from indexfarm.errors import InputError
from indexfarm.marketdata.tables import DAY_COUNTS
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.bonds.peer import Peer, random_bond, random_schedule, to_ql
from tests.unit.bonds.support import figures_of, quoted
from tests.unit.methods.bond.market import GILT, MBS, bond, event

FIGURES = ["yield", "modified_duration", "convexity"]
TO_WORST = ["yield_to_worst", "duration_to_worst"]


def one(day, bid, **terms):
    return quoted([bond("A", date="1999-01-01", **terms)], day, {"A": bid})[0].loc["A"]


def day_number(text):
    return int(np.datetime64(text, "D").astype(int))


def test_day_numbers_split_into_the_months_of_the_calendar():
    days = np.arange(np.datetime64("1895-01-01"), np.datetime64("2405-01-01"), np.timedelta64(13, "D"))
    months = days.astype("datetime64[M]")
    for day, month, first in zip(
        *(a.astype(int).tolist() for a in (days, months, months.astype("M8[D]"))), strict=True
    ):
        assert (split(day), first_of(month)) == ((month, day - first + 1), first)


def test_the_long_first_period_of_the_isda_example():
    start, end = day_number("2002-08-15"), day_number("2003-07-15")
    assert icma_years(Cycle(split(end)[0], 15, 6, 0), start, end) == pytest.approx(0.915760869565, abs=1e-12)


@pytest.mark.parametrize(
    "day", ["2023-02-28", "2024-02-29", "2024-03-31", "2024-08-30", "2024-12-24", "2025-05-12"]
)
def test_bonds_of_every_shape_match_quantlib(day):
    random, on = Random(day), date.fromisoformat(day)
    bonds, events, bids, expected = [], [], {}, {}
    while len(bonds) < 140:
        terms = random_bond(random, f"B{len(bonds):03}", on, random.choice([(0.2, 2), (0.2, 32)]))
        schedule = random_schedule(random, terms, on)
        peer = Peer(terms, schedule)
        percent = random.choice([random.uniform(-2, 12), random.uniform(12, 150), 0.0])
        dirty, *risk = peer.at_yield(on, percent)
        accrued = peer.accrued(on)
        if dirty > max(accrued, 0) + 0.01:
            bonds.append(terms)
            events += schedule
            bids[terms["id"]] = dirty - accrued
            expected[terms["id"]] = [accrued, percent, *risk, *peer.to_worst(on, percent)]
    table, warnings = quoted(bonds, day, bids, bond_events=events)
    expected = pd.DataFrame.from_dict(expected, orient="index", columns=["accrued", *FIGURES, *TO_WORST])
    assert (warnings, table["ex_dividend"].any()) == ([], True)
    assert (expected["yield_to_worst"] < expected["yield"]).sum() > 10
    assert table["accrued"].to_dict() == pytest.approx(expected["accrued"].to_dict(), abs=1e-11)
    for name in ("yield", "yield_to_worst"):
        assert table[name].to_dict() == pytest.approx(expected[name].to_dict(), abs=1e-8)
    for name in ("modified_duration", "convexity", "duration_to_worst"):
        assert table[name].to_dict() == pytest.approx(expected[name].to_dict(), rel=1e-7)


@pytest.mark.parametrize("maturity", ["2033-08-15", "2033-10-15"])
def test_quantlib_s_own_bond_agrees_with_an_odd_end_a_step_and_a_sinking_fund(maturity):
    counter = ql.Thirty360(ql.Thirty360.BondBasis)
    rolling = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    schedule = ql.Schedule(to_ql("2023-02-15"), to_ql(maturity), ql.Period(ql.Semiannual), *rolling)
    theirs = ql.AmortizingFixedRateBond(0, [100] * 10 + [60], schedule, [0.04] * 6 + [0.07], counter)
    price = ql.BondPrice(93, ql.BondPrice.Clean)
    found = theirs.bondYield(price, counter, ql.Compounded, 2, to_ql("2024-05-07"), 1e-12)
    terms = bond(
        "A", coupon=4.0, issue_date="2023-02-15", first_coupon_date="2023-08-15", maturity_date=maturity
    )
    events = [
        event("2026-02-15", "A", "scheduled_coupon", 7.0),
        event("2028-02-15", "A", "scheduled_paydown", 40.0),
    ]
    table, _ = quoted([terms], "2024-05-07", {"A": 93}, bond_events=events)
    assert table.loc["A", "yield"] == pytest.approx(100 * found, abs=1e-8)


@pytest.mark.parametrize(
    ("day", "dirty"),
    [
        ("1999-05-24", 145.012268),
        ("1999-05-26", 145.047301),
        ("1999-05-27", 141.070132),
        ("1999-06-07", 141.257676),
    ],
)
def test_the_debt_management_office_example_yields_4_445_percent(day, dirty):
    terms = GILT | {"coupon": 8.0, "issue_date": "1995-01-26", "maturity_date": "2015-12-07"}
    assert one(day, dirty - one(day, 100, **terms)["accrued"], **terms)["yield"] == pytest.approx(
        4.445, abs=1e-6
    )


@pytest.mark.parametrize(
    ("day", "accrued", "percent", "risk"),
    [
        ("2013-05-29", 3.8021978, 7.49518, [5.6760445, 42.1531486]),
        ("2013-05-30", -0.1758242, 7.49618, [5.8928163, 43.7562186]),
    ],
)
def test_the_published_figures_of_a_gilt_going_ex_dividend(day, accrued, percent, risk):
    row = one(day, 103, **GILT | {"coupon": 8.0, "issue_date": "1996-02-29", "maturity_date": "2021-06-07"})
    assert row["accrued"] == pytest.approx(accrued, abs=5e-8)
    assert row["yield"] == pytest.approx(percent, abs=5e-6)
    assert list(row[FIGURES[1:]]) == pytest.approx(risk, abs=1e-6)


@pytest.mark.parametrize("bid", [0.001, 5, 80, 100, 130, 10_000])
def test_a_zero_compounds_once_a_year_at_any_price(bid):
    row = one("2024-06-15", bid, coupon_type="zero", coupon=None, frequency=None, day_count=None)
    growth = (100 / bid) ** (1 / 4)
    assert list(row[["accrued", *FIGURES]]) == pytest.approx(
        [0, 100 * (growth - 1), 4 / growth, 20 / growth**2]
    )


@pytest.mark.parametrize("bid", [0.01, 1, 40, 99.99, 300])
@pytest.mark.parametrize("day", ["2024-06-14", "2027-12-14", "2028-06-01"])
def test_the_yield_gives_back_the_price_however_distressed(day, bid):
    terms = bond("A", day_count="ACT/ACT-ICMA", ex_dividend_days=0)
    row = quoted([terms], day, {"A": bid})[0].loc["A"]
    assert Peer(terms).at_yield(date.fromisoformat(day), row["yield"])[0] == pytest.approx(
        row["dirty"], rel=1e-7
    )


def test_a_securitised_bond_is_a_bullet_at_its_average_life():
    pool = one("2024-06-15", 93, **MBS | {"maturity_date": "2050-06-15"})
    bullet = one("2024-06-15", 93, frequency=12)
    assert list(pool[FIGURES]) == pytest.approx(list(bullet[FIGURES]), rel=1e-9)


def test_a_first_coupon_sets_the_cycle_and_the_last_period_is_short():
    terms = {"issue_date": "2024-01-10", "first_coupon_date": "2024-05-01", "day_count": "ACT/ACT-ICMA"}
    assert one("2024-02-10", 100, **terms)["accrued"] == pytest.approx(3 * 31 / 182)
    assert one("2024-07-11", 100, **terms)["accrued"] == pytest.approx(3 * 71 / 184)
    wait, stub = 81 / 182, 45 / 184
    flows = [(wait, 3 * 112 / 182), *((wait + n, 3) for n in range(1, 9)), (wait + 8 + stub, 100 + 3 * stub)]
    dirty = sum(amount / 1.025**periods for periods, amount in flows)
    assert one("2024-02-10", dirty - 3 * 31 / 182, **terms)["yield"] == pytest.approx(5, abs=1e-9)


@pytest.mark.parametrize(
    ("terms", "days_accrued"),
    [
        ({"maturity_date": "2033-02-28"}, 15),
        ({"maturity_date": "2033-02-28", "first_coupon_date": "2023-08-28"}, 18),
        ({"maturity_date": "2033-02-28", "end_of_month": False}, 18),
        ({"maturity_date": "2032-02-28", "first_coupon_date": "2023-02-28"}, 18),
        ({"maturity_date": "2032-02-28", "first_coupon_date": "2023-02-28", "end_of_month": True}, 15),
        ({"maturity_date": "2033-08-30", "first_coupon_date": "2023-02-28"}, 16),
        ({"maturity_date": "2033-08-31", "first_coupon_date": "2023-02-28", "end_of_month": False}, 15),
        ({"maturity_date": "2033-08-20", "end_of_month": True}, 26),
        ({"maturity_date": "2032-02-28", "fix_to_float_date": "2031-02-28"}, 18),
        ({"maturity_date": "2033-10-01", "last_coupon_date": "2033-08-05"}, 41),
        ({"maturity_date": "2033-08-05", "last_coupon_date": "2033-08-05"}, 41),
        ({"maturity_date": None, "next_call_date": "2029-03-01", "fix_to_float_date": "2029-08-05"}, 41),
        ({"maturity_date": None, "next_call_date": "2029-03-01", "first_coupon_date": "2020-08-05"}, 41),
        ({"maturity_date": None, "next_call_date": "2029-03-01"}, 14),
    ],
)
def test_the_dates_given_settle_the_coupon_cycle(terms, days_accrued):
    row = one("2024-09-15", 100, day_count="ACT/365F", coupon=3.65, **terms)
    assert row["accrued"] == pytest.approx(days_accrued / 100)


@pytest.mark.parametrize("day_count", [name for name in DAY_COUNTS if name != "BUS/252"])
@pytest.mark.parametrize("frequency", [1, 2, 12])
def test_a_bond_at_par_on_a_coupon_date_yields_its_coupon(day_count, frequency):
    row = one("2023-08-31", 100, maturity_date="2033-08-31", day_count=day_count, frequency=frequency)
    # ACT/360 pays by the days of each period, which differ a little.
    assert row["yield"] == pytest.approx(6, abs=1e-4 if day_count == "ACT/360" else 1e-10)


def test_a_yield_foresees_scheduled_events_and_no_others():
    def yields(*events):
        table, _ = quoted([bond("A")], "2024-06-15", {"A": 100}, bond_events=list(events))
        return table.loc["A", "yield"]

    later = [
        event("2025-06-15", "A", kind, 9.0) for kind in ("coupon_change", "paydown", "redemption", "default")
    ]
    assert yields(*later) == pytest.approx(6)
    assert yields(event("2024-06-15", "A", "coupon_change", 9.0)) == pytest.approx(9)
    assert 8 < yields(event("2025-06-15", "A", "scheduled_coupon", 9.0)) < 8.25
    early = event("2024-12-15", "A", "scheduled_paydown", 100.0, 101.0)
    assert yields(early) == pytest.approx(8)


def test_an_announced_call_takes_the_place_of_the_next():
    calls = {"next_call_date": "2027-06-15", "call_price": 101.0}
    announced = one("2024-06-15", 102, announced_call_date="2024-12-15", **calls)
    assert list(announced[TO_WORST]) == pytest.approx([200 * (104 / 102 - 1), 0.5 * 102 / 104])


def test_a_perpetual_is_repaid_at_its_call_price():
    row = one("2024-06-15", 100, maturity_date=None, next_call_date="2024-12-15", call_price=101.0)
    assert list(row[["yield", "yield_to_worst"]]) == pytest.approx([8, 8])


@pytest.mark.parametrize(
    ("convention", "day", "expected"),
    [
        (None, "2027-12-15", 200 * (103 / 98 - 1)),
        ("annual", "2027-12-15", 100 * ((103 / 98) ** 2 - 1)),
        ("street", "2028-03-15", 400 * (103 / 99.5 - 1)),
        ("simple", "2024-06-15", 100 * (6 + 2 / 4) / 98),
    ],
)
def test_the_market_yield_follows_the_bond_s_convention(convention, day, expected):
    assert one(day, 98, yield_convention=convention)["market_yield"] == pytest.approx(expected)


def test_a_street_yield_compounds_before_the_last_period():
    row = one("2027-12-14", 98, yield_convention="street")
    assert row["market_yield"] == row["yield"]


def test_an_unknown_ex_dividend_calendar_is_named():
    bonds = [bond(id, ex_dividend_days=5, ex_dividend_calendar=id) for id in ("LONDN", "london", "WEEKDAYS")]
    table, warnings = quoted(bonds, "2024-01-15", dict.fromkeys(["LONDN", "london", "WEEKDAYS"], 99))
    assert list(table.dropna(subset="accrued").index) == ["WEEKDAYS", "london"]
    assert "Calendar LONDN is neither built in nor in the holidays table" in warnings[0]


def test_nothing_accrues_before_the_accrual_start():
    row = one("2024-06-05", 100, issue_date="2024-06-15")
    assert row["accrued"] == 0
    assert 100 * (1 + row["yield"] / 200) ** (10 / 180) == pytest.approx(
        sum((3 + 100 * (n == 8)) / (1 + row["yield"] / 200) ** n for n in range(1, 9))
    )


def test_the_wait_before_the_accrual_start_counts_in_the_period_that_it_lies_in():
    terms = {"day_count": "ACT/ACT-ICMA", "issue_date": "2024-03-01", "maturity_date": "2028-03-01"}
    row = one("2024-02-15", 100 / 1.03 ** (15 / 182), **terms)
    assert row["yield"] == pytest.approx(6, abs=1e-9)


def test_a_zero_is_discounted_by_its_day_count():
    row = one("2024-06-15", 80, coupon_type="zero", coupon=None, frequency=1, day_count="ACT/365F")
    assert row["yield"] == pytest.approx(100 * (1.25 ** (365 / 1461) - 1), abs=1e-9)


def test_a_coupon_is_not_discounted_once_more_than_a_period_has_accrued():
    row = one("2023-08-30", 103 - 182 / 60, maturity_date="2033-08-31")
    assert row["yield"] == pytest.approx(6, abs=1e-9)


def test_events_change_the_accrued_interest():
    events = [event("2023-12-15", "STEP", "coupon_change", 9.0), event("2024-01-02", "FLAT", "flat")]
    table, _ = quoted(
        [bond("STEP"), bond("FLAT")], "2024-01-15", {"STEP": 100, "FLAT": 50}, bond_events=events
    )
    assert table["accrued"].to_dict() == pytest.approx({"FLAT": 0, "STEP": 0.75})


def test_a_bond_that_cannot_be_valued_keeps_its_row_and_is_named():
    bonds = [
        bond("FINE"),
        bond("BROKEN", frequency=None),
        bond("MATURED", maturity_date="2024-01-15"),
        bond("PERPETUAL", maturity_date=None, features="perpetual"),
        bond("UNPRICED"),
    ]
    bids = dict.fromkeys(["FINE", "BROKEN", "MATURED", "PERPETUAL", "UNKNOWN"], 99)
    table, warnings = quoted(bonds, "2024-01-15", bids)
    assert table["clean"].to_dict() == bids
    assert list(table.index) == sorted(bids)
    assert list(table.dropna(subset=["accrued", *FIGURES], how="all").index) == ["FINE"]
    for expected in ("BROKEN (it is a fixed bond with no frequency)", "MATURED (", "PERPETUAL (", "UNKNOWN"):
        assert expected in " ".join(warnings)


def test_a_day_without_prices_or_a_settlement_in_the_past_is_refused():
    context = Calculation({"bond_prices": [{"date": "2024-01-12", "id": "A", "bid": 99.0}]}).context
    assert list(figures_of(context, "2024-01-12")[0].index) == ["A"]
    with pytest.raises(InputError, match=r"No bond has a price on 2024-01-13.*2024-01-12"):
        figures_of(context, "2024-01-13")
    with pytest.raises(InputError, match="before the price date"):
        figures_of(context, "2024-01-12", "2024-01-11")


def against_published(name):
    context = Calculation(read_folder(SHARED / "real" / name / "data")).context
    days = pd.read_csv(SHARED / "real" / name / "published.csv").groupby(["date", "settle"])
    joined = [
        rows.merge(figures_of(context, *dates)[0], on="id", suffixes=("_published", ""))
        for dates, rows in days
    ]
    return pd.concat(joined)


@needs_shared
def test_all_975_published_accrued_figures_of_bunds_match():
    rows = against_published("bunds_2009")
    assert len(rows) == 975
    # The publisher rounded eight figures down that lie just above a half, such as 3.4931507 to 3.4931.
    assert list(rows["accrued"]) == pytest.approx(list(rows["accrued_published"]), abs=0.51e-4)
    assert (rows["accrued"].round(4) == rows["accrued_published"]).sum() == 967


@needs_shared
def test_the_published_figures_of_gilts_match():
    rows = against_published("gilts_2023")
    assert list(rows["accrued"]) == pytest.approx(list(rows["accrued_published"]), abs=1e-6)
    long = rows[rows["effective_maturity"] > date(2024, 12, 4)]
    assert (len(rows), rows["ex_dividend"].sum(), len(long)) == (62, 12, 59)
    for name in FIGURES[:2]:
        assert list(long[name]) == pytest.approx(list(long[f"{name}_published"]), abs=1e-5)
