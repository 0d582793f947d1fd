import re
import tomllib

import pandas as pd
import pytest

from tests.support.calculation import Calculation
from tests.support.shared import ROOT
from tests.unit.methods.strategy.made_up import flat, series, walk

pytestmark = pytest.mark.parametrize("method", ["risk_control", "allocation"])


def page(method):
    return (ROOT / "docs" / "methodology" / f"{method}.md").read_text("utf-8")


def test_the_pages_example_calculates(method):
    example = re.search(r"```toml\n(.*?)```", page(method), re.DOTALL)[1]
    keys, days = tomllib.loads(example), pd.bdate_range("2023-06-01", "2024-06-28")
    prices = {id: walk(seed, days=days) for seed, id in enumerate(keys["components"])}
    rows = series(**prices, EURIBOR3M=flat(3, days), SOFR=flat(5, days))
    levels = Calculation({"series": rows}, example).levels(keys["id"])
    assert (len(levels), levels.iloc[0]) == (20, 1000)
