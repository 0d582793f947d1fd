"""`make quick` runs these tests, and promises to need no server."""

import pytest


def _no_server():
    pytest.fail("A test that needs a server belongs in tests/integration.")


postgres = pytest.fixture(_no_server, scope="session", name="postgres")
valkey = pytest.fixture(_no_server, scope="session", name="valkey")
s3 = pytest.fixture(_no_server, scope="session", name="s3")
