"""A damaged file gives a clear error or the right data."""

import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.errors import InputError
from tests.unit.marketdata.reading.support import (
    PRICES,
    PRICES_CSV,
    Files,
    bond_csv,
    parquet,
    prices_table,
    xls,
    xlsx,
    zipped,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

ROWS = PRICES[:2]
SHEETS = {"S": [["date", "id", "bid", "ask"], *ROWS]}
CHECKSUMMED = {
    "gzip": (gzip.compress(PRICES_CSV.encode(), mtime=0), PRICES),
    "zip": (zipped({"bond_prices.csv": PRICES_CSV}), PRICES),
    "xlsx": (xlsx(SHEETS), ROWS),
}
UNCHECKED = {
    "bond_prices.csv": PRICES_CSV.encode(),
    "bond_prices.txt": PRICES_CSV.replace(",", "   ").encode("utf-16"),
    "bond_prices.xls": xls(SHEETS),
    "bond_prices.parquet": parquet(prices_table()),
    "bonds.csv": bond_csv(features="callable", rating_sp="AA").encode(),
    "fx.csv": b"Rates\nDate;EURUSD;EURJPY;\n13.01.2024;1,1;N/A;\n14.01.2024;1,2;160;\nSource: made up",
}
PIECES = st.sampled_from([b"", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b" ", b"9", b"-"]) | st.binary(
    max_size=6
)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start, piece = draw(st.integers(0, len(content))), draw(PIECES)
        lost = draw(st.sampled_from([0, len(piece), len(piece), 20, len(content)]))
        content = content[:start] + piece + content[start + lost :]
    return content


@pytest.fixture(scope="module")
def rows_or_none(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("damaged"))

    def read(name, content):
        try:
            return files.read(name, content).rows
        except InputError as error:
            assert name in str(error)
            return None

    return read


@pytest.mark.parametrize("form", CHECKSUMMED)
@seeded
@given(data=st.data())
def test_a_file_with_a_checksum_is_refused_or_read_whole(rows_or_none, form, data):
    content, rows = CHECKSUMMED[form]
    assert rows_or_none(f"bond_prices.{form}", data.draw(damaged(content))) in (None, rows)


@pytest.mark.parametrize("name", UNCHECKED)
@seeded
@given(data=st.data())
def test_any_other_file_is_refused_or_gives_rows_with_keys(rows_or_none, name, data):
    for day, key, *_ in rows_or_none(name, data.draw(damaged(UNCHECKED[name]))) or ():
        assert 1900 <= day.year < 2200 and key


@seeded
@given(data=st.data())
def test_damage_inside_a_workbook_is_refused_or_gives_valid_rows(rows_or_none, data):
    with zipfile.ZipFile(io.BytesIO(CHECKSUMMED["xlsx"][0])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name.startswith("xl/")}
    name = data.draw(st.sampled_from(sorted(parts)))
    rows = rows_or_none("bond_prices.xlsx", zipped(parts | {name: data.draw(damaged(parts[name]))}))
    assert all(bid > 0 for _, _, bid, *_ in rows or ())


def test_a_file_cut_anywhere_but_in_its_last_column_is_refused_or_gives_only_whole_rows(rows_or_none):
    text = "id,date,bid,source\n" + "".join(f"{bond},{day},{bid},made up\n" for day, bond, bid, _ in PRICES)
    for length in range(text.index("\n"), len(text)):
        cut = text[:length]
        begun = len(cut.splitlines()) - 1
        assert rows_or_none("bond_prices.csv", cut) in (None, [row[:3] for row in PRICES[:begun]])
