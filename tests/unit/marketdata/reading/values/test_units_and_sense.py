"""What a file says about its numbers, and numbers that cannot mean what they say."""

from datetime import date

import pytest

from tests.unit.marketdata.reading.support import BOND, bond_csv

DAY = date(2024, 1, 2)


def bonds_with(header, amount, **changes):
    return bond_csv(amount_outstanding=amount, **changes).replace("amount_outstanding", header)


def several_bonds(column, values, **changes):
    lines = [
        bond_csv(**{"id": f"B{n}", column: value} | changes).splitlines() for n, value in enumerate(values)
    ]
    return "\n".join([lines[0][0], *(line[1] for line in lines)])


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        *(("Outstanding (€m)", 1e6), ("AMT_OUT_MM", 1e6), ("AmtOutEURm", 1e6), ("Volumen in Mio. EUR", 1e6)),
        *(("Size MEUR", 1e6), ("Amount (bn)", 1e9), ("Par ('000)", 1e3), ("Nominal (000s)", 1e3)),
        *(("Amount (EUR)", 1), ("Nominal", 1)),
    ],
)
def test_an_amount_is_converted_as_its_header_says(files, header, factor):
    result = files.read("bonds.csv", bonds_with(header, "35638.13"), columns={"amount_outstanding": header})
    assert result.records[0]["amount_outstanding"] == float(f"35638.13e{len(str(int(factor))) - 1}")
    assert ("It was scaled" in result.warnings) == (factor != 1)


@pytest.mark.parametrize("header", ["Amount (M)", "Amount (100 million)"])
def test_a_doubtful_multiple_needs_the_option(files, header):
    text = bonds_with(header, "750")
    columns = {"amount_outstanding": header}
    assert "--scale amount_outstanding=FACTOR" in files.refusal("bonds.csv", text, columns=columns)
    result = files.read("bonds.csv", text, columns=columns, scale={"amount_outstanding": 1e6})
    assert result.records[0]["amount_outstanding"] == 750e6


def test_whole_amounts_under_a_header_in_millions_are_refused(files):
    assert "--scale amount_outstanding=1" in files.refusal("bonds.csv", bonds_with("Outstanding (mm)", "5e8"))


def test_the_option_overrules_the_header_and_does_not_add_to_it(files):
    result = files.read("bonds.csv", bonds_with("Outstanding (mm)", "750"), scale={"amount_outstanding": 1e6})
    assert (result.records[0]["amount_outstanding"], result.warnings) == (750e6, "")


@pytest.mark.parametrize(
    "header", ["Amount Outstanding (USD)", "amt_out_usd", "Outstanding ($mm)", "Par (£)"]
)
def test_an_amount_in_another_currency_is_refused(files, header):
    text = bonds_with(header, "750000000")
    options = {"columns": {"amount_outstanding": header}}
    assert "is not the currency of amount_outstanding" in files.refusal("bonds.csv", text, **options)
    assert "row's currency" in files.refusal("bonds.csv", text, scale={"amount_outstanding": 10}, **options)
    assert files.read("bonds.csv", text, scale={"amount_outstanding": 1}, **options).rows


def test_a_column_can_give_the_currency_or_the_multiple_of_an_amount(files):
    assert "'Amount Currency'" in files.refusal("bonds.csv", bond_csv(**{"Amount Currency": "USD"}))
    result = files.read("bonds.csv", bond_csv(amount_outstanding="750", Unit="Millions", amount_ccy="EUR"))
    assert result.records[0]["amount_outstanding"] == 750e6


@pytest.mark.parametrize(
    "text",
    [
        "date,id,Close (GBp)\n2024-01-02,A,668.2",
        "date,id,Price (p)\n2024-01-02,A,668.2",
        "date,id,close\n,,pence\n2024-01-02,A,668.2",
        "date,id,close,Currency\n2024-01-02,A,668.2,GBX",
        "date,id,close,CRNCY\n2024-01-02,A,668.2,ZAc",
        "date,id,Close (gbx)\n2024-01-02,A,668.2",
        "date,A (GBp)\n2024-01-02,668.2",
        "Ticker,A\nCurrency,GBp\n2024-01-02,668.2",
    ],
)
def test_pence_become_pounds(files, text):
    result = files.read("equity_prices.csv", text)
    assert result.rows == [(DAY, "A", 6.682)]
    assert "pence" in result.warnings


