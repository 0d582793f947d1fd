from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from indexfarm.conventions.fx import FxTable
from indexfarm.marketdata.tables import TABLES

DAYS = np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]")


def table(*quotes, column="spot"):
    """Each quote is a day of January, a pair, a spot and perhaps a forward."""
    rows = [
        {"date": date(2024, 1, day), "base": pair[:3], "quote": pair[3:]}
        | dict(zip(("spot", "forward_1m"), rates, strict=False))
        for day, pair, *rates in quotes
    ]
    return FxTable(pa.Table.from_pylist(rows, TABLES["fx"].schema), column)


def fixing_days(rates):
    return [day and day.day for day in rates.fixed_on.tolist()]


def test_a_missing_fixing_takes_the_last_one_and_none_is_made_up_before_the_first():
    rates = table((2, "EURUSD", 1.25)).rates("EUR", "USD", DAYS)
    np.testing.assert_array_equal(rates.values, [np.nan, 1.25, 1.25])
    assert fixing_days(rates) == [None, 2, 2]


def test_inverses_and_crosses_are_derived():
    fx = table((1, "EURUSD", 1.25), (1, "USDJPY", 150.0), (1, "EURSEK", 10.0))
    assert fx.rates("USD", "EUR", DAYS).values[0] == 0.8
    assert fx.rates("EUR", "JPY", DAYS).values[0] == 187.5
    through_both = fx.rates("SEK", "JPY", DAYS)
    assert through_both.values[0] == pytest.approx(18.75, rel=1e-15)
    assert through_both.pairs == {"EUR/USD", "USD/JPY", "EUR/SEK"}


def test_a_currency_is_worth_one_of_itself_without_any_row():
    assert table().rates("CHF", "CHF", DAYS).values.tolist() == [1, 1, 1]


def test_currencies_that_nothing_links_have_no_rate():
    assert fixing_days(table((1, "EURUSD", 1.25), (1, "GBPCHF", 1.1)).rates("EUR", "CHF", DAYS)) == [None] * 3
    assert np.isnan(table().rates("EUR", "CHF", DAYS).values).all()


def test_each_leg_of_a_cross_is_carried_on_its_own_and_the_older_dates_the_rate():
    rates = table((1, "EURUSD", 1.25), (1, "USDJPY", 100.0), (2, "USDJPY", 120.0)).rates("EUR", "JPY", DAYS)
    assert rates.values.tolist() == [125, 150, 150]
    assert fixing_days(rates) == [1, 1, 1]


def test_the_quoted_pair_wins_a_tie_and_a_newer_cross_wins_over_it():
    crosses = [(day, pair, rate) for day in (1, 2) for pair, rate in (("EURUSD", 1.25), ("USDJPY", 100.0))]
    assert table((1, "EURJPY", 126.0), *crosses).rates("EUR", "JPY", DAYS).values.tolist() == [126, 125, 125]


def test_the_newer_of_a_pair_and_its_inverse_counts():
    fx = table((1, "EURUSD", 1.25), (1, "USDEUR", 0.4), (2, "USDEUR", 0.5))
    assert fx.rates("EUR", "USD", DAYS).values.tolist() == [1.25, 2, 2]


def test_a_cross_goes_through_the_dollar_before_the_euro():
    fx = table((1, "EURGBP", 0.5), (1, "EURCHF", 1.0), (1, "USDGBP", 0.5), (1, "USDCHF", 2.0))
    assert fx.rates("GBP", "CHF", DAYS).values[0] == 4


def test_a_later_row_changes_no_earlier_rate():
    early = [(1, "EURUSD", 1.25), (1, "USDJPY", 100.0)]
    assert table(*early, (3, "EURJPY", 130.0)).rates("EUR", "JPY", DAYS).values.tolist() == [125, 125, 130]


def test_a_cross_forward_is_the_ratio_of_two_outrights_and_a_blank_one_is_carried():
    fx = table(
        (1, "USDCHF", 0.9, 0.8), (1, "USDJPY", 150.0, 144.0), (2, "USDJPY", 151.0), column="forward_1m"
    )
    assert fx.rates("CHF", "JPY", DAYS).values.tolist() == pytest.approx([180] * 3, rel=1e-15)
