"""Files that span many blocks."""

import hashlib
from datetime import date, timedelta

import pyarrow as pa
import pytest

from indexfarm.marketdata.reading import pipeline
from indexfarm.marketdata.reading.text.text_grid import TextGrid

pytestmark = pytest.mark.usefixtures("small_blocks")

ROWS = [(date(2024, 1, 1) + timedelta(n // 20), f"BOND{n % 20:02}", 90 + n / 8) for n in range(600)]
CLEAN = "date,id,bid\n" + "".join(f"{day},{bond},{bid}\n" for day, bond, bid in ROWS)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_long_file_comes_in_order_in_bounded_batches_of_one_chunk(files, monkeypatch, line_end):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 150)
    content = CLEAN.replace("\n", line_end)
    result = files.read("bond_prices.csv", content)
    assert (result.rows, result.numbers) == (ROWS, list(range(2, 602)))
    assert result.reading.sha256 == hashlib.sha256(content.encode()).hexdigest()
    assert max(map(len, result.batches)) < 220
    assert all(b["id"].num_chunks == 1 and pa.types.is_dictionary(b["id"].type) for b in result.batches)


@pytest.mark.parametrize("content", [CLEAN, CLEAN.replace("BOND01", '"BOND01"').replace("\n", "\r\n")])
def test_a_clean_file_is_never_split_line_by_line(files, monkeypatch, content):
    monkeypatch.delattr(TextGrid, "_line_by_line")
    assert files.read("bond_prices.csv", content).rows == ROWS


def test_a_file_that_turns_odd_late_still_comes_out_right(files):
    late = (
        '\n,,\n31/03/2024, BOND01 ,"1,234.5"\n2024-04-01,Café,N/A\n1 Apr 2024,Café,99.5%\nSource: made up\n'
    )
    result = files.read("bond_prices.csv", (CLEAN + late).encode("cp1252"))
    assert result.rows == [*ROWS, (date(2024, 3, 31), "BOND01", 1234.5), (date(2024, 4, 1), "Café", 99.5)]
    assert (result.numbers[-2:], result.reading.skipped) == ([604, 606], 1)
    dictionary = result.batches[0]["id"].chunk(0).dictionary.to_pylist()
    assert len(set(dictionary)) == len(dictionary)


@pytest.mark.parametrize("bid", ["0", "inf", '"99,5"', "abc"])
def test_a_bad_value_in_the_last_block_is_found(files, bid):
    assert "row 602" in files.refusal("bond_prices.csv", f"{CLEAN}2024-04-01,X,{bid}\n")


def test_cells_with_line_breaks_survive_the_cuts_between_blocks(files):
    reasons = [f'first "{n}"\nsecond\n{"x" * (n % 37)}.' for n in range(200)]
    quoted = (reason.replace('"', '""') for reason in reasons)
    text = "date,index,type,reason\n" + "".join(f'2024-01-02,I,skip_day,"{reason}"\n' for reason in quoted)
    result = files.read("decisions.csv", text)
    assert [record["reason"] for record in result.records] == reasons
    assert result.numbers == list(range(2, 602, 3))


def test_a_file_that_changes_its_encoding_is_refused(files):
    line = "2024-04-01,Café,99\n"
    content = CLEAN.replace("BOND00", "Café", 1).encode() + line.encode("cp1252")
    assert "row 602" in files.refusal("bond_prices.csv", content)
