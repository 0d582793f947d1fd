"""The definitions in examples/products, on the sample that the folder's README names."""

import tomllib

import pandas as pd

from indexfarm import Farm
from indexfarm.sample import write_sample
from tests.support.shared import ROOT

PRODUCTS = ROOT / "examples" / "products"


def test_each_product_is_published_closed_and_delivered(tmp_path):
    ids = [tomllib.loads(path.read_text())["id"] for path in sorted(PRODUCTS.glob("*.toml"))]
    with Farm(tmp_path / "home", inline=True) as farm:
        farm.load(write_sample(tmp_path / "made-up", years=1).folder)
        assert sorted(farm.define(PRODUCTS)) == sorted(ids)
        for to in ("2023-06-14", "2023-06-15"):
            assert farm.run(*ids, to=to).state == "published"
        last_levels = [farm.levels(id)["unrounded"].iloc[-1] for id in ids]
        assert len(set(last_levels)) == len(ids)
        farm.deliver(*ids, date="2023-06-15", out=tmp_path / "out")
        assert set(pd.read_csv(tmp_path / "out" / "levels.csv")["index"]) == set(ids)
