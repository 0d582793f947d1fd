import shutil

import pytest

from indexfarm import Farm
from tests.support.serving import serving


@pytest.fixture(scope="session")
def funds_with_users(published_funds, tmp_path_factory):
    """Each is named after their role. The client has A and ON_A, and not B."""
    home = shutil.copytree(published_funds, tmp_path_factory.mktemp("users") / "home")
    with Farm(home, user="admin") as farm:
        tokens = {role: farm.add_user(role, role) for role in ("auditor", "operator", "approver")}
        return home, tokens | {"client": farm.add_user("client", "client", indices=["a", "ON_*"])}


@pytest.fixture
def home(funds_with_users, tmp_path):
    return shutil.copytree(funds_with_users[0], tmp_path / "home")


@pytest.fixture
def api(request, home, funds_with_users):
    """An indirect parameter gives settings."""
    with serving(home, **getattr(request, "param", {})) as served:
        served.tokens = dict(funds_with_users[1])
        yield served
