"""A hint is followed as it is printed. The file must then load, with as many rows as the hint said."""

import re
import shlex

import pytest

from indexfarm.api.inputs.file_options import normalised
from tests.unit.marketdata.reading.support import bond_csv

NAMES = {"--map": "columns"}
SHARES = "date,CUSIP,Ticker,close\n2024-03-15,037833100,A,1.5\n2024-03-15,,B,2.5\n2024-03-15,-,C,3.5\n"
FILES = {
    "other ids": ("equity_prices", SHARES, ["--map", "--where"]),
    "other ids that repeat": ("equity_prices", SHARES.replace(",C,", ",B,"), ["--where"]),
    "no row has an id": ("equity_prices", "date,id,close\n2024-03-15,,1.5\n", []),
    "a word for no value": ("series", "date,A,B\n2024-03-14,1.5,closed\n2024-03-15,2.5,3\n", ["--missing"]),
    "a quote in the cell": (
        "series",
        "date,id,value\n2024-03-14,A,won't say\n2024-03-15,A,2\n",
        ["--missing"],
    ),
    "a figure that is a value elsewhere": (
        "bonds",
        bond_csv(coupon="0", program_years="0"),
        ["--translate"],
    ),
    "a header with an equals sign": (
        "bond_events",
        "date,id,type,value=\n2024-03-14,A,paydown,\n2024-03-15,A,paydown,5\n",
        ["--where"],
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_each_hint_works_and_says_what_it_keeps(files, case):
    table, text, expected = FILES[case]
    refusal = files.refusal(f"{table}.csv", text)
    hints = re.findall(r"give (--.*?), which keeps (every row|\d+ of)", refusal)
    assert [hint.split()[0] for hint, _ in hints] == expected
    assert refusal.count("--where") == sum(hint.count("--where") for hint, _ in hints)
    for hint, kept in hints:
        flag, *words = shlex.split(hint)
        result = files.read(f"{table}.csv", text, **normalised({NAMES.get(flag, flag[2:]): words[::2]}))
        assert len(result.rows) == (text.count("\n") - 1 if kept == "every row" else int(kept.split()[0]))


def test_a_hint_counts_the_rows_that_it_drops_from_every_block(files, small_blocks):
    rows = [f"2024-03-15,{'' if number % 100 else number},1.5\n" for number in range(300)]
    assert "keeps 3 of 300 rows" in files.refusal("series.csv", "date,id,value\n" + "".join(rows))
