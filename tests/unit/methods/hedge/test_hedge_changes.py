"""A hedge's rules change at its next rebalance. The expected levels are those of an account."""

from datetime import date

import pandas as pd
import pytest

from indexfarm.planning.owed_days import next_day
from tests.support.calculation import Calculation
from tests.unit.methods.hedge.market import (
    DAYS,
    MONTH_ENDS,
    UNDERLYING,
    WEIGHTS,
    assert_close,
    definition,
    from_contracts,
    market,
    series,
    walk,
    weights,
)

HANDOVER = MONTH_ENDS[2]
OTHER = walk(9, 70)


def change(keys, effective="2024-03-11"):
    return f"[[changes]]\neffective = {effective}\n{keys}\n"


def two_underlyings(old=UNDERLYING, new=OTHER):
    rows = pd.concat([series("U", old), series("V", new)])
    return market(series=rows, currency_weights=weights(WEIGHTS) + weights({"USD": 1.0}, id="V"))


@pytest.mark.parametrize("effective", ["2024-03-01", "2024-03-29"])
def test_new_ratios_and_lags_wait_for_the_rebalance_and_size_the_hedge_by_the_real_level(effective):
    keys = "hedge_ratio = 50\ncurrency_hedge_ratios.EUR = 0\nselection_lag = 2\nadjustment_factor_lag = 3"
    found = Calculation(market(), definition(change(keys, effective)))
    new = {"sold": {"USD": 0.25}, "lag": 2, "size_lag": 3}
    assert_close(found.levels("H"), from_contracts(changes={HANDOVER: new}))
    assert "EUR hedge" in found.explain("H", HANDOVER).contributions
    contributions = found.explain("H", "2024-04-02").contributions
    assert contributions.keys() == {"U", "USD hedge"}
    assert sum(contributions.values()) == pytest.approx(found.levels("H").pct_change()["2024-04-02"])


def test_a_change_after_the_months_rebalance_waits_for_the_next():
    found = Calculation(market(), definition(change("hedge_ratio = 0", "2024-03-30")))
    assert_close(found.levels("H"), from_contracts(changes={MONTH_ENDS[3]: {"sold": {}}}))
    plain = Calculation(market(), definition())
    assert found.evaluation("H", "2024-04-29").plan.seeds == plain.evaluation("H", "2024-04-29").plan.seeds


def test_a_new_underlying_takes_over_at_the_rebalance_and_needs_no_history():
    tables = two_underlyings(UNDERLYING[:HANDOVER], OTHER[HANDOVER:])
    found = Calculation(tables, definition(change('underlying = "V"')))
    chained = UNDERLYING.where(DAYS <= HANDOVER, OTHER / OTHER[HANDOVER] * UNDERLYING[HANDOVER])
    assert_close(found.levels("H"), from_contracts(chained, changes={HANDOVER: {"sold": {"USD": 1}}}))


@pytest.mark.parametrize(
    ("old", "new", "last"),
    [(UNDERLYING[:"2024-03-20"], OTHER, "2024-03-20"), (UNDERLYING, OTHER[:0], HANDOVER)],
)
def test_neither_underlying_is_carried_over_the_handover(old, new, last):
    found = Calculation(two_underlyings(old, new), definition(change('underlying = "V"')))
    assert found.context.last_day("H") == pd.Timestamp(last).date()


def test_a_new_calendar_counts_from_the_month_after_the_rebalance():
    found = Calculation(market(), definition(change('calendar = ["NYSE", "TARGET"]')))
    # Good Friday is still the Rebalance Day. TARGET is shut on Easter Monday and May Day.
    assert list(DAYS.difference(found.levels("H").index).astype(str)) == ["2024-04-01", "2024-05-01"]


def test_where_quotes_make_the_business_days_the_timetable_owes_the_next_quoted_one():
    keys = 'calendar = ["NYSE"]\nunquoted_days = "closed"'
    quoted = UNDERLYING[:"2024-03-05"].drop(pd.Timestamp("2024-02-13"))
    context = Calculation(market(series=series("U", quoted)), definition(keys)).context
    owed = [
        str(next_day(context, context.catalog["H"], date(2024, *day))) for day in [(2, 12), (2, 16), (3, 5)]
    ]
    # 19 February is a holiday of the calendar.
    assert owed == ["2024-02-14", "2024-02-19", "2024-03-06"]
