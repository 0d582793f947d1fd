from datetime import date

import pandas as pd
import pytest

from tests.support.calculation import Calculation
from tests.unit.methods.hedge.market import (
    DAYS,
    MONTH_ENDS,
    PREMIUMS,
    SPOTS,
    UNDERLYING,
    WEIGHTS,
    assert_close,
    definition,
    from_contracts,
    market,
    weights,
)

LATER = {"USD": 0.1, "EUR": 0.9}
TABLES = market(currency_weights=weights(WEIGHTS) + weights(LATER, "2024-03-13"))


def resized_daily(levels):
    """Goes on from the last of these levels, with the month's contract valued at each close."""
    levels = dict(levels)
    for before, day in zip(DAYS[len(levels) - 1 :], DAYS[len(levels) :], strict=False):
        sold_on, due_on = MONTH_ENDS[day > MONTH_ENDS][-1], MONTH_ENDS[day <= MONTH_ENDS][0]
        growth = UNDERLYING[day] / UNDERLYING[before]
        for name, premium in PREMIUMS.items():
            then, now = (
                SPOTS[name][one] * (1 + (premium - 1) * (due_on - one) / (due_on - sold_on))
                for one in (before, day)
            )
            weight = (LATER if before >= pd.Timestamp("2024-03-13") else WEIGHTS)[name]
            growth += weight * SPOTS[name][before] * (1 / then - 1 / now)
        levels[day] = levels[before] * growth
    return pd.Series(levels)


def test_a_daily_hedge_resizes_the_months_forward():
    hedged = Calculation(TABLES, definition('rebalance = "daily"'))
    assert_close(hedged.levels("H"), resized_daily({DAYS[0]: 1000.0}))
    assert set(hedged.output("H", "composition")["date"]) == set(MONTH_ENDS[:-1])
    terms = {term.symbol: term.value for term in hedged.explain("H", "2024-03-01").terms}
    assert terms["RT"] == date(2024, 2, 29)
    assert terms["IF(t-1) USD"] == pytest.approx(SPOTS["USD"]["2024-02-29"] * PREMIUMS["USD"])


def test_a_monthly_hedge_turns_daily_at_its_next_rebalance():
    change = '[[changes]]\neffective = 2024-02-12\nreason = "Tighter"\nrebalance = "daily"'
    expected = resized_daily(from_contracts()[:"2024-02-29"])
    assert_close(Calculation(TABLES, definition(change)).levels("H"), expected)
