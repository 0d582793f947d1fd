"""Closes that carry on from checkpoints give the bits of one calculation, in baskets of mixed features."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.support.calculation import Calculation
from tests.support.takeover import assert_adoption_goes_on_alike
from tests.support.vendors import dealt_out

DAYS = pd.bdate_range("2023-01-02", "2024-03-29")
SCHEDULES = ["", "schedule.months = [6, 12]", "schedule.months = []", 'schedule.day = "third_friday"']


def world(seed):
    random = np.random.default_rng(seed)

    def day(first=30):
        return str(DAYS[random.integers(first, len(DAYS))].date())

    walks = 100 * np.exp(random.normal(0, 0.01, (len(DAYS), 5)).cumsum(axis=0))
    values = pd.DataFrame(walks[:, :4], DAYS.rename("date"), list("ABCD")).rename_axis(columns="id")
    values = values.mask((random.random(values.shape) < 0.03) & (DAYS[25] < DAYS)[:, None])
    values.loc[day(), "A"] *= 100
    values.loc["2023-05-01":"2023-10-20", "C"] = np.nan
    series = values.stack().dropna().rename("value").reset_index()
    fx = pd.DataFrame({"date": DAYS, "base": "EUR", "quote": "USD", "spot": walks[:, 4] / 90})
    decided = {"index": "K", "reason": "the committee"}
    decisions = [
        decided | {"date": day(), "type": "substitute", "id": "A", "successor": "D"},
        decided | {"date": day(), "type": "fix_price", "id": "C", "value": 101.0},
        decided | {"date": "2023-08-31", "type": "skip_day"},
    ]
    common = 'method = "basket"\ncurrency = "EUR"\n'
    own = f"""id = "K"\n{common}start_date = 2023-01-16\nbase_date = 2023-02-06\nfee = 0.7
{SCHEDULES[seed % 4]}
components = {{ A = {{ weight = 50 }}, B = {{ weight = 30, currency = "USD" }}, C = {{ weight = 20 }} }}
[[changes]]\neffective = {day()}\nreason = "Cheaper"\nfee = 0.2
"""
    on_top = f'id = "TOP"\n{common}start_date = 2023-02-15\ncomponents = {{ K.weight = 60, D.weight = 40 }}'
    ends = sorted({day(35) for _ in range(16)} | {"2023-08-31", "2023-09-01", "2023-12-30", "2024-01-01"})
    return {"series": series, "fx": fx, "decisions": decisions}, (own, on_top), ends


@pytest.mark.parametrize("seed", range(4))
def test_day_by_day_equals_all_at_once(seed):
    tables, definitions, ends = world(seed)
    assert Calculation(tables, *definitions).assert_carries_on("TOP", ends) >= len(ends) - 3


@pytest.mark.parametrize("seed", range(4))
def test_a_basket_adopted_from_its_own_files_equals_the_original(seed):
    tables, definitions, _ = world(seed)
    whole = Calculation(tables, *definitions)
    for day in [
        *np.random.default_rng(seed).choice(whole.levels("K").index[20:-3].date, 3),
        date(2023, 6, 30),
    ]:
        assert_adoption_goes_on_alike(whole, tables, definitions[:1], "K", day)


def test_prices_from_several_sources_give_what_the_merged_ones_give():
    tables, definitions, ends = world(0)
    dealt = Calculation(*dealt_out(tables, definitions, 0, "2024-03-20"))
    assert dealt.levels("TOP").equals(Calculation(tables, *definitions).levels("TOP"))
    assert dealt.assert_carries_on("TOP", ends[-4:]) == 3
