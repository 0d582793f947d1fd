import csv
import json
import zipfile
from datetime import date
from xml.etree import ElementTree

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from indexfarm.errors import InputError
from indexfarm.exports import export
from tests.support.command import Command
from tests.support.market import farm_with, market

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "\n=A1", '=HYPERLINK("x","y")']
TEXTS = ["007", "1E5", "NA", "-5", "{=A1}", "https://example.com", 'a,"b";\nc', "Société 日本"]
SHEET_XML = "<r><t>a</t></r></is></c><c r='B2'><f>1+1</f></c><c t='inlineStr'><is><r><t>b</t></r>"
RECORDS = [
    {"date": date(2024, 1, 2), "id": "007", "amount": 25e9, "move": -0.1 - 0.2, "count": -3},
    {"date": date(2024, 1, 3), "id": "1E5", "amount": None, "move": 1e-7, "count": 0},
    {"date": date(2024, 1, 4), "id": "NA", "amount": 1.5, "move": -2.0, "count": 7},
]


def frame():
    return pd.DataFrame(RECORDS).astype({"date": "datetime64[s]"})


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return [book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names]


def live_cells(path):
    """The formulas and links of the first sheet."""
    with zipfile.ZipFile(path) as book:
        sheet = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml"))
    return sheet.findall(".//{*}f") + sheet.findall(".//{*}hyperlink")


def test_in_csv_only_text_that_would_be_a_formula_gets_an_apostrophe(tmp_path):
    export([pd.DataFrame({"=name": FORMULAS + TEXTS, "move": -1.5})], path := tmp_path / "out.csv")
    expected = [f"'{text}" for text in FORMULAS] + TEXTS
    assert csv_rows(path) == [["'=name", "move"], *([text, "-1.5"] for text in expected)]


def test_in_excel_text_stays_as_it_is_and_numbers_are_numbers(tmp_path):
    texts = [SHEET_XML, *FORMULAS, *TEXTS]
    export([pd.DataFrame({"=name": texts, "move": -1.5})], path := tmp_path / "out.xlsx")
    assert not live_cells(path)
    assert sheets(path) == [[["=name", "move"], *([text, -1.5] for text in texts)]]


def test_a_text_too_long_for_excel_is_visibly_cut_and_keeps_its_row(tmp_path):
    export([pd.DataFrame({"text": ["x" * 40_000], "move": -1.5})], path := tmp_path / "out.xlsx")
    assert sheets(path)[0][1] == ["x" * 32_766 + "\N{HORIZONTAL ELLIPSIS}", -1.5]


def test_a_text_column_may_be_blank_throughout_the_first_piece(tmp_path):
    pieces = [pd.DataFrame({"successor": [value]}, dtype=object) for value in (None, "B2")]
    export(pieces, tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["successor"].to_pylist() == [None, "B2"]


def test_every_kind_of_file_reads_back_from_pieces(tmp_path):
    for kind in ("csv", "xlsx", "parquet", "json"):
        assert export([frame()[:0], frame()[:1], frame()[1:]], tmp_path / f"out.{kind}") == 3
    assert csv_rows(tmp_path / "out.csv") == [
        ["date", "id", "amount", "move", "count"],
        ["2024-01-02", "007", "25000000000", "-0.30000000000000004", "-3"],
        ["2024-01-03", "1E5", "", "1e-7", "0"],
        ["2024-01-04", "NA", "1.5", "-2", "7"],
    ]
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == RECORDS
    assert json.loads((tmp_path / "out.json").read_text()) == [r | {"date": str(r["date"])} for r in RECORDS]
    ((header, *rows),) = sheets(tmp_path / "out.xlsx")
    for row, record in zip(rows, RECORDS, strict=True):
        blank = {name: "" if value is None else value for name, value in record.items()}
        assert dict(zip(header, row, strict=True)) == blank | {
            "move": pytest.approx(record["move"], rel=1e-15)
        }


def test_no_rows_still_give_the_header(tmp_path):
    for kind in ("csv", "xlsx", "json"):
        assert export([frame()[:0]], tmp_path / f"out.{kind}") == 0
    assert csv_rows(tmp_path / "out.csv") == sheets(tmp_path / "out.xlsx")[0] == [list(RECORDS[0])]
    assert json.loads((tmp_path / "out.json").read_text()) == []


def test_a_full_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("indexfarm.exports.files._EXCEL_ROWS", 2)
    export([frame()[["id"]]], path := tmp_path / "out.xlsx")
    assert sheets(path) == [[["id"], ["007"], ["1E5"]], [["id"], ["NA"]]]


@pytest.mark.parametrize(
    ("name", "message"), [("out.txt", "must end in"), ("no/out.csv", "cannot be written")]
)
def test_a_bad_path_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        export([frame()], tmp_path / name)


def test_an_interrupted_export_leaves_the_earlier_file(tmp_path):
    def pieces():
        yield frame()
        raise KeyboardInterrupt

    (path := tmp_path / "out.csv").write_text("Earlier")
    with pytest.raises(KeyboardInterrupt):
        export(pieces(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["Earlier"]


def test_the_commands_guard_an_issuers_name(tmp_path):
    tables = market()
    tables["bonds"]["issuer"] = "=1+1"
    with farm_with(tmp_path / "home", tables, ["BONDS"]) as farm:
        farm.run(to="2024-02-29")
    indexfarm = Command(tmp_path / "home")
    assert {row["issuer"] for row in indexfarm.rows("data", "bonds")} == {"'=1+1"}
    indexfarm("composition", "BONDS", "--out", path := tmp_path / "out.xlsx")
    ((header, *rows),) = sheets(path)
    assert [row[header.index("issuer")] for row in rows] == ["=1+1"] * 7 and not live_cells(path)


def test_json_in_many_pieces_reads_back_as_the_same_values(tmp_path, monkeypatch):
    monkeypatch.setattr("indexfarm.exports.pieces.ROWS_AT_ONCE", 2)
    columns = {
        "text": ["plain", 'a "quote"', "back\\slash", "Zürich\n\x01\N{GRINNING FACE}", None],
        "number": [100.0, -3.0, 0.1 + 0.2, 1e-7, 1e22],
        "gaps": [float("nan"), float("inf"), None, -0.5, 2.5e15],
        "count": [1, -2, None, 2**53 + 1, 0],
        "flag": [True, False, None, True, True],
        'a "list"': [["a"], [], None, ["b", "c"], ["d"]],
    }
    table = pa.table(columns)
    assert export([table[:0], table[:3], table[:0], table[3:]], tmp_path / "rows.json") == 5
    records = json.loads((tmp_path / "rows.json").read_text("ascii"))
    expected = columns | {"gaps": [None, None, None, -0.5, 2.5e15]}
    assert repr({name: [record[name] for record in records] for name in columns}) == repr(expected)
    export([table[:0]], tmp_path / "none.json")
    assert json.loads((tmp_path / "none.json").read_text()) == []
