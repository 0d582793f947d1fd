"""Made-up imitations of downloads that were once refused or misread."""

import hashlib
import os
from datetime import date

import pandas as pd
import pytest

from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import open_frame
from tests.unit.marketdata.reading.support import Result, bond_csv, read_all, xlsx, zipped

D14, D15 = date(2024, 3, 14), date(2024, 3, 15)
RATES = [(D15, "AUD", "USD", 0.6566), (D15, "AUD", "JPY", 97.4)]
SHARES = "Equity,as of 03/15/2024\n\nName,Ticker,Sector,Weight\nAsh,ASH,Oil,60%\nElm,ELM,Gas,39%\n"
FUND = {"constants": {"index": "F"}}


@pytest.mark.parametrize("delimiter", [";", ",", "\t"])
@pytest.mark.parametrize("endings", ["0011", "1100", "0100", "0001", "1011"])
def test_only_some_rows_may_end_in_a_delimiter(files, delimiter, endings):
    rows = ["date;A;B", "2024-03-13;1.5;2.5", "2024-03-14;3.5;4.5", "2024-03-15;5.5;6.5"]
    text = "".join(f"{row}{';' * int(ending)}\n" for row, ending in zip(rows, endings, strict=True))
    result = files.read("series.csv", text.replace(";", delimiter))
    assert [row[2] for row in result.rows] == [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]


@pytest.mark.parametrize(
    "text",
    [
        "date,id,bid,ask\n2024-03-14,A,99.5,100\n2024-03-15,A,99,5,\n",
        "date,id,bid,ask,\n2024-03-14,A,99.5,100,\n2024-03-15,A,100,\n",
        "date,id,bid,ask,\n2024-03-14,A,99.5,100,\n2024-03-15,A,99.5,10",
    ],
    ids=["a decimal comma", "a cell lost", "cut short"],
)
def test_a_damaged_row_is_not_taken_for_one_with_another_ending(files, text):
    assert "row 3" in files.refusal("bond_prices.csv", text)


@pytest.mark.parametrize(
    "header",
    [
        "date,FXAUDUSD,FXAUDJPY,TWI",
        "date,EXR_USD,EXR_JPY,EXR_TWI",
        "Title,A$1=USD,A$1=JPY,Index\nUnits,USD,JPY,Index\n,,,\nSource,B,B,B\nSeries ID,FXRUSD,FXRJY,FXRTWI",
        ",R.D.01,R.D.02,R.D.03\nunit,USD,JPY,\nFirst day,04/10/1999,04/10/1999,",
    ],
)
def test_exchange_rates_are_named_by_the_row_that_has_currencies(files, header):
    result = files.read("fx.csv", f"{header}\n15-Mar-2024,0.6566,97.40,61.2\n", constants={"base": "AUD"})
    assert result.rows == RATES
    assert "not loaded" in result.warnings


@pytest.mark.parametrize(
    "header",
    [
        "Statistics\n2024/04/01 15:00\n,Call,Repo\nSeries code,A,B\nStart,1998/01/05,1998/01/05",
        "Date,A,B\nLatest value,1.5,2.5\nObservations,6500,6500",
        "Code,A,B\nStart,1998-01-05,0\nBase 2015,index,index",
        "Date,A,B\n" + "Note,made up,made up\n" * 40,
    ],
)
def test_metadata_stands_between_the_names_and_the_data(files, header):
    result = files.read("series.csv", f"{header}\n2024-03-14,1.5,2.5\n2024-03-15,3.5,\n")
    assert result.rows == [(D14, "A", 1.5), (D14, "B", 2.5), (D15, "A", 3.5)]


def test_a_long_file_may_have_metadata(files):
    text = "Date,Ticker,Close\nUnit,,USD\nSource,,Made up\n2024-03-15,A,1.5\n"
    assert files.read("equity_prices.csv", text).rows == [(D15, "A", 1.5)]


@pytest.mark.parametrize("days", [[D14, D15], ["03/14/2024", "03/15/2024"], ["14 mar 2024", "15 marzo 2024"]])
def test_dates_may_be_the_headers_beside_descriptive_columns(files, days):
    rows = [
        ["Name", "ISIN", "Currency", "Maturity", "Price", *days],
        ["A 2030", "X1", "EUR", date(2030, 1, 1), 1, 99.5, 99.75],
    ]
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for result in (
        files.read("bond_prices.xlsx", xlsx({"S": [["Prices"], *rows]})),
        files.read("bond_prices.csv", frame.to_csv(index=False)),
        Result(open_frame(frame, ReadOptions("bond_prices"))),
    ):
        assert result.rows == [(D14, "X1", 99.5), (D15, "X1", 99.75)]


