import struct
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.unit.marketdata.reading.support import Files, bond_csv


def dated(*dates):
    return "date\tid\n" + "".join(f"{text}\tA\n" for text in dates)


def valued(*values, delimiter=";"):
    rows = [("date", "id", "value"), *(("2024-01-02", f"S{i}", f'"{v}"') for i, v in enumerate(values))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2024/01/31",
            "2024.1.31",
            "20240131",
            "31012024",
            "31/01/2024",
            "1/31/2024",
            "31.01.2024",
            "1/31/24",
        ),
        *("31 Jan 2024", "31-JAN-24", "31Jan2024", "January 31, 2024", "Wed, 31st January 2024", "45322"),
        *("31. Januar 2024", "2024年1月31日", "2024-01-31 00:00:00", "2024-01-31T23:30:00-05:00"),
        "1/31/2024 12:00:00 AM",
    ],
)
def test_a_date_is_read_however_it_is_written(files, text):
    assert files.read("roll_dates.tsv", dated(text)).rows == [(date(2024, 1, 31), "A")]


@pytest.mark.parametrize(
    "text", ["2023-02-29", "31/02/2024", "2024-13-01", "Jan 2024", "2024", "0024-01-31", "9999-12-31", "N/A"]
)
def test_an_impossible_date_is_refused(files, text):
    assert "row 3, id 'A', column date: " in files.refusal("roll_dates.tsv", dated("2024-01-02", text))


@pytest.mark.parametrize(
    ("text", "warning"),
    [("31-Jan-24", "two-digit"), ("45322", "day number"), ("2024-01-31 23:00", "time of day")],
)
def test_a_date_that_takes_an_assumption_warns(files, text, warning):
    assert warning in files.read("roll_dates.tsv", dated(text)).warnings


def test_the_century_of_a_distant_maturity_is_not_guessed(files):
    assert "century" in files.refusal("bonds.csv", bond_csv(maturity_date="22-Oct-71"))


@pytest.mark.parametrize(
    ("last", "first"), [("13/02/2024", date(2024, 2, 1)), ("02/13/2024", date(2024, 1, 2))]
)
def test_the_last_row_can_settle_the_order_of_the_first(files, small_blocks, last, first):
    result = files.read("roll_dates.tsv", dated(*["01/02/2024"] * 600, last))
    assert {row[0] for row in result.rows[:-1]} == {first}
    assert "row 602" in result.reading.layout["date order of 'date'"]


@pytest.mark.parametrize("text", ["01/02/2024", "01.02.2024", "01/02/24"])
def test_an_order_that_nothing_shows_needs_the_option(files, text):
    refusal = files.refusal("roll_dates.tsv", dated("03/03/2024", text))
    assert "row 3" in refusal and text in refusal and "--date-order" in refusal
    assert files.read("roll_dates.tsv", dated(text), date_order="mdy").rows[0][0] == date(2024, 1, 2)


def test_a_column_in_both_orders_is_refused(files):
    refusal = files.refusal("roll_dates.tsv", dated("13/01/2024", "01/02/2024", "01/14/2024"))
    assert "row 4" in refusal and "'13/01/2024' in row 2" in refusal


def test_the_option_does_not_bend_a_date_that_contradicts_it(files):
    assert "--date-order" in files.refusal("roll_dates.tsv", dated("01/14/2024"), date_order="dmy")


