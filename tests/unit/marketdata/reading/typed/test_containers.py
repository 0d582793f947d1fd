"""Folders, zips, workbooks, Parquet and frames."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import open_frame
from tests.unit.marketdata.reading.support import (
    PRICES,
    PRICES_CSV,
    Result,
    bond_csv,
    parquet,
    prices_table,
    read_all,
    refusal_of,
    rewritten,
    xls,
    xlsx,
    zipped,
)

DAY = date(2024, 1, 2)
SERIES = [["date", "id", "value"], [DAY, "A", 1.5]]
workbooks = pytest.mark.parametrize("workbook", [xlsx, xls])


def framed(frame, table="bond_prices", **options):
    return Result(open_frame(frame, ReadOptions(table, **options)))


def test_a_folder_gives_its_tables_in_order_and_names_what_it_passes_over(files):
    files.write("data/Bond Prices 2024.CSV", PRICES_CSV)
    files.write("data/more/bonds_x.csv", bond_csv())
    for other in (".hidden.csv", "~$bonds.xlsx", "README.txt", "bonds.md", "index.toml"):
        files.write(f"data/{other}", "not data")
    results = read_all(files.folder / "data")
    assert [result.reading.table for result in results] == ["bond_prices", "bonds"]
    assert [warning.split()[0].rpartition("/")[2] for warning in results[0].reading.warnings[:3]] == [
        "README.txt",
        "bonds.md",
        "index.toml",
    ]


def test_a_data_file_whose_table_cannot_be_told_is_an_error(files):
    files.write("data/prices.csv", PRICES_CSV)
    assert "prices.csv: the name does not say which table this is. Give --table" in refusal_of(files.folder)


def test_a_missing_file_and_an_empty_folder_are_errors(files):
    assert "No such file" in refusal_of(files.folder / "fx.csv")
    assert "holds no CSV" in refusal_of(files.folder)


def test_a_zip_can_hold_several_tables_in_several_formats(files):
    members = {
        "d/bond_prices.parquet": parquet(prices_table()),
        "d/series.xlsx": xlsx({"Sheet1": SERIES}),
        "__MACOSX/d/._series.xlsx": "x",
        "d/README.md": "x",
    }
    prices, series = read_all(files.write("all.zip", zipped(members)))
    assert (prices.rows, series.rows) == (PRICES, [(DAY, "A", 1.5)])
    assert "README.md" in prices.warnings


def test_a_zip_inside_a_zip_is_refused(files):
    assert "inside another" in files.refusal("fx.zip", zipped({"fx.zip": zipped({"fx.csv": "x"})}))


@workbooks
def test_a_sheet_with_titles_and_a_footer_gives_the_same_rows(files, workbook):
    rows = [["Prices"], [], [None, "Date", "ISIN", "Bid", "Ask"], *([None, *row] for row in PRICES[:2])]
    rows += [[], [None, "15/01/2024", "NA", "0.1", "0.30000000000000004", "a note"], [None, *PRICES[3]]]
    result = files.read("bond_prices.xlsx", workbook({"Sheet1": [*rows, ["Source: made up"]]}))
    assert (result.rows, result.numbers) == (PRICES, [4, 5, 7, 8])


@workbooks
def test_a_cell_means_what_its_format_shows(files, workbook):
    rows = [SERIES[0], [DAY, (700, "00000"), (5.15 / 100, "0.00%")], [DAY, "B", (5.15, '0.00"%"')]]
    assert files.read("series.xlsx", workbook({"S": rows})).rows == [(DAY, "00700", 5.15), (DAY, "B", 5.15)]
    weights = [["date", "id", "currency", "weight"], [DAY, "I", "USD", (0.011, "0.0%")]]
    assert files.read("currency_weights.xlsx", workbook({"S": weights})).rows[0][3] == 0.011


@workbooks
def test_true_numbers_keep_their_value_among_text_with_decimal_commas(files, workbook):
    rows = [SERIES[0], [DAY, "A", 1.234], [DAY, "B", "2,5"]]
    assert [row[2] for row in files.read("series.xlsx", workbook({"S": rows})).rows] == [1.234, 2.5]


@workbooks
def test_a_failed_formula_is_an_error_and_not_an_empty_cell(files, workbook):
    rows = [["date", "id", "bid", "ask"], [DAY, "A", 99, "#DIV/0!"], [DAY, "B", -5.5], [DAY, "C", "N/A"]]
    refusal = files.refusal("bond_prices.xlsx", workbook({"S": rows}))
    assert (
        "sheet 'S', row 2, id 'A', column ask: '#DIV/0!'" in refusal and "'-5.5' must be above 0" in refusal
    )


def test_a_column_that_a_spreadsheet_half_converted_to_dates_warns(files):
    rows = [["date", "id"], [date(2024, 12, 2), "A"], ["13/02/2024", "A"]]
    assert "swapped" in files.read("roll_dates.xlsx", xlsx({"S": rows})).warnings


def test_a_formula_that_was_never_calculated_is_an_error(files):
    content = rewritten(
        xlsx({"S": [SERIES[0], [DAY, "A", "=1+1"]]}), b"<v>0</v></c></row>", b"<v/></c></row>"
    )
    assert "never calculated" in files.refusal("series.xlsx", content)


@workbooks
def test_sheets_named_after_tables_are_all_read(files, workbook):
    sheets = {"Notes": [["Made up"]], "Series": SERIES, "Roll dates": [["date", "id"], [DAY, "F"]]}
    results = read_all(files.write("inputs.xlsx", workbook(sheets)))
    assert [result.reading.table for result in results] == ["series", "roll_dates"]
    assert "'Notes'" in results[0].warnings


def test_the_one_sheet_that_fits_is_read_and_two_need_the_option(files):
    assert files.read("series.xlsx", xlsx({"About": [["Made up"]], "Data": SERIES, "Empty": []})).numbers == [
        2
    ]
    two = xlsx({"2023": SERIES, "2024": [SERIES[0], [DAY, "B", 2]]})
    assert "--sheet" in files.refusal("series.xlsx", two)
    assert files.read("series.xlsx", two, sheet="2024").rows == [(DAY, "B", 2)]
    assert "Its sheets are '2023', '2024'" in files.refusal("series.xlsx", two, sheet="x")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("date", pa.array([datetime(2024, 1, 2)], pa.timestamp("ns"))),
        ("date", pa.array([datetime(2024, 1, 1, 15)], pa.timestamp("s", "Asia/Tokyo"))),
        ("date", pa.array([datetime(2024, 1, 2, 17, 30)])),
        ("date", pa.array([20240102])),
        ("date", pa.array(["2 Jan 2024"], pa.large_string())),
        ("id", pa.array([7203])),
        ("id", pa.DictionaryArray.from_arrays(pa.array([1], pa.int8()), ["", " 7203"])),
        ("value", pa.array([99.1], pa.float32())),
        ("value", pa.array([Decimal("99.10")])),
        ("value", pa.array(["99,1"])),
    ],
)
def test_typed_columns_give_what_their_text_would(files, name, values):
    table = pa.table({"date": [DAY], "id": ["7203"], "value": [99.1]} | {name: values})
    assert files.read("series.parquet", parquet(table)).rows == [(DAY, "7203", 99.1)]
    assert framed(table, "series").rows == [(DAY, "7203", 99.1)]


@pytest.mark.parametrize("value", [[np.inf], [True], [[1.0]], [DAY]])
def test_typed_columns_go_through_the_same_checks(value):
    with pytest.raises(InputError):
        framed(pa.table({"date": [DAY], "id": ["A"], "value": value}), "series")


def test_a_dataframe_is_read_with_its_keys_in_columns_or_in_its_index():
    frame = prices_table().to_pandas()
    for shape in (frame, frame.set_index("date"), frame.set_index(["date", "id"]), frame.astype(object)):
        assert framed(shape).rows == PRICES
    assert framed(frame.set_index("date", drop=False).iloc[1:]).rows == PRICES[1:]


def test_a_wide_dataframe_and_a_series_are_read(files):
    frame = pd.DataFrame({"A": [1.5, np.nan], 7203: [2, 3]}, pd.to_datetime(["2024-01-02", "2024-01-03"]))
    expected = [(DAY, "A", 1.5), (DAY, "7203", 2), (date(2024, 1, 3), "7203", 3)]
    assert framed(frame, "series").rows == expected
    assert framed(frame.to_period("D"), "series").rows == expected
    assert framed(pd.concat({"Close": frame}, axis=1), "equity_prices").rows == expected
    assert files.read("series.parquet", frame.rename(columns=str).to_parquet()).rows == expected
    assert framed(frame["A"], "series").rows == expected[:1]
    assert framed(frame["A"].rename(None), "series", constants={"id": "A"}).rows == expected[:1]


def test_a_column_of_mixed_objects_is_read():
    frame = pd.DataFrame({"date": [DAY, "2024-01-02", pd.Timestamp(DAY)], "id": [1, "B", "C"]})
    result = framed(frame.assign(value=[1.234, "2,5", pd.NA]), "series")
    assert (result.rows, result.reading.skipped) == ([(DAY, "1", 1.234), (DAY, "B", 2.5)], 1)


def test_the_hash_of_a_frame_follows_its_content():
    table = prices_table()
    rechunked = pa.concat_tables([table.slice(0, 1), table.slice(1)])
    hashes = [framed(frame).reading.sha256 for frame in (table, rechunked, table.slice(1))]
    assert hashes[0] == hashes[1] != hashes[2]


def test_what_is_not_a_frame_is_refused():
    with pytest.raises(InputError, match="is a list"):
        framed([1, 2])
