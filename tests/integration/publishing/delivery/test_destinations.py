"""The contract that a folder and a bucket both keep, and what each adds to it."""

import hashlib
import itertools
import json
import shutil

import boto3
import pytest

from indexfarm.errors import UnavailableError
from indexfarm.publishing.delivery import destinations
from indexfarm.publishing.delivery.destinations import MARK, open_destination
from indexfarm.publishing.delivery.packing import Package
from indexfarm.runtime.config import Config

NAME = "2024-03-13_r2"
_numbers = itertools.count()


def package(level, **more):
    files = {"open.csv": b"the same", "levels.csv": level.encode(), **more}
    manifest = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    return Package(manifest, files | {"manifest.json": json.dumps(manifest).encode()})


def under(name, package):
    return {f"MIX/{name}/{file}": data for file, data in package.files.items()}


FIRST = package("1021.00")
OTHER = package("1013.20", **{"notice.csv": b"why"})
OTHERS_NAME = f"{NAME}_{hashlib.sha256(OTHER.files['manifest.json']).hexdigest()[:8]}"


class Place:
    """As a reader sees it."""

    def __init__(self, url, home):
        self.destination = open_destination(url, Config.load(home=home))
        self.mark = self.destination.mark()

    def put(self, package):
        return self.destination.put("MIX", NAME, package, self.mark)


class Folder(Place):
    def __init__(self, tmp_path):
        self.root = tmp_path / "share" / "out"
        super().__init__(str(self.root), tmp_path)

    def files(self):
        found = (path for path in self.root.rglob("*") if path.is_file() and path.name != MARK)
        return {str(path.relative_to(self.root)): path.read_bytes() for path in found}

    def take(self, file):
        (self.root / file).unlink()

    def vanish(self):
        shutil.rmtree(self.root)
        self.root.mkdir()


class Bucket(Place):
    def __init__(self, tmp_path, s3):
        self.name = f"contract{next(_numbers)}"
        self._s3 = s3
        self._client = boto3.client("s3", endpoint_url=s3.endpoint)
        super().__init__(s3.new_bucket(self.name), tmp_path)

    def files(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(self._s3, "denied", set())
            if self.name not in [bucket["Name"] for bucket in self._client.list_buckets()["Buckets"]]:
                return {}
            keys = [
                item["Key"] for item in self._client.list_objects_v2(Bucket=self.name).get("Contents", ())
            ]
            return {key.removeprefix("farm/"): self._read(key) for key in keys}

    def _read(self, key):
        return self._client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def take(self, file):
        self._client.delete_object(Bucket=self.name, Key=f"farm/{file}")

    def vanish(self):
        self._client.delete_bucket(Bucket=self.name)


@pytest.fixture(params=["folder", "bucket", "bucket without conditional writes"])
def place(request, tmp_path, monkeypatch):
    if request.param == "folder":
        return Folder(tmp_path)
    s3 = request.getfixturevalue("s3")
    monkeypatch.setattr(s3, "has_conditional_writes", request.param == "bucket")
    return Bucket(tmp_path, s3)


def test_the_same_delivery_twice_is_one(place):
    assert [place.put(FIRST), place.put(FIRST)] == [NAME, NAME]
    assert place.files() == under(NAME, FIRST)


def test_other_content_never_replaces_a_delivery_and_gets_a_name_of_its_own(place):
    place.put(FIRST)
    assert [place.put(OTHER), place.put(OTHER)] == [OTHERS_NAME, OTHERS_NAME]
    assert place.files() == under(NAME, FIRST) | under(OTHERS_NAME, OTHER)


def test_what_is_left_of_other_content_is_not_mixed_in_or_taken_for_the_delivery(place):
    place.put(FIRST)
    place.take(f"MIX/{NAME}/manifest.json")
    left = place.files()
    assert place.put(OTHER) == OTHERS_NAME
    assert place.files() == left | under(OTHERS_NAME, OTHER)


def test_a_name_whose_files_a_reader_has_taken_is_free(place):
    place.put(FIRST)
    for file in place.files():
        place.take(file)
    assert place.put(OTHER) == NAME
    assert place.files() == under(NAME, OTHER)


def test_a_place_that_is_gone_takes_nothing(place):
    place.destination.check(place.mark)
    place.vanish()
    for use in (lambda: place.destination.check(place.mark), lambda: place.put(FIRST)):
        with pytest.raises(UnavailableError, match=r"The outbox at .* cannot be used"):
            use()
    assert place.files() == {}


def test_a_share_that_goes_within_a_delivery_has_not_had_it(tmp_path, monkeypatch):
    folder = Folder(tmp_path)
    monkeypatch.setattr(destinations.FolderDestination, "_clear_abandoned", lambda _: folder.vanish())
    with pytest.raises(UnavailableError, match="Is its share mounted"):
        folder.put(FIRST)


def test_on_s3_the_manifest_comes_last_and_a_broken_off_delivery_is_completed(tmp_path, s3, monkeypatch):
    bucket = Bucket(tmp_path, s3)
    with monkeypatch.context() as patch:
        patch.setattr(s3, "denied_keys", "levels.csv")
        with pytest.raises(UnavailableError, match="s3:PutObject"):
            bucket.put(FIRST)
    assert list(bucket.files()) == [f"MIX/{NAME}/open.csv"]
    assert bucket.put(FIRST) == NAME
    assert bucket.files() == under(NAME, FIRST)


def test_a_role_that_may_only_write_replaces_nothing_either(tmp_path, s3, monkeypatch):
    bucket = Bucket(tmp_path, s3)
    monkeypatch.setattr(s3, "denied", {"GetObject", "ListBucket", "DeleteObject"})
    bucket.destination.check(bucket.mark)
    assert [bucket.put(FIRST), bucket.put(OTHER), bucket.put(OTHER)] == [NAME, OTHERS_NAME, OTHERS_NAME]
    assert bucket.files() == under(NAME, FIRST) | under(OTHERS_NAME, OTHER)
