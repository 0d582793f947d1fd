import os

import pytest

from indexfarm.runtime.startup import tune_memory
from tests.support.postgres import Postgres
from tests.support.shared import ROOT

pytest_plugins = ["tests.support.farm_fixtures", "tests.support.cluster_fixtures", "tests.support.plugins"]


@pytest.fixture(autouse=True, scope="session")
def _no_outside_farm():
    """A developer's own settings must not lead a test to a real database or broker."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("INDEXFARM_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    server.start()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """None stands for the workspace's own SQLite."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


def pytest_collection_modifyitems(items):
    """The quick tests last, so that parallel runs end together."""
    items.sort(key=lambda item: item.path.is_relative_to(ROOT / "tests" / "unit"))


def pytest_configure(config):
    """A deprecation that our own code meets is an error. Those within other libraries stay warnings."""
    tune_memory()  # As in the command and the workers.
    for category in ("DeprecationWarning", "FutureWarning"):
        config.addinivalue_line("filterwarnings", rf"error::{category}:indexfarm(\.|$)")
