import numpy as np
import pytest

from indexfarm.conventions.history import History
from indexfarm.methods.checks.files import (
    count_by_market,
    count_repeats,
    missing_prices,
    resent,
    selection_gap,
)
from indexfarm.methods.checks.lookups import Lookup, doubtful_days
from indexfarm.methods.definition import Limits

DAYS = np.busday_offset("2024-01-01", np.arange(1200))
LIMITS = Limits()


def position(day):
    return int(np.searchsorted(DAYS, np.datetime64(day)))


def walks(days, ids):
    return 100 + np.random.default_rng(1).normal(size=(days, ids)).cumsum(axis=0)


def resent_on(values):
    counts = count_repeats(values, np.ones(values.shape, bool))
    return [position(finding.date) for finding in resent(DAYS[: len(values)], *counts, "prices")]


@pytest.mark.parametrize(
    ("days", "ids", "is_found"), [(6, 10, True), (30, 2, True), (300, 1, False), (1100, 1, True)]
)
def test_the_fewer_the_values_the_longer_the_history_that_shows_a_repeat_to_be_no_chance(days, ids, is_found):
    values = walks(days, ids)
    values[-1] = values[-2]
    lookups = [Lookup(str(id), History(DAYS[:days], own), DAYS[:days]) for id, own in enumerate(values.T)]
    found = [position(finding.date) for finding in doubtful_days(lookups, "prices", Limits())]
    assert found == ([days - 1] if is_found else [])


def test_flat_and_pegged_values_pass_and_do_not_hide_a_file_sent_again():
    assert resent_on(np.ones((50, 40))) == []
    values = np.column_stack([np.ones((50, 10)), walks(50, 20)])
    values[30] = values[29]
    assert resent_on(values) == [30]


def test_values_that_stop_moving_are_found_for_three_days_only():
    values = walks(50, 20)
    values[30:] = values[29]
    assert resent_on(values) == [30, 31, 32]


def missing(priced, markets):
    codes = np.array(markets)
    names = [f"M{code}" for code in range(max(markets) + 1)]
    held = count_by_market(np.ones_like(priced), codes, len(names))
    counts = count_by_market(priced, codes, len(names))
    findings = missing_prices(DAYS[: len(priced)], held, counts, names, "prices", LIMITS)
    return sorted((position(finding.date), finding.check) for finding in findings)


@pytest.mark.parametrize(
    ("ids", "arrived", "is_cut"),
    [(10, 4, True), (10, 7, False), (1000, 880, True), (1000, 950, False), (2, 1, False), (3, 1, True)],
)
def test_a_day_is_cut_short_if_many_prices_are_missing(ids, arrived, is_cut):
    priced = np.ones((10, ids), bool)
    priced[8, arrived:] = False
    assert missing(priced, [0] * ids) == ([(8, "cut_short")] if is_cut else [])


def test_a_market_that_is_always_thin_passes():
    priced = np.random.default_rng(1).random((40, 2000)) < 0.5
    assert missing(priced, [0] * 2000) == []


def test_a_whole_silent_market_only_warns_but_one_lone_price_is_no_market():
    priced = np.ones((10, 20), bool)
    priced[5, 4:] = False
    assert missing(priced, [0] * 4 + [1] * 16) == [(5, "silent_market")]
    priced[5, 1:] = False
    assert missing(priced, [0] + [1] * 19) == [(5, "cut_short"), (5, "silent_market")]


def test_two_silent_days_may_be_holidays_and_the_third_is_not():
    priced = np.ones((12, 3), bool)
    priced[5:9] = False
    expected = [(5, "silent_market"), (6, "silent_market"), (7, "no_prices"), (8, "no_prices")]
    assert missing(priced, [0] * 3) == expected


def test_weekly_prices_pass_until_they_stop():
    priced = np.zeros((45, 3), bool)
    priced[:31:5] = True
    assert missing(priced, [0] * 3) == [(day, "no_prices") for day in range(41, 45)]


@pytest.mark.parametrize(
    ("weights", "checks"),
    [([0.15], ["dropped_member"]), ([0.03, 0.04], ["dropped_member"] * 2), ([0.15, 0.2], ["selection_gap"])],
)
def test_a_selection_day_holds_only_for_much_of_the_index(weights, checks):
    findings = selection_gap(DAYS[0], "AB"[: len(weights)], np.array(weights), "prices", LIMITS)
    assert [finding.check for finding in findings] == checks
