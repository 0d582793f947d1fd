from datetime import date

import pytest

from indexfarm.board.charts import LevelChart, sparkline

DAYS = [date(2024, 1, day) for day in range(1, 6)]


def test_a_sparkline_fills_its_box_and_a_flat_one_lies_in_the_middle():
    assert sparkline((10, 30, 20)) == "0,24 50,0 100,12"
    assert sparkline((7, 7)) == "0,12 100,12"


def test_restated_days_in_a_row_are_one_stretch_whose_old_line_joins_the_days_that_stand():
    chart = LevelChart(dict.fromkeys(DAYS, 100.0), {DAYS[1]: 104.0, DAYS[2]: 102.0, DAYS[4]: 101.0})
    assert [tick.label for tick in chart.level_ticks] == ["100", "101", "102", "103", "104"]
    first, second = chart.restated
    assert (first.left, first.right, second.left) == (25, 50, 100)
    assert first.old_line == "0.0,100.0 25.0,0.0 50.0,50.0 75.0,100.0"


@pytest.mark.parametrize("levels", [[1000.0], [0.0, 0.0], [0.00012, 0.00013], [-5.0, 3e9]])
def test_any_levels_lie_within_the_plot(levels):
    chart = LevelChart(dict(zip(DAYS, levels, strict=False)), {})
    assert all(0 <= x <= 100 and 0 <= y <= 100 for x, y, *_ in chart.readings)
    assert len({tick.label for tick in chart.level_ticks}) == len(chart.level_ticks) > 1
