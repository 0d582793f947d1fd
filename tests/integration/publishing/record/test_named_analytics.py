"""A measure that has no column of its own is published under its name."""

import pytest

from indexfarm.methods.bond import measures
from tests.support import market


@pytest.fixture
def declared():
    """No bond is paid down by 9 April, so their mean factor is 1."""
    measures.MEASURES.append(measures.Measure("factor", "accruals"))
    yield
    measures.MEASURES.pop()


def test_one_line_declares_a_measure_and_each_close_publishes_it(tmp_path, declared):
    with market.farm_with(tmp_path, market.market(), ["BONDS"]) as farm:
        for day in ("2024-04-08", "2024-04-09"):
            assert farm.run(to=day).state == "published"
        found = farm.analytics("BONDS")
        assert farm.run(to="2024-04-09", full=True).restated == []
    assert list(found.columns[-2:]) == ["average_life", "factor"]
    assert str(found["date"].iloc[-1]).startswith("2024-04-09")
    assert list(found["factor"]) == pytest.approx([1] * len(found))
