from datetime import date

import pytest

from indexfarm.marketdata.tables import TABLES
from tests.unit.marketdata.reading.support import BOND, bond_csv

DAY = date(2024, 1, 2)


@pytest.mark.parametrize(
    ("column", "text", "stored"),
    [
        ("day_count", "Act/Act", "ACT/ACT-ICMA"),
        ("day_count", "Actual/Actual (ISDA)", "ACT/ACT-ISDA"),
        ("day_count", "30e/360", "30E/360"),
        ("day_count", "Actual/365", "ACT/365F"),
        ("frequency", "Semi-annual", 2),
        ("frequency", "4.0", 4),
        ("frequency", "0", None),
        ("issuer_type", "Government-Related", "government_related"),
        ("coupon_type", " FRN ", "floating"),
        ("currency", "cnh", "CNH"),
        ("currency", "CYP", "CYP"),
        ("country", "NA", "NA"),
        ("country", "UK", "GB"),
        ("country", "deu", "DE"),
        ("country_of_risk", "N/A", None),
        ("rating_sp", "bbb-", "BBB-"),
        ("rating_moodys", "NR", None),
        ("features", "Reg S | 144A|callable|Callable", "144a|callable|regs"),
        ("regs_twin", "NULL", None),
        ("issuer", "Cafe\u0301\xa0Co\0", "Café Co"),
        ("id", "null", "null"),
        ("maturity_date", "", None),
        ("maturity_date", "PERPETUAL", None),
        ("frequency", "Qtrly", 4),
        ("coupon", "4 1/4", 4.25),
        ("coupon", "2¾%", 2.75),
        ("day_count", "30E/360 (ICMA)", "30E/360"),
        ("rating_sp", "BBB-/Negative/A-3", "BBB-"),
        ("rating_sp", "BB / Watch Neg / B", "BB"),
        ("rating_moodys", "Baa1/P-2", "Baa1"),
        ("maturity_date", "3017-11-24", date(3017, 11, 24)),
    ],
)
def test_a_value_is_stored_in_one_spelling(files, column, text, stored):
    assert files.read("bonds.csv", bond_csv(**{column: text})).records[0][column] == stored


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("day_count", "30E+/360", "not one of"),
        ("coupon_type", "fixd", "Did you mean 'fixed'?"),
        ("frequency", "5", "not one of 1, 2, 3, 4, 6, 12"),
        ("ex_dividend_days", "1.5", "whole number"),
        ("ex_dividend_days", "61", "at most 60"),
        ("coupon", "-0.1", "at least 0"),
        ("coupon", "100.5", "at most 100"),
        ("currency", "XYZ", "ISO currency"),
        ("currency", "GBp", "hundredth of GBP"),
        ("country", "ZZ", "ISO country"),
        ("rating_sp", "Baa1", "S&P"),
        ("rating_sp", "A/BBB+", "S&P"),
        ("features", "callable|calable", "'calable'"),
        ("maturity_date", "9999-12-31", "perpetual"),
        ("amount_outstanding", "N/A", "needs one"),
        ("id", "#N/A", "needs one"),
        ("withdrawn", "perhaps", "neither true nor false"),
    ],
)
def test_a_bad_value_is_refused_with_its_file_row_column_and_cause(files, column, text, cause):
    refusal = files.refusal("bonds.csv", bond_csv(**{column: text}))
    assert "bonds.csv, row 2" in refusal and f"column {column}: " in refusal and cause in refusal
    assert len(refusal.splitlines()) == 1


def test_a_message_cannot_carry_terminal_codes(files):
    refusal = files.refusal("bonds.csv", bond_csv(issuer="\x1b[2J"))
    assert "control character" in refusal and "\x1b" not in refusal


def test_each_cause_comes_once_in_row_order(files):
    text = (
        "date,id,bid\n2024-01-02,A,0\n2024-01-32,B,1\n2024-01-02,C\n2024-01-02,,x\n"
        + "2024-01-02,D,-1\n" * 30
    )
    lines = files.refusal("bond_prices.csv", text).splitlines()
    assert [line.split("row ")[1][0] for line in lines] == list("23455")
    assert "Likewise in 30 more rows (6, 7, 8, 9, 10, ...), with '-1'." in lines[0]


