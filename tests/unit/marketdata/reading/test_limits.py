from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.marketdata.reading import limits
from tests.unit.marketdata.reading.support import PRICES_CSV, parquet, refusal_of

DAY = date(2024, 1, 2)
HEADER = b"date,id,value\n"
SHEET = [["date", "id", "value"], [DAY, "A", 1.5]]


def repeated(value, count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), pa.array([value]))


def test_a_file_over_the_size_limit_is_refused(files, monkeypatch):
    path = files.write("bond_prices.csv", PRICES_CSV)
    monkeypatch.setattr(limits, "FILE_BYTES", len(PRICES_CSV) - 1)
    assert "too large" in refusal_of(path)


def test_parquet_that_is_nearly_all_repeats_is_refused(files, monkeypatch):
    monkeypatch.setattr(limits, "PARQUET_ROWS_FREELY", 1000)
    table = pa.table({"date": repeated(DAY, 500_000), "id": repeated("A", 500_000)})
    assert "500,000 rows" in files.refusal("roll_dates.parquet", parquet(table))


def test_a_text_over_the_limit_is_refused(files):
    assert "10,000 characters" in files.refusal("roll_dates.csv", f"date,id\n2024-01-02,{'A' * 10_001}\n")


def test_rows_after_too_many_remarks_are_not_lost_in_silence(files):
    assert "not data" in files.refusal(
        "bond_prices.csv", PRICES_CSV + "# note\n" * 1002 + "2024-03-01,A,1,2\n"
    )
