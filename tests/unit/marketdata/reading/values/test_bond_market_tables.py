"""Inflation, calls, curves, factors, and the terms of floaters, linkers and pools."""

from datetime import date

import pytest

from indexfarm.marketdata.tables import TABLES
from tests.unit.marketdata.reading.support import BOND, bond_csv

PAR_CURVE = (
    'Date,"1 Mo","1.5 Month","3 Mo","1 Yr","10 Yr"\n03/14/2025,4.37,4.35,4.33,4.09,4.31\n'
    "01/02/2025,4.45,,4.36,4.17,4.57\n"
)


def terms_without(*names, **changes):
    row = {name: text for name, text in BOND.items() if name not in names} | changes
    return f"{','.join(row)}\n{','.join(row.values())}\n"


def test_a_par_curve_loads_with_a_column_for_each_tenor(files):
    result = files.read("rates.csv", PAR_CURVE, table="curves", constants={"id": "UST", "kind": "par"})
    assert result.rows[:5] == [
        (date(2025, 3, 14), "UST", years, rate, "par")
        for years, rate in [(1 / 12, 4.37), (0.125, 4.35), (0.25, 4.33), (1, 4.09), (10, 4.31)]
    ]
    assert (len(result.rows), result.reading.skipped, result.warnings) == (9, 1, "")
    assert "--set kind=par" in files.read("curves.csv", PAR_CURVE, constants={"id": "UST"}).warnings


@pytest.mark.parametrize(
    "text",
    [
        "date;curve;6M;2Y\n15.03.2024;EUR;3,125;-0,5\n",
        "date,id,0.5,2\n2024-03-15,EUR,3.125,-0.5\n",
        "date,id,years,rate\n2024-03-15,EUR,0.5,3.125\n2024-03-15,EUR,2,-0.5\n",
        "date,id,tenor,yield\n2024-03-15,EUR,6 Mo,3.125%\n2024-03-15,EUR,2Y,-0.5%\n",
    ],
)
def test_a_curve_reads_the_same_however_its_points_are_written(files, text):
    day = date(2024, 3, 15)
    assert files.read("curves.csv", text).rows == [(day, "EUR", 0.5, 3.125), (day, "EUR", 2, -0.5)]


@pytest.mark.parametrize(
    "month",
    ["2024-03-01", "2024-03", "2024M03", "03/2024", "Mar 2024", "2024 MAR", "01/03/2024", "2024-03-31"],
)
def test_inflation_is_dated_the_first_of_its_month(files, month):
    result = files.read("inflation.csv", f"month,cpi\n{month},312.332\n", constants={"id": "CPI"})
    assert result.rows == [(date(2024, 3, 1), "CPI", 312.332)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("inflation", "date,id,value\n2024-04-10,CPI,312.3", "not the first of the month"),
        ("inflation", "date,id,value,released\n2024-03-01,CPI,312.3,2024-02-10", "before the month"),
        ("bond_events", "date,id,type,value\n2024-03-01,P,factor,85", "at most 1"),
        ("bond_events", "date,id,type,value\n2024-03-01,P,factor,", "a factor needs one"),
        ("calls", "date,id,price,style\n2026-03-01,B,101,sometimes", "not one of from, on"),
    ],
)
def test_rows_that_cannot_be_meant_are_refused(files, name, text, cause):
    assert cause in files.refusal(f"{name}.csv", text)


def test_a_preset_stands_in_for_the_coupon_terms(files):
    terms = ("coupon_type", "coupon", "frequency", "day_count")
    result = files.read("bonds.csv", terms_without(*terms, market_convention="us frn"))
    assert (result.records[0]["market_convention"], result.warnings) == ("US_FRN", "")
    result = files.read("bonds.csv", bond_csv(**dict.fromkeys(terms, ""), market_convention="US_FRN"))
    assert (result.records[0]["coupon_type"], result.warnings) == (None, "")
    assert "needs one" in files.refusal("bonds.csv", terms_without("day_count", market_convention=""))


@pytest.mark.parametrize(("text", "stored"), [("Modified Following", None), ("UK_LINKR", "UK_LINKR")])
def test_a_vendors_own_convention_is_passed_over_and_a_misspelt_preset_is_not(files, text, stored):
    result = files.read("bonds.csv", bond_csv(market_convention=text))
    assert result.records[0]["market_convention"] == stored
    assert "not among the presets" in result.warnings


def test_a_floater_needs_no_coupon(files):
    text = terms_without("coupon", coupon_type="floating", reference_rate="SOFR", margin="0.45")
    result = files.read("bonds.csv", text)
    assert (result.records[0]["reference_rate"], result.records[0]["margin"]) == ("SOFR", 0.45)
    assert result.warnings == ""


@pytest.mark.parametrize(
    "column",
    [column.name for column in TABLES["bonds"].columns if column.since > 1 and column.kind != "text"],
)
def test_something_else_under_the_header_of_an_added_column_is_passed_over(files, column):
    text = bond_csv(**{column: "See prospectus"})
    result = files.read("bonds.csv", text)
    assert result.records[0][column] is None
    assert "NOT loaded" in result.warnings
    assert "See prospectus" in files.refusal("bonds.csv", text, columns={column: column})


def test_a_vendors_flag_is_not_taken_for_an_inflation_index(files):
    assert files.read("bonds.csv", bond_csv(inflation_index="N")).records[0]["inflation_index"] is None


def test_each_value_has_a_bit_in_the_mask_of_what_a_row_states():
    assert max(len(spec.values) for spec in TABLES.values()) <= 63