def test_another_column_of_dates_settles_the_order_unless_the_columns_disagree(files):
    result = files.read("roll_dates.csv", "date,id,Expiry\n01/12/2023,A,18/12/2023\n")
    assert result.rows == [(date(2023, 12, 1), "A")]
    assert "'Expiry'" in result.reading.layout["date order of 'date'"]
    assert "--date-order" in files.refusal(
        "roll_dates.csv", "date,id,a,b\n01/12/2023,A,18/12/2023,12/18/2023\n"
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(
            ("1,234,567.5", 1234567.5),
            ("1.234.567,5", 1234567.5),
            ("1\xa0234,5", 1234.5),
            ("1'234.5", 1234.5),
        ),
        *(
            ("12,34,567.5", 1234567.5),
            ("1.234.567", 1234567),
            ("0,125", 0.125),
            ("1,5E-3", 0.0015),
            (".5", 0.5),
        ),
        *(("5.25%", 5.25), ("(1.5)", -1.5), ("\u22121.5", -1.5), ("1.5-", -1.5), ("-$1,234.50", -1234.5)),
        *(("+2", 2), ("1,5 €", 1.5), ("\uff11.\uff15", 1.5)),
    ],
)
def test_a_number_is_read_however_it_is_written(files, text, value):
    assert files.read("series.csv", valued(text)).rows[0][2] == value


@pytest.mark.parametrize(
    "text", ["1.2.3", "12,34.5", "1 2", "99-16", "5bn", "inf", "1e999", "0x10", "#REF!", "1_0"]
)
def test_what_is_not_a_finite_number_is_refused(files, text):
    assert "row 3, id 'S1', column value" in files.refusal("series.csv", valued("1.5", text))


@pytest.mark.parametrize("text", ["", ".", "N/A", "NA", "#N/A N/A", "-", "nan", "NULL", "ND"])
def test_a_row_with_no_value_is_skipped_and_counted(files, text):
    result = files.read("series.csv", valued("1.5", text))
    assert (result.reading.rows, result.reading.skipped) == (1, 1)


@pytest.mark.parametrize(
    ("text", "delimiter"), [("1,234", ";"), ("1.234", ";"), ("1,234", ","), ("1,234", "\t")]
)
def test_a_mark_that_nothing_settles_needs_the_option(files, text, delimiter):
    content = valued(text, "7", delimiter=delimiter)
    assert "--decimal" in files.refusal("series.csv", content)
    assert {files.read("series.csv", content, decimal=mark).rows[0][2] for mark in ".,"} == {1.234, 1234}


def test_a_point_in_a_comma_separated_file_is_a_decimal_point(files):
    result = files.read("series.csv", valued("1.234", delimiter=","))
    assert (result.rows[0][2], result.warnings) == (1.234, "")


@pytest.mark.parametrize(("last", "first"), [("2,5", 1234), ("2.5", 1.234)])
def test_the_last_row_can_settle_the_mark_of_the_first(files, small_blocks, last, first):
    assert files.read("series.csv", valued(*["1.234"] * 400, last)).rows[0][2] == first


def test_a_file_with_both_marks_is_refused(files):
    assert "row 4, id 'S2', column value: '3,5'" in files.refusal("series.csv", valued("1.5", "2.5", "3,5"))


def test_a_price_per_hundred_has_decimals_and_not_thousands(files):
    text = "date;id;bid\n2024-01-02;A;101,125\n"
    assert files.read("bond_prices.csv", text).rows[0][2] == 101.125
    assert "'101,125'" in files.refusal("bond_prices.csv", text + "2024-01-02;B;99.5\n2024-01-02;C;99.5\n")


def test_a_percent_sign_makes_a_fraction_of_a_weight_and_is_refused_on_an_amount(files):
    assert (
        files.read("currency_weights.csv", "date,id,currency,weight\n2024-01-02,I,USD,1.1%").rows[0][3]
        == 0.011
    )
    assert "percentage" in files.refusal("bonds.csv", bond_csv(amount_outstanding="5%"))


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30))
def test_doubles_come_back_to_the_bit_by_every_path(tmp_path_factory, values):
    files, texts = Files(tmp_path_factory.mktemp("doubles")), [repr(value) for value in [0.5, *values]]
    expected = [struct.pack("d", value + 0.0) for value in [0.5, *values]]
    for content in (valued(*texts), valued(*(t + "%" for t in texts)), valued(*texts).replace(".", ",")):
        assert [struct.pack("d", row[2]) for row in files.read("series.csv", content).rows] == expected
