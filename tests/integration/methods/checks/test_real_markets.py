"""At most one day in 250 of a real market may hold."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.conventions.fx import FxTable
from indexfarm.methods.notes import Notes
from tests.support.calculation import Calculation, read_folder
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared


@pytest.fixture(scope="module")
def ecb():
    path = SHARED / "real/as_downloaded/eurofxref-hist.zip"
    return pd.read_csv(path, index_col="Date", parse_dates=True).dropna(axis=1, how="all").sort_index()


def held_days(rates, base):
    """With every currency looked up on every day that it has a rate."""
    rows = rates.melt(var_name="quote", value_name="spot", ignore_index=False).dropna()
    columns = {
        "date": rows.index.date,
        "base": [base] * len(rows),
        "quote": rows["quote"],
        "spot": rows["spot"],
    }
    table = FxTable(pa.table({name: list(values) for name, values in columns.items()}))
    notes = Notes(5)
    for quote in rates:
        notes.fx(table, quote, base, np.array(rates[quote].dropna().index, "datetime64[D]"))
    found = notes.tables()["notes"].to_pylist()
    return {str(row["date"]) for row in found if (row["surprise"] or 0) >= 10}


@pytest.mark.parametrize("base", ["EUR", "USD", "CHF"])
def test_the_ecbs_rates_pass_against_any_base(ecb, base):
    rates = ecb.assign(EUR=1.0)
    held = held_days(rates.div(rates[base], axis=0).drop(columns=base), base)
    assert len(held) <= len(ecb) / 250


@pytest.mark.parametrize(("case", "index"), [("risk_control", "SOH2O7RC"), ("tactical", "TACTICAL")])
def test_the_reference_cases_pass(case, index):
    folder = SHARED / "cases" / case
    definitions = [path.read_text() for path in folder.glob("*.toml")]
    findings = Calculation(read_folder(folder / "data"), *definitions).findings(index)
    assert findings.query("severity == 'hold'").empty
