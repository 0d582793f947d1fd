"""The law of a takeover, for the methods whose holdings are units."""

import pytest

from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation


def assert_adoption_goes_on_alike(whole, tables, definitions, id, day, within=1e-12):
    """An index that is adopted from the level and the opening holdings of a day equals the original after."""
    index, levels = whole.context.catalog[id], whole.levels(id)
    held = find_method(index.method).opening(index, day, whole.evaluation(id)).to_pandas().query("units > 0")
    given = {
        "adopted_levels": [{"date": day, "id": id, "level": levels[str(day)], "calculated_from": day}],
        "adopted_holdings": held[["id", "units"]].assign(date=day, index=id),
    }
    adopted = Calculation(tables | given, *definitions)
    assert list(adopted.levels(id)) == pytest.approx(list(levels[str(day) :]), rel=within), day
