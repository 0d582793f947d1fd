"""Files as their publishers give them, checked against a plain reading with the csv module."""

import csv
import zipfile
from datetime import date, datetime

import pytest

from tests.support.shared import SHARED, needs_shared
from tests.unit.marketdata.reading.support import read_all, read_path, refusal_of

pytestmark = needs_shared
FOLDER = SHARED / "real" / "as_downloaded"


def cells_of(name, skip=1, delimiter=","):
    return list(csv.reader((FOLDER / name).read_text("utf-8-sig").splitlines()[skip:], delimiter=delimiter))


def day(text, form="%Y-%m-%d"):
    return datetime.strptime(text, form).date()


@pytest.mark.parametrize(
    ("name", "header", "place", "form"),
    [
        ("SOFR.csv", "Rate (%)", 2, "%m/%d/%Y"),
        ("SOFR Compounded Index.csv", "SOFR Index", 16, "%m/%d/%Y"),
        ("euribor_rate-3m.csv", "rate", 1, "%Y-%m-%d"),
        ("USD3MTD156N_2016-2021.csv", "USD3MTD156N", 1, "%Y-%m-%d"),
    ],
)
def test_published_rates_load_with_map_and_set(name, header, place, form):
    result = read_path(FOLDER / name, table="series", columns={"value": header}, constants={"id": "X"})
    cells = cells_of(name)
    assert result.rows == [(day(row[0], form), "X", float(row[place])) for row in cells if row[place] != "."]
    assert result.reading.skipped == sum(row[place] == "." for row in cells)


@pytest.mark.parametrize(("constants", "series"), [({}, "USD3MTD156N"), ({"id": "USDLIBOR3M"}, "USDLIBOR3M")])
def test_the_fred_file_needs_no_map(constants, series):
    result = read_path(FOLDER / "USD3MTD156N_2016-2021.csv", table="series", constants=constants)
    assert result.rows[0] == (date(2016, 8, 31), series, 0.83933)


@pytest.mark.parametrize(("header", "place"), [("Close", 1), ("SARON", 1), ("SARON Index", 5), ("SAION", 5)])
def test_the_six_file_is_mapped_by_any_of_its_header_rows(header, place):
    result = read_path(
        FOLDER / "hsrron.csv", table="series", columns={"value": header}, constants={"id": "X"}
    )
    assert result.rows == [
        (day(row[0], "%d.%m.%Y"), "X", float(row[place])) for row in cells_of("hsrron.csv", 4, ";")
    ]


@pytest.mark.parametrize(
    "name", ["Tradeweb_FTSE_ClosePrices_20231201.csv", "Tradeweb_FTSE_ClosePrices_T24.csv"]
)
def test_gilt_prices_load_day_first(name):
    result = read_path(FOLDER / name, table="bond_prices", columns={"bid": "Clean Price"})
    assert result.rows == [(day(row[1], "%d/%m/%Y"), row[2], float(row[6])) for row in cells_of(name)]


def test_the_ecb_history_loads_with_its_base():
    with zipfile.ZipFile(FOLDER / "eurofxref-hist.zip") as archive:
        header, *rows = csv.reader(archive.read("eurofxref-hist.csv").decode().splitlines())
    expected = [
        (date.fromisoformat(row[0]), "EUR", quote, float(rate))
        for row in rows
        for quote, rate in zip(header[1:-1], row[1:-1], strict=True)
        if rate != "N/A"
    ]
    result = read_path(FOLDER / "eurofxref-hist.zip", table="fx", constants={"base": "EUR"})
    assert result.rows == expected
    assert result.reading.skipped == len(rows) * (len(header) - 2) - len(expected)


def test_the_dmo_report_is_refused_by_naming_the_columns_it_lacks():
    refusal = refusal_of(FOLDER / "20240102 - Gilts in Issue.xls", table="bonds")
    assert (
        "date, issuer, issuer_type, currency, country, coupon_type, coupon, frequency, day_count" in refusal
    )


def test_clean_data_loads_without_a_warning():
    results = read_all(
        SHARED / "real" / "gilts_2023" / "data", SHARED / "cases" / "bonds" / "data" / "bonds.csv"
    )
    assert [(result.reading.rows > 60, result.warnings) for result in results] == [(True, "")] * 3
