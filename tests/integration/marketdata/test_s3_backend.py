"""S3's refusals name the permission, and its silence ends."""

import itertools
import socket

import pytest

from indexfarm.errors import RefusedError, UnavailableError
from indexfarm.marketdata.backends import open_backend, round_trip

ABSENT = f"{'a' * 40}.parquet"
_numbers = itertools.count()


@pytest.fixture
def place(s3):
    return open_backend(s3.new_bucket(f"permissions{next(_numbers)}"))


@pytest.mark.parametrize("permission", ["GetObject", "PutObject", "DeleteObject", "ListBucket"])
def test_the_permission_that_is_lacking_is_named(s3, place, monkeypatch, permission):
    round_trip(place)
    monkeypatch.setattr(s3, "denied", {permission})
    with pytest.raises(UnavailableError, match=f"without the permission s3:{permission}:"):
        round_trip(place)


def test_a_denial_of_a_missing_key_is_put_down_to_the_listing(s3, place, monkeypatch):
    monkeypatch.setattr(s3, "denied", {"ListBucket"})
    with pytest.raises(RefusedError, match="s3:ListBucket"):
        place.read(ABSENT)


def test_a_role_that_may_list_only_its_prefix_finds_a_key_missing(s3, place, monkeypatch):
    monkeypatch.setattr(s3, "hides_missing_keys", True)
    assert place.read(ABSENT) is None


@pytest.mark.usefixtures("s3")  # For its made-up credentials.
def test_a_server_that_never_answers_is_an_outage():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        place = open_backend(f"s3://bucket?endpoint_url=http://127.0.0.1:{silent.getsockname()[1]}", 0.4)
        with pytest.raises(UnavailableError, match="timeout"):
            place.read(ABSENT)


@pytest.mark.parametrize("use", ["read", "read_if_allowed", "delete"])
def test_a_role_that_is_refused_is_named_with_the_reason(s3, place, tmp_path, monkeypatch, use):
    (tmp_path / "token").write_text("made-up")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3.endpoint)
    monkeypatch.setenv("AWS_ROLE_ARN", "arn:aws:iam::000000000000:role/made-up")
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "token"))
    with pytest.raises(RefusedError, match=r"no credentials for its role.*The trust policy says no"):
        getattr(place, use)(ABSENT)


@pytest.mark.parametrize(("wish", "is_sent"), [("", False), ("when_supported", True)])
def test_another_provider_gets_no_checksum_unless_the_user_asks(s3, place, monkeypatch, wish, is_sent):
    if wish:
        monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", wish)
    round_trip(place)
    assert any("CHECKSUM" in header for header in s3.headers[-1]) == is_sent
