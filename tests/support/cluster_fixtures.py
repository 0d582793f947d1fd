import pytest

from tests.support.cluster import Cluster, Family
from tests.support.s3 import CREDENTIALS, S3
from tests.support.valkey import Valkey


@pytest.fixture(scope="session")
def family(tmp_path_factory):
    return Family(tmp_path_factory.mktemp("family"))


@pytest.fixture(scope="module")
def valkey(tmp_path_factory):
    server = Valkey(tmp_path_factory.mktemp("valkey"))
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in CREDENTIALS.items():
            patch.setenv(name, value)
        server = S3()
        yield server
        server.stop()


@pytest.fixture
def new_cluster(tmp_path, postgres, valkey, family):
    clusters = []

    def make(**settings):
        urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
        clusters.append(Cluster(tmp_path, **urls | settings))
        family.load_into(clusters[0].farm)
        return clusters[0]

    valkey.client.flushall()
    yield make
    for cluster in clusters:
        cluster.close()
