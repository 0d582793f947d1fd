"""The six hedged indices of the bond family, on top of their underlyings."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared

CASE = SHARED / "cases" / "bonds"
ON_THE_DOLLAR_INDEX = 'id = "CONVERTED"\nextends = "SOLWABEH"\nunderlying = "SOLWABIG"'


@cache
def family():
    return Calculation(read_folder(CASE / "data"), ON_THE_DOLLAR_INDEX)


@pytest.mark.parametrize("index", ["SOLWABUH", "SOLWABEH", "SOLWABGH", "SOLWABNH", "SOLGNTGH", "SOLGTG5H"])
def test_the_reference_case_matches(index):
    expected = pd.read_csv(CASE / "expected_levels.csv.gz", parse_dates=["date"])
    expected, levels = expected[expected["index"] == index], family().levels(index)
    assert list(levels.index) == list(expected["date"])
    np.testing.assert_allclose(levels, expected["unrounded"], rtol=1e-9)


def test_an_underlying_in_another_currency_gives_the_levels_and_analytics_of_its_converted_twin():
    np.testing.assert_allclose(family().levels("CONVERTED"), family().levels("SOLWABEH"), rtol=1e-12)
    analytics = family().output("CONVERTED", "analytics")
    pd.testing.assert_frame_equal(analytics, family().output("SOLWABEU", "analytics"), rtol=1e-12)
