from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.conventions.rounding import round_half_up


@pytest.mark.parametrize(
    ("value", "decimals", "expected"),
    [
        (1.005, 2, 1.01),
        (2.675, 2, 2.68),
        (0.125, 2, 0.13),
        (-1.005, 2, -1.01),
        (2.5, 0, 3),
        (1.0049999999, 2, 1),
    ],
)
def test_a_printed_half_goes_away_from_zero(value, decimals, expected):
    assert round_half_up(np.array([value]), decimals).tolist() == [expected]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.floats(-1e15, 1e15) | st.integers(-(10**9), 10**9).map(lambda n: n * 5 / 1000), st.integers(0, 10))
def test_rounding_agrees_with_decimal_arithmetic(value, decimals):
    expected = Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
    assert round_half_up(np.array([value]), decimals)[0] == float(expected)


def test_the_shape_and_missing_values_are_kept():
    rounded = round_half_up(np.array([[1.005, np.nan], [np.inf, 0.994]]).T, 2)
    np.testing.assert_array_equal(rounded, [[1.01, np.inf], [np.nan, 0.99]])


def test_a_small_negative_number_prints_as_plain_zero():
    assert f"{round_half_up(np.array([-0.001]), 2)[0]:.2f}" == "0.00"
