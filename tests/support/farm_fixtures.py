import itertools
import shutil

import pytest

from indexfarm import Farm
from tests.support import market


@pytest.fixture
def tables():
    return market.market()


@pytest.fixture(scope="session")
def _published_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("published")
    with market.farm_with(home, market.market()) as farm:
        assert farm.run().state == "published"
    return home


@pytest.fixture
def home(_published_home, tmp_path):
    """A workspace in which run 1 has published the small market."""
    return shutil.copytree(_published_home, tmp_path / "home")


@pytest.fixture
def farm(home):
    with Farm(home, inline=True, user="ann") as opened:
        yield opened


@pytest.fixture
def fresh(tmp_path):
    """What a new farm publishes from some tables."""
    numbers = itertools.count()
    return lambda tables, indices=market.INDICES: market.fresh(
        tmp_path / f"fresh{next(numbers)}", tables, indices
    )
