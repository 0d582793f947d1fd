import itertools
import shutil

import pytest

from indexfarm import Farm
from tests.support import fund, market


def pytest_configure(config):
    config.addinivalue_line("markers", "starts_from(fixture): the workspace of which `home` is a copy")


@pytest.fixture
def tables():
    return market.market()


@pytest.fixture(scope="session")
def published_market(tmp_path_factory):
    """Run 1 has published the small market."""
    home = tmp_path_factory.mktemp("published")
    with market.farm_with(home, market.market()) as farm:
        assert farm.run().state == "published"
    return home


@pytest.fixture(scope="session")
def published_funds(tmp_path_factory):
    """Run 1 has published the three indices of `fund`."""
    home = tmp_path_factory.mktemp("funds")
    fund.publish(home).close()
    return home


@pytest.fixture(scope="session")
def empty_workspace(tmp_path_factory):
    return tmp_path_factory.mktemp("empty")


@pytest.fixture
def home(request, tmp_path):
    """A copy of `published_market`, or of the fixture that the mark `starts_from` names."""
    mark = request.node.get_closest_marker("starts_from")
    origin = request.getfixturevalue(mark.args[0] if mark else "published_market")
    return shutil.copytree(origin, tmp_path / "home")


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


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes under a name, and gives the path."""

    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
