"""A correction of the value from which an added method starts."""

import pandas as pd
import pytest

from indexfarm import Farm

VALUES = {"2024-01-02": 100, "2024-01-03": 101, "2024-01-04": 102.5}
DEFINITION = """id = "A"
method = "decrement"
currency = "EUR"
start_date = 2024-01-02
base_level = 100
underlying = "U"
decrement = 0
"""


def series(values):
    return {"series": pd.DataFrame({"date": list(values), "id": "U", "value": list(values.values())})}


@pytest.fixture
def farm(tmp_path, added_method):
    with Farm(tmp_path, inline=True) as farm:
        farm.load(series(VALUES))
        farm.define(toml=DEFINITION)
        assert farm.run("A").state == "published"
        yield farm


def test_a_large_move_from_it_is_published_once_approved_and_the_next_close_follows(farm):
    held = farm.correct(series({"2024-01-02": 50}), reason="Another base")
    assert held.state == "held" and "1-for-2 split" in held.indices[0]["message"]
    farm.approve(held.run, reason="It is real")
    farm.load(series({"2024-01-05": 103}))
    assert farm.run("A").state == "published"
    assert farm.levels("A")["level"].tolist() == [100, 202, 205, 206]


def test_a_slip_of_a_hundred_is_held_though_the_series_might_be_a_rate(farm):
    farm.correct(series({day: value / 10 for day, value in VALUES.items()}), reason="Ten units for one")
    assert farm.correct(series({"2024-01-02": 0.1}), reason="A slip").state == "held"
    assert farm.levels("A")["level"].tolist() == [100, 101, 102.5]


@pytest.mark.parametrize(
    "values",
    [{"2024-01-02": 1}, {"2024-01-03": 202}, {"2024-01-02": 50, "2024-01-03": 50.5}],
    ids=["a power of ten", "a later day", "the first days"],
)
def test_any_such_correction_is_held(farm, values):
    assert farm.correct(series(values), reason="A slip").state == "held"
    assert farm.levels("A")["level"].tolist() == [100, 101, 102.5]
