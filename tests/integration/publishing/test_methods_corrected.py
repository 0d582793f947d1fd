"""In made-up worlds, a real farm's closes and corrections give what a new farm calculates at once."""

import pandas as pd
import pytest

from indexfarm import Farm
from tests.unit.methods.worlds import METHODS, world_of


def farm_of(home, world):
    farm = Farm(home, inline=True)
    farm.load({name: pd.DataFrame(rows) for name, rows in world.tables.items()})
    for text in world.definitions:
        farm.define(toml=text.replace("\nstart_date", '\nchecks.warn = ["power_of_ten"]\nstart_date', 1))
    return farm


@pytest.mark.parametrize("method", METHODS)
def test_corrected_equals_fresh(method, tmp_path):
    """The first correction lies after the checkpoint, which then still serves, and the second before it."""
    world = world_of(method, 1)
    table, column = ("equity_prices", "close") if method == "equity" else ("series", "value")
    with farm_of(tmp_path / "corrected", world) as farm:
        farm.run(to="2024-01-29")
        assert farm.run().state == "published"
        before = farm.levels("X")
        rows = world.tables[table]
        for day in ("2024-01-15", "2023-11-30"):
            wrong = rows.index[rows["date"] == day]
            rows.loc[wrong, column] *= 1.02
            assert farm.correct({table: rows.loc[wrong]}, reason="A wrong value").state == "published"
        corrected = farm.levels("X")
    with farm_of(tmp_path / "fresh", world) as fresh:
        fresh.run()
        assert (
            list(corrected["unrounded"]) == list(fresh.levels("X")["unrounded"]) != list(before["unrounded"])
        )


def test_a_load_warns_of_weights_that_miss_one_or_are_not_read(tmp_path):
    def warnings(index, weight):
        rows = pd.DataFrame({"date": ["2024-03-15"], "index": index, "id": "A", "weight": weight})
        return " ".join(farm.load({"weights": rows}).warnings)

    with Farm(tmp_path, inline=True) as farm:
        assert "add up to 99.45%. An index fails on them unless its weights_tolerance" in warnings(
            "FUND", 0.9945
        )
        assert "add up to 99.9%. They will be scaled" in warnings("OTHER", 0.999)
        assert "SOH2O7RC in weights have no effect" in warnings("SOH2O7RC", 1.0)
        assert warnings("WHOLE", 1.0) == ""
