"""Section 4.5, read off the adjusted value of a total return component whose price stands still."""

import numpy as np
import pandas as pd
import pytest

from tests.support.calculation import Calculation
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.strategy.made_up import DAYS, day, flat, series

DOWNLOADS = SHARED / "real/as_downloaded"


def funding_component(keys, days, **rates):
    definition = f"""id = "X"\nmethod = "allocation"\ncurrency = "USD"\n{keys}
    initial_date = {days[0].date()}\nstart_date = {days[1].date()}\nsignal_lag = 0
    trend = {{ short_window = 1, long_window = 2 }}\ncomponents.A = {{ cap = 100, return_type = "total" }}"""
    evaluation = Calculation({"series": series(A=flat(100, days), **rates)}, definition).evaluation("X")
    dates, values = (evaluation.output("components X", name).to_pandas() for name in ("days", "values"))
    return (1 - values["A"].pct_change().fillna(0)).cumprod().set_axis(pd.to_datetime(dates["date"]))


def test_it_steps_over_the_days_with_a_rate_and_holds_its_value_in_between():
    rates = pd.Series([3.35, 6.95, 1.0], DAYS[[0, 3, 5]])
    values = funding_component('funding.USD.id = "R"\nfunding_spread = 0.25', DAYS[:7], R=rates)
    assert values.tolist() == pytest.approx(
        [1, 1, 1, 1.0003, 1.0003, 1.0003 * 1.0008, 1.0003 * 1.0008], rel=1e-14
    )


def test_the_old_rate_accrues_up_to_the_switch_date_and_the_new_one_with_its_spread_from_then_on():
    keys = f'switch_dates.new = {day(2)}\nfunding.USD = {{ id = "NEW", spread = 3.6, before.new.id = "OLD" }}'
    values = funding_component(keys, DAYS[:5], OLD=flat(3.6), NEW=flat(7.2))
    assert values.pct_change()[1:].tolist() == pytest.approx([0.0001, 0.0001, 0.0003, 0.0003], abs=1e-15)


def test_a_rate_from_before_the_first_day_accrues_only_from_that_day():
    values = funding_component('funding.USD.id = "R"', DAYS[2:5], R=flat(3.6).drop(DAYS[1:3]))
    assert values.tolist() == pytest.approx([1, 1.0001, 1.0001**2], rel=1e-14)


def sofr(file, column):
    return pd.read_csv(DOWNLOADS / file, index_col="Effective Date", parse_dates=True)[column].sort_index()


@needs_shared
def test_with_no_spread_it_is_the_published_sofr_index():
    rates, published = sofr("SOFR.csv", "Rate (%)"), sofr("SOFR Compounded Index.csv", "SOFR Index")
    values = funding_component('funding.USD.id = "SOFR"', rates.index, SOFR=rates)
    published = published[: rates.index[-1]]
    assert len(published) > 1500
    np.testing.assert_allclose(values[published.index], published, rtol=0, atol=5.01e-9)


@needs_shared
def test_with_no_spread_it_is_the_published_saron_index():
    rows = pd.read_csv(
        DOWNLOADS / "hsrron.csv", sep=";", skiprows=3, index_col=0, parse_dates=True, dayfirst=True
    )
    rates, published = rows.iloc[::-1, 0], rows.iloc[::-1, 4]
    values = funding_component('funding.USD.id = "SARON"', rates.index, SARON=rates)
    assert len(published) > 6000
    # SIX rounds its index to six decimals every day, and carries the rounded value on.
    np.testing.assert_allclose(values[published.index] * published.iloc[0], published, rtol=1e-8)
