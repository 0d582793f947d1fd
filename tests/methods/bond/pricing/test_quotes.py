from datetime import date
from random import Random

import numpy as np
import pandas as pd
import pytest

from indexfarm.conventions.daycounts import cycle_ending, first_of, icma_years, split
from indexfarm.errors import InputError
from indexfarm.methods.bond.pricing.quotes import bond_figures
from tests.methods.bond.market import GILT, MBS, bond, event
from tests.methods.bond.pricing.peer import Peer, random_bond
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared

FIGURES = ["yield", "modified_duration", "convexity"]


def figures_of(context, day, settle=None):
    table, warnings = bond_figures(context, date.fromisoformat(day), settle and date.fromisoformat(settle))
    return table.to_pandas().set_index("id"), warnings


def quoted(bonds, day, bids, **tables):
    prices = [{"date": day, "id": id, "bid": float(bid)} for id, bid in bids.items()]
    return figures_of(Calculation({"bonds": bonds, "bond_prices": prices, **tables}).context, day)


def one(day, bid, **terms):
    return quoted([bond("A", date="1999-01-01", **terms)], day, {"A": bid})[0].loc["A"]


def day_number(text):
    return int(np.datetime64(text, "D").astype(int))


def test_day_numbers_split_into_the_months_of_the_calendar():
    days = np.arange(np.datetime64("1895-01-01"), np.datetime64("2405-01-01"), 13)
    months = days.astype("datetime64[M]")
    for day, month, first in zip(
        *(a.astype(int).tolist() for a in (days, months, months.astype("M8[D]"))), strict=True
    ):
        assert (split(day), first_of(month)) == ((month, day - first + 1), first)


def test_the_long_first_period_of_the_isda_example():
    start, end = day_number("2002-08-15"), day_number("2003-07-15")
    assert icma_years(cycle_ending(end, 2), start, end) == pytest.approx(0.915760869565, abs=1e-12)


@pytest.mark.parametrize(
    "day", ["2023-02-28", "2024-02-29", "2024-03-31", "2024-08-30", "2024-12-24", "2025-05-12"]
)
def test_accrued_interest_and_yields_match_quantlib_for_every_day_count(day):
    random, on = Random(day), date.fromisoformat(day)
    bonds, bids, expected = [], {}, {}
    while len(bonds) < 140:
        terms = random_bond(random, f"B{len(bonds):03}", on)
        peer, percent = Peer(terms), random.choice([random.uniform(-2, 12), random.uniform(12, 150), 0.0])
        (dirty, *risk), accrued = peer.at_yield(on, percent), peer.accrued(on)
        if dirty > max(accrued, 0) + 0.01:
            bonds.append(terms)
            bids[terms["id"]], expected[terms["id"]] = dirty - accrued, [accrued, percent, *risk]
    table, warnings = quoted(bonds, day, bids)
    expected = pd.DataFrame.from_dict(expected, orient="index", columns=["accrued", *FIGURES])
    assert (warnings, table["ex_dividend"].any()) == ([], True)
    assert table["accrued"].to_dict() == pytest.approx(expected["accrued"].to_dict(), abs=1e-11)
    assert table["yield"].to_dict() == pytest.approx(expected["yield"].to_dict(), abs=1e-8)
    for name in FIGURES[1:]:
        assert table[name].to_dict() == pytest.approx(expected[name].to_dict(), rel=1e-7)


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


def test_a_first_coupon_off_the_cycle_is_followed_by_a_short_period():
    terms = {"issue_date": "2024-01-10", "first_coupon_date": "2024-05-01", "day_count": "ACT/ACT-ICMA"}
    assert one("2024-02-10", 100, **terms)["accrued"] == pytest.approx(3 * 31 / 182)
    assert one("2024-05-11", 100, **terms)["accrued"] == pytest.approx(3 * 10 / 183)
    wait, stub = 81 / 182, 45 / 183
    flows = [(wait, 3 * 112 / 182), (wait + stub, 3 * stub), *((wait + stub + n, 3) for n in range(1, 9))]
    dirty = sum(amount / 1.025**periods for periods, amount in [*flows, (wait + stub + 8, 100)])
    assert one("2024-02-10", dirty - 3 * 31 / 182, **terms)["yield"] == pytest.approx(5, abs=1e-9)


def test_nothing_accrues_before_the_accrual_start():
    row = one("2024-06-05", 100, issue_date="2024-06-15")
    assert row["accrued"] == 0
    assert 100 * (1 + row["yield"] / 200) ** (10 / 180) == pytest.approx(
        sum((3 + 100 * (n == 8)) / (1 + row["yield"] / 200) ** n for n in range(1, 9))
    )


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
