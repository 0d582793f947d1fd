"""A sample is known by its rows."""

import shutil

import pytest

from indexfarm import Farm
from indexfarm.api.inputs.made_up import is_made_up
from indexfarm.sample import write_sample


@pytest.fixture(scope="module", params=[{"bonds": 1, "seed": 7}, {"bonds": 40, "seed": 2}])
def sample(request, tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("sample"), years=1, **request.param).folder


@pytest.mark.parametrize("table", ["bonds", "equities", "series"])
def test_a_samples_file_is_known_under_any_name(sample, table, tmp_path):
    moved = shutil.copy(sample / f"{table}.csv", tmp_path / "mine.csv")
    with Farm(tmp_path / "home", inline=True) as farm:
        assert not is_made_up(farm._workspace)
        assert farm.load(moved, table=table).warnings == []
        assert is_made_up(farm._workspace)


def test_a_users_own_data_is_not(farm, tables):
    own = tables["bonds"].assign(date="2022-07-01", id=lambda rows: "US-" + rows["id"])
    farm.load({"bonds": own})
    assert not is_made_up(farm._workspace)
