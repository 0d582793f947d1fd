"""Each attribute is read as a column of its own, by the rules of the other tables."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import open_frame
from tests.unit.marketdata.reading.support import Result, bond_csv, read_all, xlsx

DAY = date(2024, 1, 2)


def wide(columns, delimiter):
    return frame_of(columns).to_csv(index=False, sep=delimiter)


def long(columns, delimiter):
    return frame_of(columns).melt(["date", "id"], var_name="name").to_csv(index=False, sep=delimiter)


def frame_of(columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"date": DAY, "id": list("ABC"[:count]), **columns})


def values(result):
    return [row[3] for row in sorted(result.rows, key=lambda row: (row[2], row[1]))]


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    ("delimiter", "columns", "stored"),
    [
        (",", {"a": ["1.250", "4.5"], "b": ["10,20", "30"]}, ["1.250", "4.5", "10,20", "30"]),
        (";", {"a": ["1,250,000", "980,000"]}, ["1250000", "980000"]),
        (";", {"a": ["1.250.000", "980.000"]}, ["1250000", "980000"]),
        (";", {"a": ["7,5", "8"], "b": ["1.250", "2.400"]}, ["7.5", "8", "1250", "2400"]),
        (";", {"a": ["7,5", "1.250"], "b": ["4.5", "1.250"]}, ["7.5", "1250", "4.5", "1.250"]),
        (",", {"a": ["$131.96", "($1,200.50)", "Not covered"]}, ["131.96", "-1200.50", "Not covered"]),
        (",", {"a": ["03/15/2019", "04/01/2020", "TBD"]}, ["2019-03-15", "2020-04-01", "TBD"]),
        (";", {"a": ["15.03.2019", "1 maj 2020"]}, ["2019-03-15", "2020-05-01"]),
        (",", {"a": ["007", "3-", "20190315"]}, ["007", "3-", "20190315"]),
        (",", {"a": ["10.10.20", "15.10.10"]}, ["10.10.20", "15.10.10"]),
    ],
)
def test_numbers_and_dates_are_stored_in_one_spelling(files, layout, delimiter, columns, stored):
    assert values(files.read("attributes.csv", layout(columns, delimiter))) == stored


@pytest.mark.parametrize("text", ["10,20", "7,5"])
def test_a_formats_own_numbers_never_change(files, text):
    rows = [["date", "id", "a", "b"], [DAY, "A", 1.125, text], [DAY, "B", text, 2.375]]
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for result in (
        files.read("attributes.xlsx", xlsx({"S": rows})),
        Result(open_frame(frame, ReadOptions("attributes"))),
    ):
        assert values(result)[::3] == ["1.125", "2.375"]


def test_what_an_attribute_leaves_open_is_said(files):
    assert "--decimal" in files.refusal("attributes.csv", wide({"a": ["980,000", "120,000"]}, ";"))
    assert values(files.read("attributes.csv", wide({"a": ["980,000"]}, ";"), decimal=".")) == ["980000"]
    undated = files.read("attributes.csv", wide({"a": ["03/04/2019"]}, ","))
    assert (values(undated), "--date-order" in undated.warnings) == (["03/04/2019"], True)
    assert values(files.read("attributes.csv", wide({"a": ["03/04/2019"]}, ","), date_order="mdy")) == [
        "2019-03-04"
    ]


def test_a_late_cell_settles_the_mark_of_every_block(files, small_blocks):
    text = (
        "date;id;a\n" + "".join(f"2024-01-02;S{n};980,000\n" for n in range(400)) + "2024-01-02;Z;1,250,000\n"
    )
    assert set(values(files.read("attributes.csv", text))) == {"980000", "1250000"}


@pytest.mark.parametrize("asked", ["all", "Margin"])
def test_a_header_that_has_since_become_a_column_is_still_an_attribute(files, asked):
    _, attributes = read_all(files.write("bonds.csv", bond_csv(Margin="35.5")), attributes=[asked])
    assert attributes.rows == [(date(2024, 1, 31), "B1", "margin", "35.5")]