@pytest.mark.parametrize(
    ("table", "text", "column"),
    [
        ("corporate_actions", "id,type,ratio\n2024-01-02,A,dividend,2", "amount"),
        ("corporate_actions", "id,type,ratio\n2024-01-02,A,split,", "ratio"),
        ("corporate_actions", "id,type,ratio\n2024-01-02,A,rights,4", "price"),
        ("bond_events", "id,type,value\n2024-01-02,A,paydown,", "value"),
        ("fund_events", "id,type,amount\n2024-01-02,A,distribution,", "amount"),
        ("withholding_tax", "country,rate\n2024-01-02,US,", "rate"),
        ("currency_weights", "id,currency,weight\n2024-01-02,I,USD,25", "weight"),
        ("fx", "base,quote,spot\n2024-01-02,usd,USD,1", "quote"),
        ("decisions", "index,type,id,reason\n2024-01-02,I,fix_price,A,why", "value"),
        ("decisions", "index,type,value,reason\n2024-01-02,I,fix_price,1,why", "id"),
        ("decisions", "index,type,id,reason\n2024-01-02,I,substitute,A,why", "successor"),
        ("decisions", "index,type,id,successor,reason\n2024-01-02,I,substitute,A,A,why", "successor"),
        ("decisions", "index,type,reason\n2024-01-02,I,skip_day, ", "reason"),
    ],
)
def test_a_row_needs_what_its_type_calls_for(files, table, text, column):
    refusal = files.refusal(f"{table}.csv", f"date,{text}\n")
    assert "row 2" in refusal and f"column {column}" in refusal


def test_a_decision_about_no_id_has_an_empty_one_in_its_key(files):
    result = files.read("decisions.csv", "date,index,type,reason\n2024-01-02,I,Skip day,Storm\n")
    assert result.rows == [(DAY, "I", "skip_day", "", "Storm")]


@pytest.mark.parametrize(
    "terms",
    [
        {"maturity_date": "2019-01-01"},
        {"frequency": ""},
        {"coupon_type": "zero"},
        {"coupon_type": "fix_to_float"},
        {"first_coupon_date": "2031-03-15"},
        {"country_of_risk": "NA"},
    ],
)
def test_terms_that_contradict_each_other_load_with_a_warning(files, terms):
    result = files.read("bonds.csv", bond_csv(**terms))
    assert len(result.rows) == 1 and "row 2, id 'B1'" in result.warnings


def test_sound_terms_load_in_silence_in_the_types_of_the_table(files):
    result = files.read("bonds.csv", bond_csv())
    assert result.warnings == ""
    for name in BOND:
        kind = result.batches[0][name].type
        assert getattr(kind, "value_type", kind) == TABLES["bonds"].schema.field(name).type


def test_forward_points_in_place_of_an_outright_warn(files):
    assert (
        "outright"
        in files.read("fx.csv", "date,base,quote,spot,forward_1m\n2024-01-02,EUR,USD,1.1,12.5").warnings
    )


def test_an_ask_with_no_bid_is_skipped_with_a_warning(files):
    result = files.read("bond_prices.csv", "date,id,bid,ask\n2024-01-02,A,,99.5\n")
    assert result.reading.skipped == 1 and "no bid" in result.warnings


def test_a_withdrawn_row_needs_only_its_key(files):
    text = "date,id,bid,withdrawn\n2024-01-02,A,,yes\n2024-01-02,B,-1,TRUE\n2024-01-02,C,99,\n"
    assert files.read("bond_prices.csv", text).rows == [
        (DAY, "A", None, True),
        (DAY, "B", None, True),
        (DAY, "C", 99, False),
    ]
    assert "column id" in files.refusal("bond_prices.csv", text + "2024-01-02,,,true\n")


@pytest.mark.parametrize("table", ["bonds", "series", "bond_prices"])
def test_a_file_of_withdrawals_needs_only_the_key_columns(files, table):
    text = "date,id\n2024-01-02,A\n"
    assert files.read(f"{table}.csv", text, constants={"withdrawn": "true"}).rows == [(DAY, "A", True)]
    assert "needs one" in files.refusal(f"{table}.csv", text, constants={"withdrawn": "false"})