def test_a_date_in_a_header_says_nothing_of_units(files):
    result = files.read("fx.csv", "Pair,13/10/2024\nEURUSD,1.09\n")
    assert result.rows == [(date(2024, 10, 13), "EUR", "USD", 1.09)]


def test_a_later_section_is_read_by_its_own_header_or_named(files):
    futures = "\nFutures\nContract,Lots,Notional\nES,3,750000\n"
    bills = "\nFixed income,as of 03/15/2024\n\nWeight,Maturity,Ticker\n1%,12/15/2024,BILL\n"
    text = SHARES + futures + bills
    sheet = xlsx({"S": [line.split(",") for line in text.splitlines()]})
    for result in (files.read("weights.csv", text, **FUND), files.read("weights.xlsx", sheet, **FUND)):
        assert [row[2:] for row in result.rows] == [("ASH", 0.6), ("ELM", 0.39), ("BILL", 0.01)]
        assert "row 8: another section starts here, and is NOT loaded" in result.warnings


def test_a_banks_own_codes_can_be_translated(files):
    text = "Date,FXRUSD,FXRJY\n2024-03-15,0.6566,97.40\n"
    assert "--translate quote:" in files.refusal("fx.csv", text, constants={"base": "AUD"})
    codes = {"quote": {"FXRUSD": "USD", "FXRJY": "JPY"}}
    assert files.read("fx.csv", text, constants={"base": "AUD"}, translate=codes).rows == RATES


def test_a_section_may_have_figures_among_its_titles(files):
    titles = 'Holdings as of,"Mar 15, 2024"\nShares Outstanding,"1,000.00"\n\n'
    text = f"{titles}Name,ISIN,Price\nA,X1,99.5\n\n{titles}Ticker,Name,ISIN,Price\nB,B,X2,98.5\n"
    assert files.read("bond_prices.csv", text).rows == [(D15, "X1", 99.5), (D15, "X2", 98.5)]


def test_a_column_that_is_mapped_by_its_number_is_not_looked_for_under_another_header(files):
    text = "date,id,mid\n2024-03-15,A,99.5\n\ndate,id,yield\n2024-03-15,B,4.5\n"
    result = files.read("bond_prices.csv", text, columns={"bid": "#3"})
    assert (result.rows, "NOT loaded" in result.warnings) == ([(D15, "A", 99.5)], True)


def test_the_hash_is_of_the_whole_file_whatever_its_sections(files, small_blocks):
    text = SHARES + "\nFutures\nContract,Lots,Notional\n" + "ES,3,750000\n" * 400
    assert files.read("weights.csv", text, **FUND).reading.sha256 == hashlib.sha256(text.encode()).hexdigest()


def test_a_section_may_start_in_any_block(files, small_blocks):
    for count in range(102, 140, 4):
        shares = "".join(f"2024-03-15,S{number},1.5\n" for number in range(count))
        text = f"date,id,close\n{shares}\nOther\nclose,date,id,note\n{'2.5,2024-03-15,T,x'}\n"
        assert len(files.read("equity_prices.csv", text).rows) == count + 1


def test_a_bad_row_above_a_section_is_still_an_error(files):
    text = SHARES.replace("39%", "lots") + "\nWeight,Ticker\n1%,BILL\n"
    assert files.refusal("weights.csv", text, **FUND).count("weights.csv, row") == 1


@pytest.mark.parametrize(
    ("text", "month"),
    [
        ("15. maj 2024", 5),
        ("15-mag-2024", 5),
        ("15 de agosto de 2024", 8),
        ("15 okt. 2024", 10),
        ("15 Mrz 2024", 3),
    ],
)
def test_months_are_known_in_many_languages(files, text, month):
    assert files.read("series.csv", f"date,A\n{text},1.5\n").rows == [(date(2024, month, 15), "A", 1.5)]


def test_a_month_that_two_languages_mean_differently_is_refused(files):
    assert "not a date" in files.refusal("series.csv", "date,A\n2024-01-02,1\n15 listopada 2024,1.5\n")


@pytest.mark.parametrize(
    ("header", "cells", "stored"),
    [
        ("Weight (%)", ["0.80", "0.70"], [0.008, 0.007]),
        ("Weight %", ["60", "40"], [0.6, 0.4]),
        ("Weight (%)", ["6%", "4%"], [0.06, 0.04]),
        ("Weight (bps)", ["80", "70"], [0.008, 0.007]),
        ("Weight (%)", ["0.6", "0.4"], [0.6, 0.4]),
    ],
)
def test_a_header_says_that_weights_are_in_percent_unless_they_add_up_to_one(files, header, cells, stored):
    text = f"date,Ticker,{header}\n2024-03-15,A,{cells[0]}\n2024-03-15,B,{cells[1]}\n"
    assert [row[3] for row in files.read("weights.csv", text, **FUND).rows] == stored


