"""Helpers and made-up tables for the reader's tests."""

import csv
import io
import zipfile
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import SOURCE_ROW, ReadOptions
from indexfarm.marketdata.reading import open_paths

PRICES = [
    (date(2024, 1, 2), "007", 99.125, 99.25),
    (date(2024, 1, 2), "1E5", 1234.5, None),
    (date(2024, 1, 15), "NA", 0.1, 0.30000000000000004),
    (date(2024, 2, 1), "Bond A", 100.0, 101.0),
]
PRICES_CSV = (
    "date,id,bid,ask\n"
    "2024-01-02,007,99.125,99.25\n"
    "2024-01-02,1E5,1234.5,\n"
    "2024-01-15,NA,0.1,0.30000000000000004\n"
    "2024-02-01,Bond A,100,101\n"
)
BOND = {
    "date": "2024-01-31",
    "id": "B1",
    "issuer": "Made Up plc",
    "issuer_type": "corporate",
    "currency": "EUR",
    "country": "DE",
    "coupon_type": "fixed",
    "coupon": "2.5",
    "frequency": "1",
    "day_count": "ACT/ACT-ICMA",
    "issue_date": "2020-03-15",
    "maturity_date": "2030-03-15",
    "amount_outstanding": "500000000",
}


def bond_csv(**changes):
    text = io.StringIO()
    csv.writer(text).writerows([BOND | changes, (BOND | changes).values()])
    return text.getvalue()


class Result:
    def __init__(self, incoming):
        self.batches = list(incoming.batches())
        self.reading = incoming.reading
        self.records = [row for batch in self.batches for row in batch.to_pylist()]
        self.numbers = [record.pop(SOURCE_ROW) for record in self.records]
        self.rows = [tuple(record.values()) for record in self.records]
        self.warnings = "\n".join(self.reading.warnings)


def read_all(*paths, **options):
    return [Result(incoming) for incoming in open_paths(paths, ReadOptions(**options))]


def read_path(path, **options):
    (result,) = read_all(path, **options)
    return result


def refusal_of(path, **options):
    with pytest.raises(InputError) as caught:
        read_all(path, **options)
    return str(caught.value)


class Files:
    """Writes content under a name, and reads it back."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, name, content, **options):
        return read_path(self.write(name, content), **options)

    def refusal(self, name, content, **options):
        return refusal_of(self.write(name, content), **options)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def xlsx(sheets):
    """Rows by sheet name. A cell may be a pair of a value and its number format."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_date_format": "dd/mm/yyyy"}) as book:
        book.set_properties({"created": datetime(2024, 1, 1)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, (value, style) in _cells(rows):
                shape = book.add_format({"num_format": style}) if style else None
                if str(value).startswith("#"):
                    sheet.write_formula(*place, "=1/0", None, value)
                else:
                    sheet.write(*place, value, shape)
    return content.getvalue()


def xls(sheets):
    book, content = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for (row, column), (value, style) in _cells(rows):
            style = style or ("dd/mm/yyyy" if isinstance(value, date) else "General")
            if str(value).startswith("#"):
                sheet.row(row).set_cell_error(column, value)
            else:
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=style))
    book.save(content)
    return content.getvalue()


def _cells(rows):
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                yield (row, column), cell if isinstance(cell, tuple) else (cell, None)


def prices_table():
    return pa.table(dict(zip(("date", "id", "bid", "ask"), zip(*PRICES, strict=True), strict=True)))


def parquet(table, **options):
    content = io.BytesIO()
    pq.write_table(table, content, **options)
    return content.getvalue()


def rewritten(content, old, new):
    """A zip, or an xlsx file, with a change to the text of its members."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    return zipped({name: data.replace(old, new) for name, data in members.items()})
