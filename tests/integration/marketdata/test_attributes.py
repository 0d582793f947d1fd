"""Attributes in long and wide files and beside the terms, and a client's weights."""

from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

from indexfarm import InputError
from tests.unit.marketdata.reading.support import parquet, xlsx

pytestmark = pytest.mark.starts_from("empty_workspace")

STORED = [["A", "esg_score", "7.5"], ["A", "sector", "Oil"], ["B", "esg_score", ""], ["B", "sector", "NA"]]
DAY = date(2024, 1, 2)
TERMS = (
    "Date,ISIN,issuer,issuer_type,currency,country,coupon_type,issue_date,maturity,amount_outstanding,"
    "Fitch Rating,Sector,ESG Score\n"
    "2024-01-02,A,Acme,corporate,EUR,DE,zero,2020-01-15,2026-06-15,1e9,BBB+,Oil,7.5\n"
    "2024-01-02,B,Bolt,corporate,EUR,DE,zero,2020-01-15,2026-06-15,1e9,RD,NA,\n"
)
WIDE = pd.DataFrame({"Date": DAY, "ISIN": ["A", "B"], "Sector": ["Oil", "NA"], "ESG Score": [7.5, None]})


def stored(farm):
    return farm.data("attributes")[["id", "name", "value"]].fillna("").values.tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("attributes.csv", WIDE.to_csv(index=False)),
        ("attributes.csv", WIDE.to_csv(index=False, sep=";", decimal=",")),
        ("attributes.csv", WIDE.rename(columns={"ISIN": "Issuer"}).to_csv(index=False)),
        ("attributes.csv", WIDE.melt(["Date", "ISIN"], var_name="name").to_csv(index=False)),
        ("attributes.parquet", parquet(pa.table(WIDE))),
        ("attributes.xlsx", xlsx({"ESG": [list(WIDE), [DAY, "A", "Oil", 7.5], [DAY, "B", "NA", None]]})),
    ],
    ids=["wide", "semicolons", "issuers", "long", "parquet", "xlsx"],
)
def test_every_layout_gives_the_same_rows(farm, file, name, content):
    assert farm.load(file(name, content)).warnings == []
    assert stored(farm) == STORED


def test_only_numbers_lose_their_decimal_commas(farm, file):
    farm.load(file("attributes.csv", "date;id;a;b;c\n2024-01-02;A;1.200,5;2.400;Oil, gas\n"))
    assert [value for _, _, value in stored(farm)] == ["1200.5", "2400", "Oil, gas"]


def test_a_column_of_company_names_is_one_more_attribute(farm, file):
    farm.load(file("attributes.csv", "date,id,name,sector\n2024-01-02,A,Acme,Oil\n2024-01-02,B,Bolt,Oil\n"))
    assert stored(farm)[:2] == [["A", "name", "Acme"], ["A", "sector", "Oil"]]


def test_spare_columns_are_named_until_they_are_taken(farm, file):
    terms = file("bonds.csv", TERMS)
    (warning,) = farm.load(terms).warnings
    assert "'Sector', 'ESG Score'" in warning
    assert "--attributes" in warning
    assert list(farm.data("bonds")["rating_fitch"]) == ["BBB+", "RD"]
    farm.load(terms, attributes="all", save_as="vendor", dry_run=True)
    assert farm.load(terms, mapping="vendor").warnings == []
    assert stored(farm) == STORED


def test_one_spare_column_under_another_name(farm, file):
    terms = file("bonds.csv", TERMS)
    with pytest.raises(
        InputError, match=r"no column 'Sectr', which --attributes names. Did you mean 'Sector'"
    ):
        farm.load(terms, attributes="Sectr")
    (warning,) = farm.load(terms, attributes="industry=Sector", where="ISIN=A").warnings[:1]
    assert "'ESG Score'" in warning
    assert stored(farm) == [["A", "industry", "Oil"]]


def test_attributes_are_corrected_like_any_table(farm, file):
    farm.load(WIDE, table="attributes")
    later = file("attributes.csv", "date,id,sector\n2024-01-02,A,Gas\n")
    with pytest.raises(InputError, match="correct"):
        farm.load(later)
    farm.correct(later, reason="Reclassified")
    assert stored(farm)[1] == ["A", "sector", "Gas"]


def test_weights_in_percent_need_their_sign(farm, file):
    with pytest.raises(InputError, match="at most 1"):
        farm.load(file("weights.csv", "date,index,id,weight\n2024-01-02,X,A,60\n"))
    farm.load(file("weights.csv", "Date,Portfolio,Ticker,Weight\n2024-01-02,X,A,60%\n"))
    assert farm.data("weights").values.tolist()[0][1:] == ["X", "A", 0.6]
