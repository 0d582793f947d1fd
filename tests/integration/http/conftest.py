import shutil

import pytest

from indexfarm import Farm
from tests.support import fund
from tests.support.serving import serving


def add_users(farm):
    """Each is named after their role. The client has A and ON_A, and not B."""
    tokens = {role: farm.add_user(role, role) for role in ("auditor", "operator", "approver")}
    return tokens | {"client": farm.add_user("client", "client", indices=["a", "ON_*"])}


@pytest.fixture(scope="session")
def funds_with_users(published_funds, tmp_path_factory):
    home = shutil.copytree(published_funds, tmp_path_factory.mktemp("users") / "home")
    with Farm(home, user="admin") as farm:
        return home, add_users(farm)


@pytest.fixture
def tokens(request, tmp_path, funds_with_users):
    """Makes the workspace. A test that also takes `database_url` runs on both databases."""
    home = tmp_path / "home"
    url = request.getfixturevalue("database_url") if "database_url" in request.fixturenames else None
    if url is None:
        shutil.copytree(funds_with_users[0], home)
        return dict(funds_with_users[1])
    home.mkdir()
    (home / "settings.toml").write_text(f'database_url = "{url}"')
    with fund.publish(home) as farm:
        return add_users(farm)


@pytest.fixture
def home(tokens, tmp_path):
    return tmp_path / "home"


@pytest.fixture
def api(request, home, tokens):
    """An indirect parameter gives settings."""
    with serving(home, **getattr(request, "param", {})) as served:
        served.tokens = tokens
        yield served
