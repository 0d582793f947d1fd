"""The reference cases and real data, from files to levels through the command and real workers."""

import io

import pandas as pd
import pytest

from indexfarm import Farm
from tests.support.command import Command
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared


def table(command, *arguments):
    return pd.read_csv(io.StringIO(command(*arguments, "--format", "csv").stdout))


@pytest.mark.parametrize(
    "case",
    [
        "real/bunds_2009",
        *(f"cases/{name}" for name in ("bonds", "hedge", "reit", "risk_control", "tactical")),
    ],
)
def test_levels_and_members_are_the_expected_ones(case, tmp_path):
    folder, indexfarm = SHARED / case, Command(tmp_path)
    expected = pd.read_csv(next(folder.glob("expected_levels.csv*")))
    indexfarm("load", folder / "data")
    if (folder / "index.toml").exists():
        indexfarm("define", folder / "index.toml")
    assert indexfarm.json("run")["state"] == "published"
    levels = table(indexfarm, "levels", *expected["index"].unique())
    both = expected.merge(levels, on=["index", "date"], how="outer", suffixes=("_expected", ""))
    assert len(both) == len(expected) == len(levels)
    assert (both["unrounded"] / both["unrounded_expected"] - 1).abs().max() < 1e-8
    assert (both["level"] - both["unrounded"]).abs().max() <= 0.005
    for path in folder.glob("expected_members.csv"):
        for index, members in pd.read_csv(path).groupby("index"):
            with Farm(tmp_path) as farm:
                held = farm.composition(index).astype({"date": str})
            assert held[["date", "id"]].to_numpy().tolist() == sorted(
                members[["date", "id"]].to_numpy().tolist()
            )


def test_the_gilts_have_their_published_accrued_interest_and_yields(tmp_path):
    folder, indexfarm = SHARED / "real/gilts_2023", Command(tmp_path)
    indexfarm("load", folder / "data")
    ours = table(indexfarm, "bonds", "--date", "2023-12-01", "--settle", "2023-12-04").set_index("id")
    theirs = pd.read_csv(folder / "published.csv", index_col="id")
    gaps = (ours.loc[theirs.index, list(theirs)[2:]] - theirs[list(theirs)[2:]]).abs()
    assert len(gaps) == 62 and gaps["accrued"].max(skipna=False) < 1e-6
    assert (gaps[["yield", "modified_duration"]].max(axis=1, skipna=False) < 1e-5).sum() >= 59
