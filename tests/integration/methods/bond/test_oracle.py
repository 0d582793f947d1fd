"""Levels, analytics and members are those that the release 3450e7d gave, to a relative 1e-12."""

from dataclasses import replace

import pandas as pd
import pytest

from indexfarm.methods.bond import measures
from tests.integration.methods.bond.oracle.record import read
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.bond.market import members

CASES = [*(f"world_{seed}" for seed in range(6)), "sample", pytest.param("cases", marks=needs_shared)]


@pytest.mark.parametrize("name", CASES)
def test_the_results_are_those_of_the_release_before(name, monkeypatch):
    # That release averaged yields without limits.
    monkeypatch.setattr(measures, "MEASURES", [replace(m, limits=None) for m in measures.MEASURES])
    case = read(name)
    tables = case.get("tables") or read_folder(SHARED / "cases/bonds/data")
    # That release gave a call no notice.
    tables["bonds"] = pd.DataFrame(tables["bonds"]).assign(call_notice_days=0)
    calculation = Calculation(tables, *case["definitions"])
    for id, expected in case["results"].items():
        assert members(calculation, id) == expected["members"]
        daily = calculation.output(id, "levels").merge(calculation.output(id, "analytics"))
        assert list(daily["date"].astype(str)) == expected["daily"].pop("date")
        for column, values in expected["daily"].items():
            assert list(daily[column]) == pytest.approx(values, rel=1e-12, nan_ok=True), (id, column)
