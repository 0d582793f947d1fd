"""--where, --translate, --scale, --missing and --header-row, from every place that reads a file."""

from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm import InputError
from tests.unit.marketdata.reading.support import bond_csv, parquet, xlsx

pytestmark = pytest.mark.starts_from("empty_workspace")

HOLDINGS = [
    ["Date", "Class", "Ccy", "ISIN", "Price"],
    [date(2024, 3, 15), "Bond", "EUR", "A", 0.9274],
    [date(2024, 3, 15), "Cash", "EUR", "-", 1.0],
    [date(2024, 3, 15), " BOND", "USD", "B", 1.0459],
    [date(2024, 3, 15), "Bill", "EUR", "C", 0.0],
    [date(2024, 3, 15), "Bill", "USD", "D", 0.99],
]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in HOLDINGS).replace("0.0\n", "0.000\n")
FRAME = pd.DataFrame(HOLDINGS[1:], columns=HOLDINGS[0])
OPTIONS = {
    "table": "bond_prices",
    "where": ["Class=bond", "Class=Bill", "ISIN!=D"],
    "translate": {"id": {"A": "ALPHA"}},
    "scale": {"bid": 100},
    "missing": [0],
}
STORED = [["ALPHA", 92.74], ["B", 104.59]]


@pytest.fixture
def file(tmp_path):
    def write(content, name="fund.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def stored(farm):
    return farm.data("bond_prices")[["id", "bid"]].to_numpy().tolist()


def test_the_options_mean_the_same_in_every_format(farm, file):
    result = farm.load(FRAME, **OPTIONS)
    assert stored(farm) == STORED
    assert "DataFrame: --where left out 2 rows." in result.warnings
    german = TEXT.replace(",", ";").replace(".", ",")
    for content in (TEXT, german, xlsx({"S": HOLDINGS}), parquet(pa.table(FRAME))):
        counts = farm.load(file(content), **OPTIONS).tables[0]
        assert (counts["added"], counts["unchanged"]) == (0, 2)


def test_python_takes_mappings_and_the_commands_texts(farm, file):
    options = {"where": {"Class": ["Bond", "Bill"], "ISIN!": "D"}, "translate": "id:A=ALPHA", "missing": "0"}
    farm.load(file(TEXT), table="bond_prices", scale=["bid=100"], **options)
    assert stored(farm) == STORED


def test_a_saved_mapping_keeps_them_and_what_is_given_replaces_its_part(farm, file):
    headless = file(TEXT.partition("\n")[2])
    columns = {"date": "#1", "id": "#4", "bid": "#5"}
    options = OPTIONS | {"where": ["#2=Bond"], "header_row": 0, "columns": columns}
    farm.load(headless, dry_run=True, save_as="fund", **options)
    assert farm.mappings()["fund"] == options | {"missing": ["0"]}
    farm.load(headless, mapping="fund", where="#2=Bill")
    assert stored(farm) == [["D", 99]]
    farm.load(headless, mapping="fund")
    farm.correct(file("2024-03-15,Bond,EUR,A,0.93\n"), mapping="fund", reason="Wrong price")
    assert stored(farm) == [["ALPHA", 93], ["B", 104.59], ["D", 99]]


def test_a_refusal_names_each_cause_once_with_the_option_that_settles_it(farm, file):
    with pytest.raises(InputError) as caught:
        farm.load(file(TEXT + TEXT.partition("\n")[2]), table="bond_prices")
    no_id, no_price = str(caught.value).splitlines()
    assert "Likewise in 1 more row (8)" in no_id and "--where 'ISIN!=-'" in no_id
    assert "--missing '0'" in no_price
    farm.load(file(TEXT), table="bond_prices", where="ISIN!=-", missing="0")


def test_a_condition_that_takes_no_row_shows_what_the_column_holds(farm, file):
    warnings = farm.load(file(TEXT), table="bond_prices", where="Class=Bonds").warnings
    assert "'Class' holds 'Bond', 'Cash'" in warnings[-1]


def test_a_short_row_can_be_left_out_unless_it_is_the_last(farm, file):
    header, *rows = TEXT.splitlines()
    farm.load(file("\n".join([header, rows[0], "EUR 2", *rows[1:]])), **OPTIONS)
    with pytest.raises(InputError, match="cut short"):
        farm.load(file(f"{TEXT}2024-03-15,Bo"), **OPTIONS)


def test_words_swap_and_an_empty_cell_or_a_placeholder_can_be_translated(farm, file):
    text = bond_csv(
        country="DE", country_of_risk="DK", frequency="", maturity_date="31/12/9999", coupon="TBD"
    )
    swap = {"DE": "DK", "DK": "DE"}
    words = {"country": swap, "country_of_risk": swap, "frequency": {"": "Annual"}, "coupon": {"tbd": "1.5"}}
    farm.load(file(text, "bonds.csv"), translate=words, missing="31/12/9999")
    (terms,) = farm.data("bonds").to_dict("records")
    assert [terms[name] for name in words] == ["DK", "DE", 1, 1.5]
    assert pd.isna(terms["maturity_date"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "Class"}, "--where takes HEADER=VALUE"),
        ({"where": "Price>=1"}, "--where takes HEADER=VALUE"),
        ({"where": "Clas=Bond"}, "Did you mean 'Class'"),
        ({"translate": "id=A"}, "COLUMN:FROM=TO"),
        ({"translate": "bid:x=high"}, "'high' is not a number"),
        ({"translate": "sector:a=b"}, "not a column of bond_prices"),
        ({"scale": "bid=0"}, "a number above 0"),
        ({"scale": "bid=1,000"}, "a number above 0"),
        ({"scale": "id=2"}, "not an amount"),
        ({"header_row": -1}, "--header-row takes"),
    ],
)
def test_a_wrong_option_is_explained(farm, file, options, cause):
    with pytest.raises(InputError, match=cause):
        farm.load(file(TEXT), table="bond_prices", **options)
