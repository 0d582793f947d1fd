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


def test_a_large_move_from_it_warns_and_the_next_close_follows(farm):
    corrected = farm.correct(series({"2024-01-02": 50}), reason="Another base")
    assert corrected.state == "published"
    assert any("1-for-2 split" in warning for warning in corrected.warnings)
    farm.load(series({"2024-01-05": 103}))
    assert farm.run("A").state == "published"
    assert farm.levels("A")["level"].tolist() == [100, 202, 205, 206]


@pytest.mark.parametrize(
    "values",
    [{"2024-01-02": 1}, {"2024-01-03": 202}, {"2024-01-02": 50, "2024-01-03": 50.5}],
    ids=["a power of ten", "a later day", "the first days"],
)
def test_any_other_such_correction_is_held(farm, values):
    assert farm.correct(series(values), reason="A slip").state == "held"
    assert farm.levels("A")["level"].tolist() == [100, 101, 102.5]
