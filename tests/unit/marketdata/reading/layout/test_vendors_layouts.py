"""Made-up files in the layouts of funds, brokers, central banks and terminals."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import open_frame
from tests.unit.marketdata.reading.support import BOND, Result, bond_csv, xlsx

D13, D14, D15 = (date(2024, 3, day) for day in (13, 14, 15))
ONE, TWO = "XS0000000001", "XS0000000002"
PRICES = [(D15, ONE, 92.5), (D15, TWO, 104.25)]
HOLDINGS = (
    "Name,ISIN,Price,Effective Date\n"
    f'ALPHA CORP,{ONE},92.50,"May 13, 2019"\nBETA INC,{TWO},104.25,"Jan 23, 2024"\n'
)
OFFERS = f"Description,ISIN,Coupon,Price\nNOTE A,{ONE},1.875,92.5\nNOTE B,{TWO},0.875,104.25\n"
ON_THE_15TH = {"constants": {"date": "2024-03-15"}}


@pytest.mark.parametrize(
    "title",
    [
        'Fund Holdings as of,"Mar 15, 2024"\nInception Date,"Jul 22, 2002"\n\xa0',
        "Holdings:,As of 15-Mar-2024",
        "Made-up fund: holdings as at March 15, 2024 (unaudited)",
        "Valuation Date:,15/03/2024",
    ],
)
def test_a_title_dates_a_funds_holdings(files, title):
    result = files.read("bond_prices.csv", f"{title}\n{HOLDINGS}")
    assert result.rows == PRICES
    assert "'Effective Date' looks like the day on which each security began" in result.warnings
    assert files.read("bond_prices.csv", f"{title}\n{OFFERS}").rows == PRICES


def test_an_effective_date_is_doubted_only_where_each_security_has_its_own(files):
    assert "--set date=" in files.refusal("bond_prices.csv", HOLDINGS)
    assert files.read("bond_prices.csv", HOLDINGS, columns={"date": "Effective Date"}).rows[0][0].year == 2019
    history = "As of 2024-03-15\nEffective Date,id,Rate\n2020-01-02,A,1.5\n2024-03-14,A,2.5\n"
    assert [row[0].year for row in files.read("series.csv", history).rows] == [2020, 2024]


def test_a_titles_date_is_not_guessed(files):
    assert "--date-order" in files.refusal("bond_prices.csv", f"As of 01/03/2024\n{OFFERS}")
    assert "lacks" in files.refusal("bond_prices.csv", f"Downloaded 2024-03-15\n{OFFERS}")
    assert "lacks" in files.refusal(
        "bond_prices.csv", f"As of 2024-03-15\nRatings as of 2024-01-31\n{OFFERS}"
    )


@pytest.mark.parametrize(
    ("first", "second", "stored"), [("1", "2", ONE), ("0", "1", ONE), ("A7", "B9", "A7")]
)
def test_an_isin_wins_over_a_row_counter_and_is_named_beside_a_true_id(files, first, second, stored):
    text = f"ID,ISIN,Date,Price\n{first},{ONE},2024-03-15,92.5\n{second},{TWO},2024-03-15,104.25\n"
    result = files.read("bond_prices.csv", text)
    assert result.rows[0][1] == stored
    assert "'ISIN'" in result.warnings and "--map id=" in result.warnings


@pytest.mark.parametrize("rival", ["date", "Effective Date"])
@pytest.mark.parametrize("header", ["exDate", "Ex-Dividend Date"])
def test_the_ex_date_dates_a_dividend(files, header, rival):
    text = f"{rival},symbol,type,amount,{header}\n2024-03-01,A,dividend,1,2024-03-15\n"
    assert files.read("corporate_actions.csv", text).rows == [(D15, "A", "dividend", 1, "")]


def test_a_bonds_currency_is_not_its_funds(files):
    result = files.read("bonds.csv", bond_csv(currency="USD", **{"Market Currency": "EUR"}))
    assert result.records[0]["currency"] == "EUR"


@pytest.mark.parametrize(
    "footer",
    [
        ' ,,,\n"Not advice, and may change.\nOn March 15, 2024, it held $1,000,000 in cash, or so.",,,',
        '\n"Not advice, nor an offer.\n\nAll rights are kept."',
        "\nThis list is for your own use only\n\n7654321.1.0\nDate downloaded   03/15/2024 08:13 AM",
        "\nAB-1234-0324\nThis list is for your own use only",
        "This list is for your own use only,,,\n7654321.1.0,,,",
        "\nSource: made up\nReference,20240315001",
    ],
)
def test_a_footer_is_passed_over_whole(files, footer):
    result = files.read("bond_prices.csv", OFFERS + footer, **ON_THE_15TH)
    assert (result.rows, result.reading.skipped) == (PRICES, 0)


@pytest.mark.parametrize(
    "damage",
    [
        f'"NOTE C,{ONE},1,99.5\nNOTE D,{TWO},2,98"\n',
        "\nBOND",
        "# more\nBOND",
        "Source: made up\nNOTE C,XS3,1.5",
    ],
)
def test_damaged_rows_are_not_a_footer(files, damage):
    assert "row " in files.refusal("bond_prices.csv", OFFERS + damage, **ON_THE_15TH)


@pytest.mark.parametrize("first", [f"{ONE},92.5", f"{ONE},92.5,Price"])
def test_a_file_with_no_header_and_no_dates_keeps_its_first_row(files, first):
    text = f"{first}\n{first.replace(ONE, TWO).replace('92.5', '104.25')}\n"
    assert (
        files.read("bond_prices.csv", text, columns={"id": "#1", "bid": "#2"}, **ON_THE_15TH).rows == PRICES
    )


def test_a_first_row_that_may_be_a_header_is_named_and_the_option_settles_it(files):
    options = {"columns": {"id": "#1"}, **ON_THE_15TH}
    assert "--header-row 0" in files.read("roll_dates.csv", "ES\nNQ\n", **options).warnings
    assert len(files.read("roll_dates.csv", "ES\nNQ\n", header_row=0, **options).rows) == 2


def test_a_header_beyond_the_limit_is_reached_with_the_option(files):
    text = "A title\n" * 1200 + "date,id,value\n2024-03-15,A,1.5\n"
    assert "first 200 rows" in files.refusal("series.csv", text)
    assert files.read("series.csv", text, header_row=1201).rows == [(D15, "A", 1.5)]
    assert "nothing on row 1300" in files.refusal("series.csv", text, header_row=1300)


TWO_SERIES = [(D14, "AAA", 1.5), (D14, "BBB", 2.5)]
DEEP_HEADERS = {
    "currency row last": "Name,Alpha,Beta\nCode,AAA,BBB\nCURRENCY,U$,E",
    "dates of the request first": "Start,2024-03-01\nEnd,2024-03-31\nCode,AAA,BBB\nCURRENCY,E,E",
    "tickers over currencies": "Ticker,AAA,BBB\nDate,USD,EUR",
    "unlabelled currencies": ",AAA,BBB\n,USD,EUR",
    "metadata below": ",AAA,BBB\n,Alpha,Beta\nDecimals,4,4\nunit,x,x\nlast update,2024-03-15 16:01,",
    "metadata below a date": "Date,AAA,BBB\nDecimals,4,4\nSource,Made up,Made up",
    "metadata with figures": "Date,AAA,BBB\nSeries type,x,x\nFirst day,1999-01-04,\nLast value,1.5,2.5",
    "labels in french": "Titre :,Alpha,Beta\nCode série :,AAA,BBB\nUnité :,Pourcentage,Pourcentage",
    "series id last": "Title,Alpha,Beta\nUnits,Per cent,Per cent\n\nSource,X,X\nSeries ID,AAA,BBB",
    "time period last": "Description,Alpha,Beta\nMultiplier:,1,1\nCurrency:,NA,NA\nTime Period,AAA,BBB",
    "ids over one field": ",AAA,BBB\nDates,TOT_RETURN,TOT_RETURN",
    "three rows": "Price,Close,Close\nTicker,AAA,BBB\nDate,,",
}


@pytest.mark.parametrize("form", DEEP_HEADERS)
def test_the_series_are_named_by_the_right_row_of_a_deep_header(files, form):
    assert files.read("series.csv", f"{DEEP_HEADERS[form]}\n2024-03-14,1.5,2.5\n").rows == TWO_SERIES


def test_another_row_can_name_the_series(files):
    text = f"{DEEP_HEADERS['currency row last']}\n2024-03-14,1.5,2.5\n"
    assert "--header-row 1" in files.read("series.csv", text).warnings
    assert [row[1] for row in files.read("series.csv", text, header_row=1).rows] == ["Alpha", "Beta"]


def test_a_central_banks_file_with_metadata_and_flags(files):
    text = '"";R.USD;R.USD_FLAGS\n"";Kurs;\nDezimalstellen;4;\nEinheit;USD;\n'
    text += "Stand vom;15.03.2024 16:01:15 Uhr;\n"
    text += "2024-03-13;.;Kein Wert\n2024-03-14;1,0926;\n"
    assert files.read("series.csv", text).rows == [(D14, "R.USD", 1.0926)]
    assert files.read("series.csv", text, constants={"id": "X"}).rows == [(D14, "X", 1.0926)]


def test_a_first_row_with_a_value_and_no_date_is_not_metadata(files):
    assert "row 2" in files.refusal("series.csv", "date,A\nsoon,1.5\n2024-03-14,2.5\n")


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Volume,Volume\nTicker,AAA,BBB,AAA,BBB\nDate,,,,",
        "Ticker,AAA,BBB,AAA,BBB\nPrice,Close,Close,Adj Close,Adj Close\nDate,,,,",
    ],
)
def test_of_several_fields_for_each_share_the_close_is_taken(files, header):
    text = f"{header}\n2024-03-14,1.5,2.5,100,200\n"
    assert files.read("equity_prices.csv", text).rows == TWO_SERIES
    assert files.read("equity_prices.csv", text, constants={"id": "BBB"}).rows == TWO_SERIES[1:]


def test_a_frame_with_fields_and_tickers_is_read_like_its_file(files):
    columns = pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    frame = pd.DataFrame([[1.5, 2.5, 100, 200]], pd.DatetimeIndex([D14], name="Date"), columns)
    assert Result(open_frame(frame, ReadOptions("equity_prices"))).rows == TWO_SERIES
    assert files.read("equity_prices.csv", frame.to_csv()).rows == TWO_SERIES


@pytest.mark.parametrize(
    "header",
    [
        [["Date", "AAA", None, "BBB"]],
        [["Date", "AAA", "Date", "BBB"]],
        [["Date", "AAA", "Date.1", "BBB"]],
        [["AAA", None, "BBB", None], ["Date", "PX_LAST", "Date", "PX_LAST"]],
        [[None, "AAA", None, "BBB"]],
    ],
)
def test_each_series_keeps_its_own_dates(files, header):
    rows = [*header, [D13, 1.5, D14, 2.5], [None, None, D15, 3.5]]
    text = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in rows)
    second = [(D14, "BBB", 2.5), (D15, "BBB", 3.5)]
    for name, content in (("series.csv", text), ("series.xlsx", xlsx({"S": rows}))):
        assert files.read(name, content).rows == [(D13, "AAA", 1.5), *second]
    assert files.read("series.csv", text, constants={"id": "BBB"}).rows == second


def test_wide_bond_prices_may_have_bids_and_asks(files):
    text = f",{ONE} Corp,,{TWO}@BGN Govt,\nDates,PX_BID,PX_ASK,PX_BID,PX_ASK\n"
    text += "2024-03-15,92.5,93,104.25,#N/A N/A\n"
    assert files.read("bond_prices.csv", text).rows == [(*PRICES[0], 93), (*PRICES[1], None)]
    assert files.read("bond_prices.csv", f"date,{ONE},{TWO}\n2024-03-15,92.5,104.25\n").rows == PRICES


def test_only_a_bid_or_a_mapped_field_is_a_wide_bond_price(files):
    text = f",{ONE},{TWO}\nDates,PX_MID,PX_MID\n2024-03-15,92.5,104.25\n"
    assert "lacks" in files.refusal("bond_prices.csv", text)
    assert files.read("bond_prices.csv", text, columns={"bid": "PX_MID"}).rows == PRICES
    assert "lacks" in files.refusal("bond_prices.csv", "date,Mid,Yield\n2024-03-15,92.5,4.1\n")


@pytest.mark.parametrize("ticker", ["RATE", "NAV", "VALUE", "RIC", "LAST"])
def test_a_ticker_may_be_spelt_like_a_header(files, ticker):
    result = files.read("series.csv", f"date,AAA,{ticker}\n2024-03-14,1.5,2.5\n")
    assert result.rows == [(D14, "AAA", 1.5), (D14, ticker, 2.5)]


@pytest.mark.parametrize("header", ["DATE,CLOSE,VOLUME", "Date,Rate,Percentile"])
def test_the_fields_of_one_series_are_not_tickers(files, header):
    assert "lacks this column of series: id" in files.refusal("series.csv", f"{header}\n2024-03-14,1.5,2\n")


def reply(fields, *rows, program="getdata"):
    lines = ["START-OF-FILE", f"PROGRAMNAME={program}", "", "START-OF-FIELDS", "# made up", *fields]
    lines += ["END-OF-FIELDS", "TIMESTARTED=Fri Mar 15 18:00:00 EST 2024", "START-OF-DATA"]
    lines += [f"X Corp|0|{len(fields)}|{'|'.join(row)}|" for row in rows]
    return "\n".join([*lines, "END-OF-DATA", "DATARECORDS=2", "END-OF-FILE", ""])


def test_a_data_license_reply_is_read_unless_cut_short(files):
    text = reply(["ID_ISIN", "PX_BID"], [ONE, "92.5"], [TWO, "104.25"], ["XS3", "N.S."])
    result = files.read("bond_prices.out", text, **ON_THE_15TH)
    assert (result.rows, result.numbers) == (PRICES, [11, 12])
    assert "cut short" in files.refusal("bond_prices.out", text.partition("END-OF-DATA")[0], **ON_THE_15TH)
    assert "Only getdata" in files.refusal("bond_prices.out", reply(["PX_BID"], program="gethistory"))


def test_a_terminals_field_names_are_known(files):
    fields = (
        "ID_ISIN ISSUER CRNCY COUNTRY_ISO CPN_TYP CPN CPN_FREQ DAY_CNT_DES ISSUE_DT MATURITY AMT_OUTSTANDING"
    )
    values = [value for name, value in BOND.items() if name not in ("date", "issuer_type")]
    constants = {"date": BOND["date"], "issuer_type": "corporate"}
    result = files.read("bonds.out", reply([*fields.split(), "RTG_SP"], [*values, "A-"]), constants=constants)
    assert result.records == files.read("bonds.csv", bond_csv(rating_sp="A-")).records


def test_no_hint_steers_to_another_number(files):
    assert "Did you mean" not in files.refusal("equity_prices.csv", "date,id,Adj Close\n2024-03-14,A,1.5\n")
    refusal = files.refusal("corporate_actions.csv", "date,id,type,ratio\n2024-03-14,A,stock_dividend,20\n")
    assert "Did you mean" not in refusal and "is a bonus" in refusal
    assert "Did you mean" not in files.refusal("bonds.csv", bond_csv(day_count="ACT/364"))
    assert "Is it" not in files.read("bonds.csv", bond_csv(next_coupon_date="", rating="A")).warnings
    mapped = files.read(
        "equity_prices.csv", "date,id,Adj Close\n2024-03-14,A,1.5\n", columns={"close": "Adj Close"}
    )
    assert "adjusted" in mapped.warnings


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        (",Alpha,Beta\n,10 Yr,30 Yr", ["10 Yr", "30 Yr"]),
        (",Spot,Forward\nDate,1,2", ["1", "2"]),
        ("Date,A,B\n,Close,Yield", ["A", "B"]),
        ("Prepared by,Ann,Bob\nDate,USD,EUR", ["USD", "EUR"]),
        ("Date,USD,EUR\n,US dollar,Euro", ["USD", "EUR"]),
    ],
)
def test_a_plain_row_of_names_keeps_naming_the_series(files, header, ids):
    assert [row[1] for row in files.read("series.csv", f"{header}\n2024-03-14,1.5,20240102\n").rows] == ids
