import shutil

import pytest

from indexfarm import Farm
from tests.integration.publishing.support import DAY
from tests.support import fund


@pytest.fixture(scope="session")
def _funds_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("funds")
    fund.publish(home).close()
    return home


@pytest.fixture
def funds_home(_funds_home, tmp_path):
    return shutil.copytree(_funds_home, tmp_path / "funds")


@pytest.fixture
def funds(funds_home):
    """The farm of `tests.support.fund`, published up to its PUBLISHED."""
    with Farm(funds_home, inline=True, user="ann") as farm:
        yield farm


@pytest.fixture
def navs():
    return fund.navs()


@pytest.fixture
def as_user(funds_home):
    """Opens the same workspace as someone else, with more settings."""
    opened = []

    def open_farm(user, settings=""):
        (funds_home / "settings.toml").write_text(settings)
        opened.append(Farm(funds_home, inline=True, user=user))
        return opened[-1]

    yield open_farm
    for farm in opened:
        farm.close()


@pytest.fixture
def gappy(tmp_path, navs):
    """Published without the NAV of DAY, for either fund."""
    without = navs.copy()
    without.loc[DAY] = None
    with fund.publish(tmp_path / "gappy", without) as farm:
        yield farm