def test_only_the_rows_in_pence_are_converted(files):
    text = "date,id,close,ccy\n2024-01-02,A,668.2,GBp\n2024-01-02,B,668.2,GBP\n"
    assert [row[2] for row in files.read("equity_prices.csv", text).rows] == [6.682, 668.2]
    assert [row[1] for row in files.read("equity_prices.csv", text, where=["ccy=GBp"]).rows] == ["A"]
    assert files.read("equity_prices.csv", "date,GBX,MM\n2024-01-02,50,60\n").rows[0] == (DAY, "GBX", 50)


@pytest.mark.parametrize(
    ("columns", "cells", "stored"),
    [
        ("amount,currency", "12.5,GBp", {"amount": 0.125, "currency": "GBP"}),
        ("Amount (GBX)", "12.5", {"amount": 0.125, "implied_currency": "GBP"}),
        ("Amount (USD)", "1.5", {"amount": 1.5, "implied_currency": "USD"}),
    ],
)
def test_a_dividend_is_in_the_currency_that_its_file_states(files, columns, cells, stored):
    result = files.read("corporate_actions.csv", f"date,id,type,{columns}\n2024-01-02,A,dividend,{cells}\n")
    assert result.records[0].items() >= stored.items()


@pytest.mark.parametrize(
    "text",
    [
        "Date,Currency,Unit,Rate\n2024-01-02,JPY,100,0.5842",
        "Date,Currency,Amount,Rate\n2024-01-02,JPY,100,0.5842",
        "Date,Currency,Rate (per 100)\n2024-01-02,JPY,0.5842",
        "Date,Currency,Rate\n2024-01-02,100 JPY,0.5842",
        "Date,100 JPY\n2024-01-02,0.5842",
        "Date,JPY100\n2024-01-02,0.5842",
        "Date,JPY\nUnit,100\n2024-01-02,0.5842",
    ],
)
def test_a_rate_for_a_hundred_units_becomes_one_for_one(files, text):
    assert files.read("fx.csv", text, constants={"quote": "CHF"}).rows == [(DAY, "JPY", "CHF", 0.005842)]


def test_a_doubtful_quotation_is_refused(files):
    assert "JPY is the base" in files.refusal(
        "fx.csv", "Date,100 JPY\n2024-01-02,0.58", constants={"base": "CHF"}
    )
    text = "date,base,quote,UNIT_MULT,spot\n2024-01-02,JPY,NOK,2,7.1\n2024-01-02,USD,NOK,0,10.5\n"
    assert "--scale" in files.refusal("fx.csv", text)
    assert files.read("fx.csv", text, where=["UNIT_MULT=2"], scale={"spot": 0.01}).rows[0][3] == 0.071


def test_a_series_has_no_unit_and_so_is_never_converted(files):
    result = files.read("series.csv", "date,id,Value (millions)\n2024-01-02,A,1.5\n")
    assert result.rows[0][2] == 1.5 and "unscaled" in result.warnings


def test_a_title_that_speaks_of_a_scale_warns(files):
    assert "--scale" in files.read("bonds.csv", f"Amounts in EUR millions\n\n{bond_csv()}").warnings


@pytest.mark.parametrize(
    ("text", "price"),
    [
        *(("99-16", 99.5), ("99-16+", 99 + 16.5 / 32), ("99-162", 99 + 16.25 / 32), ("101'080", 101.25)),
        *(
            ("99'16", 99.5),
            ("99:08", 99.25),
            ("99 16/32", 99.5),
            ("99-16¼", 99 + 16.25 / 32),
            ("99 1/2", 99.5),
        ),
        *(("99-16 3/4", 99 + 16.75 / 32), ("1'234.5", 1234.5)),
    ],
)
def test_a_price_in_32nds_is_converted(files, text, price):
    assert files.read("bond_prices.csv", f"date,id,bid\n2024-01-02,A,{text}\n").rows[0][2] == price


@pytest.mark.parametrize("text", ["99-32", "99'165", "99'400", "99-1", "99-168"])
def test_what_only_looks_like_32nds_is_refused(files, text):
    assert "32nds" in files.refusal("bond_prices.csv", f"date,id,bid\n2024-01-02,A,{text}\n")