def test_weights_that_add_up_to_a_hundred_are_doubted(files):
    text = "date,id,weight\n" + "".join(f"2024-03-15,S{number},0.8\n" for number in range(125))
    assert "add up to 100" in files.read("weights.csv", text, **FUND).warnings


@pytest.mark.parametrize(
    "stamp",
    ["2024-06-23 22:00:00+00:00", "2024-06-23T22:00:00Z", "2024-06-23 22:00", "6/23/2024 6:00 PM -04:00"],
)
def test_a_local_midnight_falls_on_its_own_day_in_its_zone(files, stamp):
    text = f"date,A\n{stamp},1.5\n"
    assert files.read("series.csv", text, timezone="Europe/Paris").rows[0][0] == date(2024, 6, 24)
    assert "Sunday" in files.read("series.csv", text).warnings


def test_the_zone_moves_a_frames_times_and_no_plain_date(files):
    frame = pd.DataFrame({"A": [1.5]}, pd.DatetimeIndex(["2024-06-23 22:00"], tz="UTC", name="date"))
    assert Result(open_frame(frame, ReadOptions("series", timezone="Europe/Paris"))).rows[0][0].day == 24
    assert (
        files.read("series.csv", "date,A\n2024-06-24 00:00,1\n", timezone="America/New_York").rows[0][0].day
        == 24
    )


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("Date,Greenbrier (GBX),Trinity (TRN)", ("Greenbrier (GBX)", 50)),
        ("Name,Greenbrier (GBX),Trinity (TRN)\nTicker,GBX,TRN", ("GBX", 50)),
        ("Date,Vodafone (GBX),Shell (GBX)", ("Vodafone", 0.5)),
        ("Date,VOD.L (GBX),AAPL", ("VOD.L", 0.5)),
        ("Date,Vodafone (GBp),Apple (AAPL)", ("Vodafone", 0.5)),
    ],
)
def test_a_ticker_in_brackets_is_not_pence(files, header, first):
    assert files.read("equity_prices.csv", f"{header}\n2024-03-15,50,30\n").rows[0][1:] == first


def test_a_lone_name_with_gbx_needs_the_scale(files):
    text = "Date,Greenbrier (GBX)\n2024-03-15,50\n"
    assert "--scale close=1" in files.refusal("equity_prices.csv", text)
    assert files.read("equity_prices.csv", text, scale={"close": 1}).rows[0][2] == 50
    assert files.read("equity_prices.csv", text, constants={"id": "GBX"}).rows[0][2] == 50


def test_a_name_that_is_not_utf8_is_spelt_out(files):
    result = files.read(os.fsdecode(b"series_b\xf6rse.csv"), "date,A\n2024-03-15,1.5\n")
    assert result.reading.name.endswith("series_b\\xf6rse.csv")


@pytest.mark.parametrize("blank", ["\n", ",,\r\n"])
def test_blank_lines_past_the_limit_are_not_an_empty_file(files, blank):
    text = blank * 1200 + "date,id,value\n2024-03-15,A,1.5\n"
    assert "1,000 lines" in files.refusal("series.csv", text)
    assert files.read("series.csv", text, header_row=1201).rows == [(D15, "A", 1.5)]


def test_an_ex_date_that_some_row_lacks_is_passed_over(files, small_blocks):
    rows = [f"2024-03-14,S{number},dividend,1,2024-03-15\n" for number in range(300)]
    text = "date,id,type,amount,Ex Date\n" + "".join(rows) + "2024-03-14,Z,merger,,\n"
    result = files.read("corporate_actions.csv", text)
    assert {row[0] for row in result.rows} == {D14}
    assert "'Ex Date' has no date for some rows, and is NOT loaded" in result.warnings


def test_a_series_may_be_called_value_mm(files):
    assert files.read("series.csv", "date,Value MM\n2024-03-15,1.5\n").rows == [(D15, "Value MM", 1.5)]


def test_an_added_column_that_stands_twice_is_passed_over(files):
    result = files.read("bonds.csv", bond_csv(Margin="1", margin="2"))
    assert "margin" not in result.records[0] and "NOT loaded" in result.warnings


def test_a_name_that_has_since_become_a_tables_is_read_as_before(files):
    prices = [["date", "CPI"], [D15, 1.5]]
    assert files.read("series.xlsx", xlsx({"Inflation": prices})).rows == [(D15, "CPI", 1.5)]
    assert files.read("series.zip", zipped({"inflation.csv": "date,CPI\n2024-03-15,1.5\n"})).rows[0][0] == D15
    book = files.write("book.xlsx", xlsx({"Series": prices, "Calls": [["Who", "When"], ["Ann", "Monday"]]}))
    assert [result.reading.table for result in read_all(book)] == ["series"]
