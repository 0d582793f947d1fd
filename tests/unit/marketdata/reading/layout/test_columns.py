from datetime import date

import pytest

from tests.unit.marketdata.reading.support import PRICES, PRICES_CSV, bond_csv

DAY, NEXT = date(2024, 1, 2), date(2024, 1, 3)


def test_map_and_set_supply_columns(files):
    options = {
        "table": "series",
        "columns": {"date": "when", "value": "Rate (%)"},
        "constants": {"id": "007"},
    }
    assert files.read("x.csv", "When,Rate,Rate (%)\n2024-01-02,1,2.5\n", **options).rows == [
        (DAY, "007", 2.5)
    ]


def test_one_column_can_give_two(files):
    result = files.read(
        "bond_prices.csv", "date,id,Mid\n2024-01-02,A,99.5", columns={"bid": "Mid", "ask": "Mid"}
    )
    assert result.rows == [(DAY, "A", 99.5, 99.5)]


def test_a_file_with_no_header_is_mapped_by_position(files):
    text = PRICES_CSV.split("\n", 1)[1]
    assert "no header row" in files.refusal("bond_prices.csv", text)
    columns = {"date": "#1", "id": "#2", "bid": "#3", "ask": "#4"}
    assert files.read("bond_prices.csv", text, columns=columns).rows == PRICES


@pytest.mark.parametrize("text", ["2024-01-02\n2024-01-03\n", "Holiday Date\n2 Jan 2024\n3 Jan 2024"])
def test_a_list_of_dates_is_a_calendar(files, text):
    assert files.read("holidays.txt", text, constants={"calendar": "X"}).rows == [(DAY, "X"), (NEXT, "X")]


def test_a_repeated_header_is_chosen_by_number_or_by_another_header_row(files):
    def read(label):
        text = "Symbol;AAA;BBB\nDate;Close;Close\n2024-01-02;1.5;2.5\n"
        return files.read("series.csv", text, columns={"value": label}, constants={"id": "X"})

    assert [read(label).rows[0][2] for label in ("Close", "Close#2", "BBB", "BBB Close")] == [
        1.5,
        2.5,
        2.5,
        2.5,
    ]
    assert "Close#2" in read("Close").warnings
    assert "Close#2" not in read("BBB").warnings


@pytest.mark.parametrize("header", ["date,id,bid,bid", "date,id,price,clean price"])
def test_two_candidates_for_a_column_are_not_guessed_between(files, header):
    assert "2 columns could give bid" in files.refusal("bond_prices.csv", f"{header}\n2024-01-02,A,1,2\n")


@pytest.mark.parametrize("header", ["Price (ASK)", "Dirty Price", "Price (dirty)"])
def test_another_kind_of_price_is_not_taken_for_the_bid(files, header):
    assert "lacks this column of bond_prices: bid" in files.refusal("bond_prices.csv", f"date,id,{header}\n")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"bid": "Bidd"}}, "Did you mean 'bid'?"),
        ({"columns": {"bidd": "bid"}}, "'bidd', which is not a column of bond_prices"),
        ({"columns": {"bid": "ask"}, "constants": {"bid": "1"}}, "both --map and --set"),
        ({"constants": {"ask": "-1"}}, "--set ask: '-1' must be above 0"),
        ({"constants": {"date": "01/02/2024"}}, "YYYY-MM-DD"),
        ({"constants": {"id": ""}}, "--set id"),
        ({"table": "bond_price"}, "Did you mean 'bond_prices'?"),
        ({"date_order": "ydm"}, "--date-order"),
    ],
)
def test_a_wrong_option_is_explained(files, options, cause):
    assert cause in files.refusal("bond_prices.csv", PRICES_CSV, **options)


def test_extra_columns_are_reported_and_a_misspelt_one_loudly(files):
    result = files.read("bonds.csv", bond_csv(desk="rates", rating_moddys="Aaa"))
    assert result.reading.layout["ignored columns"] == "'desk', 'rating_moddys'"
    assert "'rating_moddys' is NOT loaded. Is it rating_moodys?" in result.warnings
    assert "These columns are not loaded: 'desk'." in result.warnings


def test_a_wide_file_gives_a_row_for_each_value_and_counts_the_gaps(files):
    result = files.read("equity_prices.csv", "Date,NA,0700,\n2024-01-02,1.5,N/A,\n2024-01-03,.,2,\n")
    assert result.rows == [(DAY, "NA", 1.5), (NEXT, "0700", 2)]
    assert (result.numbers, result.reading.skipped) == ([2, 3], 2)


def test_a_wide_file_can_have_its_ids_above_a_repeated_field_name(files):
    text = ",AAA,BBB\nDates,PX_LAST,PX_LAST\n2024-01-02,1.5,2.5\n"
    assert files.read("series.csv", text).rows == [(DAY, "AAA", 1.5), (DAY, "BBB", 2.5)]


def test_an_error_in_a_wide_file_names_its_column(files):
    refusal = files.refusal("series.csv", "date,A,B\n2024-01-02,1,2\n2024-01-03,1,2x\n")
    assert "row 3, column 'B' (value): '2x' is not a number" in refusal


def test_a_long_file_under_unknown_headers_is_not_taken_for_a_wide_one(files):
    assert "lacks these columns of series: id, value" in files.refusal(
        "series.csv", "date,k,v\n2024-01-02,A,1\n"
    )


def test_the_daily_range_of_one_share_is_not_taken_for_a_wide_file(files):
    assert "id, close" in files.refusal("equity_prices.csv", "date,Open,High,Low,End\n2024-01-02,1,2,1,2\n")


@pytest.mark.parametrize(
    ("text", "constants"),
    [
        ("date,currency,rate\n2024-01-02,USD,1.1\n", {"base": "EUR"}),
        ("date,USD,EUR\n2024-01-02,1.1,1\n", {"base": "eur"}),
        ("date,EUR\n2024-01-02,1.1\n", {"quote": "USD"}),
        ("date,base,usd\n2024-01-02,EUR,1.1\n", {}),
        ("date,EUR/USD\n2024-01-02,1.1\n", {}),
        ("date,pair,rate\n2024-01-02,EURUSD,1.1\n", {}),
        ("date,JPY,USD\n2024-01-02,160,1.1\n", {"base": "EUR", "quote": "USD"}),
    ],
)
def test_exchange_rates_come_in_many_shapes(files, text, constants):
    assert files.read("fx.csv", text, constants=constants).rows == [(DAY, "EUR", "USD", 1.1)]


def test_the_base_of_wide_exchange_rates_is_not_guessed(files):
    assert "--set base=" in files.refusal("fx.csv", "date,USD,JPY\n2024-01-02,1.1,160\n")
