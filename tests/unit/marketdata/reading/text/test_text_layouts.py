import gzip
import hashlib
from datetime import date

import pandas as pd
import pytest

from tests.unit.marketdata.reading.support import PRICES, PRICES_CSV, bond_csv, prices_table, zipped

HEADER, *LINES = PRICES_CSV.splitlines()
BODY = "\n".join(LINES) + "\n"
QUOTED = "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\n" for line in [HEADER, *LINES])

FORMS = {
    "clean": PRICES_CSV,
    "utf-8 with a mark": PRICES_CSV.encode("utf-8-sig"),
    "utf-16": PRICES_CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian with no mark": PRICES_CSV.encode("utf-16-be"),
    "utf-32": PRICES_CSV.encode("utf-32"),
    "windows line ends": PRICES_CSV.replace("\n", "\r\n"),
    "old mac line ends": PRICES_CSV.replace("\n", "\r"),
    "no last line end": PRICES_CSV.rstrip(),
    "dos end mark": PRICES_CSV + "\x1a",
    "semicolons": PRICES_CSV.replace(",", ";"),
    "decimal commas": PRICES_CSV.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "pipes": PRICES_CSV.replace(",", "|"),
    "declared separator": "sep=;\n" + PRICES_CSV.replace(",", ";"),
    "quoted": QUOTED,
    "spaces before quotes": QUOTED.replace(",", ", "),
    "padded": PRICES_CSV.replace(",", " , "),
    "trailing delimiters": PRICES_CSV.replace("\n", ",\n"),
    "trailing delimiters in the header only": f"{HEADER},,\n{BODY}",
    "trailing delimiters in the rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "titles": f"Closing prices, all bonds\nExported,2024-02-02\n\n{PRICES_CSV}",
    "group headers": f"Bond,,Price,Price\n{PRICES_CSV}",
    "names over two rows": f"Date,ISIN,,\n,,Bid,Ask\n{BODY}",
    "units row": f"{HEADER}\nyyyy-mm-dd,,%,%\n{BODY}",
    "empty rows": PRICES_CSV.replace("\n", "\n\n  \n,,,\n"),
    "footers": f"{PRICES_CSV}\nTotal,,1433.725,200.55\nSource: made up\nIndicative only, not firm.\n(4 rows)",
    "comments": f"# made up\n{HEADER}\n{LINES[0]}\n# later, more\n" + "\n".join(LINES[1:]),
    "header repeated": "\n".join([HEADER, *LINES[:2], HEADER, *LINES[2:]]),
    "synonyms": f"Trade Date,ISIN,Bid Price (EUR),OFFER\n{BODY}",
    "no value as text": PRICES_CSV.replace("1234.5,", "1234.5,n.a."),
    "thousands and percent": PRICES_CSV.replace("1234.5", '"1,234.50"').replace("99.25", "99.25 %"),
    "day first": PRICES_CSV.replace("2024-01-02", "02/01/2024")
    .replace("2024-01-15", "15/01/2024")
    .replace("2024-02-01", "1/2/2024"),
    "ids guarded from excel": PRICES_CSV.replace("007", '="007"'),
    "markdown": "".join(f"| {row.replace(',', ' | ')} |\n" for row in [HEADER, "---,---,---,---", *LINES]),
    "left-aligned": "".join("{:<11}{:<7}{:<7}{}\n".format(*row.split(",")) for row in [HEADER, *LINES]),
    "right-aligned": "".join("{:>10}{:>7}{:>7}{:>20}\n".format(*row.split(",")) for row in [HEADER, *LINES]),
    "single spaces": PRICES_CSV.replace("1234.5,", "1234.5,.")
    .replace("Bond A", '"Bond A"')
    .replace(",", " "),
    "gzip": gzip.compress(PRICES_CSV.encode()),
    "zip": zipped({"export.csv": PRICES_CSV}),
    "gzip in a zip": zipped({"export.csv.gz": gzip.compress(PRICES_CSV.encode())}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_rows(files, form):
    result = files.read("bond_prices.csv", FORMS[form])
    assert result.rows == PRICES
    assert (result.reading.rows, result.reading.skipped) == (4, 0)


def test_a_table_printed_by_pandas_is_read(files):
    printed = (
        prices_table().to_pandas().to_string(index=False, na_rep="", float_format=lambda x: repr(float(x)))
    )
    assert files.read("bond_prices.txt", printed + "\n").rows == PRICES


def test_aligned_text_keeps_an_empty_cell_in_its_column(files):
    text = "date        id        type      amount  ratio\n2024-01-02  Acme Inc  split             2\n"
    assert files.read("corporate_actions.txt", text).rows == [
        (date(2024, 1, 2), "Acme Inc", "split", None, 2, "")
    ]


@pytest.mark.parametrize("content", [PRICES_CSV.encode(), gzip.compress(PRICES_CSV.encode("utf-16"))])
def test_the_hash_is_that_of_the_file_on_disk(files, content):
    reading = files.read("bond_prices.csv", content).reading
    assert (reading.sha256, reading.size) == (hashlib.sha256(content).hexdigest(), len(content))


def test_rows_are_numbered_as_an_editor_shows_them(files):
    text = (
        'Title\n\ndate,index,type,reason\n\n2024-01-02,I,skip_day,"two\nlines"\n2024-01-03,I,skip_day,one\n'
    )
    result = files.read("decisions.csv", text)
    assert result.numbers == [5, 7]
    assert result.records[0]["reason"] == "two\nlines"


def test_what_is_passed_over_is_reported(files):
    result = files.read("bond_prices.csv", FORMS["footers"])
    assert "bond_prices.csv, row 7: 'Total 1433.725 200.55' is not data" in result.warnings
    assert "1 more row" in result.warnings


@pytest.mark.parametrize("last", ["2024-02-02,X", "2024-0", "2", '2024-02-02,X,99,"1', "2024-02-02,X,99,5,1"])
def test_a_truncated_or_ragged_row_is_an_error_and_not_a_footer(files, last):
    assert "bond_prices.csv, row 6" in files.refusal("bond_prices.csv", PRICES_CSV + last)


@pytest.mark.parametrize("last", ["Made Up 2030", "Made Up 2030,XS2", "Ma"])
def test_a_row_cut_before_its_date_is_an_error(files, last):
    text = f"name,id,date,bid\nMade Up 2029,XS1,2024-01-02,99.5\n{last}"
    assert "row 3" in files.refusal("bond_prices.csv", text)


def test_a_first_row_of_bad_data_is_not_taken_for_a_header(files):
    assert "row 2" in files.refusal("bond_prices.csv", f"{HEADER}\nsoon,X,high,higher\n{BODY}")


@pytest.mark.parametrize("text", ["this is not a date", "error: no date"])
def test_a_whole_row_with_words_for_a_date_is_not_taken_for_a_remark(files, text):
    assert "row 3" in files.refusal("roll_dates.csv", f"date,id\n2024-01-02,A\n{text},A\n")


def test_an_underlined_report_with_gaps_is_read(files):
    text = "date        SOFR   SARON\n----------  -----  -----\n2024-01-02   5.31\n2024-01-03          1.69\n"
    assert files.read("series.txt", text).rows == [
        (date(2024, 1, 2), "SOFR", 5.31),
        (date(2024, 1, 3), "SARON", 1.69),
    ]


def test_data_above_the_header_is_not_taken_for_a_title(files):
    assert "row 1: this looks like data" in files.refusal("bond_prices.csv", f"{LINES[0]}\n{PRICES_CSV}")


def test_stray_quotes_do_not_swallow_the_rows_between_them(files):
    text = 'date,id,value,note\n2024-01-02,A,1,"x\n2024-01-03,A,2,y\n2024-01-04,A,3,z"\n'
    assert "row 2: a quote opens" in files.refusal("series.csv", text)


def test_an_unquoted_decimal_comma_cannot_slip_into_a_trailing_column(files):
    assert "row 3, column #4: '5'" in files.refusal(
        "series.csv", "date,id,value,\n2024-01-02,A,1,\n2024-01-03,A,99,5"
    )


def test_western_windows_text_is_read_with_a_warning(files):
    result = files.read("bonds.csv", bond_csv(issuer="Société Générale €").encode("cp1252"))
    assert result.records[0]["issuer"] == "Société Générale €"
    assert "cp1252" in result.warnings


@pytest.mark.parametrize(
    ("issuer", "encoding"), [("Газпром", "cp1251"), ("Wrocław", "cp1250"), ("東京電力", "cp932")]
)
def test_other_code_pages_need_the_option(files, issuer, encoding):
    content = bond_csv(issuer=issuer).encode(encoding)
    assert "--encoding" in files.refusal("bonds.csv", content)
    assert files.read("bonds.csv", content, encoding=encoding).records[0]["issuer"] == issuer


@pytest.mark.parametrize("encoding", ["klingon", "zlib"])
def test_an_unknown_encoding_is_refused(files, encoding):
    assert "not a known encoding" in files.refusal("bond_prices.csv", PRICES_CSV, encoding=encoding)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("<!DOCTYPE html>\n<html></html>", "HTML"),
        (b"%PDF-1.7", "PDF"),
        (b"\0" * 999, "not a text"),
    ],
)
def test_what_is_not_a_table_is_refused_by_name(files, content, cause):
    assert cause in files.refusal("series.csv", content)


def test_a_header_with_no_rows_loads_nothing_and_says_so(files):
    result = files.read("bond_prices.csv", HEADER)
    assert result.rows == []
    assert "Nothing is loaded" in result.warnings


def test_a_frame_saved_with_its_index_is_read(files):
    frame = pd.DataFrame({"A": [1.5], "7203": [2.5]}, pd.to_datetime(["2024-01-02"]))
    assert files.read("series.csv", frame.to_csv()).rows == [
        (date(2024, 1, 2), "A", 1.5),
        (date(2024, 1, 2), "7203", 2.5),
    ]
    assert files.read("bond_prices.csv", prices_table().to_pandas().to_csv()).rows == PRICES