@pytest.mark.parametrize(
    ("kind", "text", "ratio"),
    [("split", "2:1", 2), ("split", "3-for-2", 1.5), ("split", "1/10", 0.1), ("bonus", "1 for 20", 20)],
)
def test_a_ratio_is_read_as_its_type_stores_it(files, kind, text, ratio):
    assert (
        files.read("corporate_actions.csv", f"date,id,type,ratio\n2024-01-02,A,{kind},{text}").rows[0][3]
        == ratio
    )


def test_the_sides_of_a_rights_ratio_are_not_guessed(files):
    text = "date,id,type,ratio,price\n2024-01-02,A,rights,1:4,5\n"
    assert "--translate 'ratio:1:4=...'" in files.refusal("corporate_actions.csv", text)
    assert files.read("corporate_actions.csv", text, translate={"ratio": {"1:4": "4"}}).rows[0][3] == 4


def test_coupons_as_fractions_are_refused_and_low_coupons_only_warn(files):
    fractions = several_bonds("coupon", ["0.03625", "0.04125", "0.05"])
    assert "--scale coupon=100" in files.refusal("bonds.csv", fractions)
    result = files.read("bonds.csv", fractions, scale={"coupon": 100})
    assert [record["coupon"] for record in result.records] == [3.625, 4.125, 5]
    low = several_bonds("coupon", ["0.1", "0.005", "0.125"])
    assert "--scale coupon=100" in files.read("bonds.csv", low).warnings
    assert not files.read("bonds.csv", low, scale={"coupon": 1}).warnings


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("bond_prices.csv", "date,id,bid\n2024-01-02,A,99160"),
        ("bond_prices.csv", "date,id,bid\n2024-01-02,A,0.995"),
        ("withholding_tax.csv", "date,country,rate\n2024-01-02,US,0.3"),
        ("bonds.csv", bond_csv(amount_outstanding="750")),
    ],
)
def test_a_number_in_an_unlikely_unit_warns(files, name, text):
    assert "--scale" in files.read(name, text).warnings


def test_a_vendors_country_code_is_not_taken_for_another_country(files):
    dutch = bond_csv(id="NL0000000001", country="NE")
    assert "Niger" in files.refusal("bonds.csv", dutch)
    for meaning in ("NL", "NE"):
        result = files.read("bonds.csv", dutch, translate={"country": {"NE": meaning}})
        assert (result.records[0]["country"], result.warnings) == (meaning, "")
    assert "Georgia" in files.read("bonds.csv", bond_csv(id="XS0000000001", country="GE")).warnings
    assert "Denmark" in files.read("bonds.csv", bond_csv(id="DK0000000001", country="DE")).warnings
    assert not files.read("bonds.csv", bond_csv(id="GE0000000001", country="GE")).warnings
    assert not files.read("bonds.csv", bond_csv(country="Georgia")).warnings


def test_a_bond_with_no_coupon_and_no_frequency_needs_no_coupon_type(files):
    terms = {
        name: value for name, value in BOND.items() if name not in ("coupon_type", "frequency", "day_count")
    }
    text = f"{','.join(terms)}\n{','.join(terms.values())}\n"
    assert files.read("bonds.csv", text.replace(",2.5,", ",,")).records[0]["coupon_type"] == "zero"
    assert "--set coupon_type=VALUE" in files.refusal("bonds.csv", text)
    assert "lacks" in files.refusal("bonds.csv", text.replace(",coupon,", ",Zins,"))
    blank = bond_csv(coupon_type="", coupon="0", frequency="")
    assert files.read("bonds.csv", blank).records[0]["coupon_type"] == "zero"


def test_a_share_needs_only_its_currency(files):
    assert files.read("equities.csv", "date,id,currency\n2024-01-02,A,USD\n").rows == [(DAY, "A", "USD")]


@pytest.mark.parametrize(("header", "cell"), [("Amount", "1000000"), ("UNIT", "USD"), ("UNIT_MULT", "0")])
def test_a_trades_size_or_a_units_name_does_not_scale_a_rate(files, header, cell):
    assert files.read("fx.csv", f"date,pair,spot,{header}\n2024-01-02,EURUSD,1.1,{cell}\n").rows[0][3] == 1.1


@pytest.mark.parametrize(("text", "stored"), [("2023-03-15", None), ("2028-09-15", date(2028, 9, 15))])
def test_the_latest_coupon_paid_is_not_taken_for_the_last(files, text, stored):
    result = files.read("bonds.csv", bond_csv(last_coupon_date=text))
    assert (result.records[0]["last_coupon_date"], bool(result.warnings)) == (stored, not stored)
