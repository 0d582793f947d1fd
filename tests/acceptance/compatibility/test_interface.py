"""Every command, option, key, column, task and public name of a release is still there."""

import json

import pytest

from tests.acceptance.compatibility.releases import RECORDS, RELEASES, run_script, unpack


@pytest.fixture(scope="module", params=RELEASES)
def released(request):
    return {"release": request.param} | json.loads((RECORDS / request.param / "interface.json").read_text())


@pytest.fixture(scope="module")
def current(released, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    unpack(released["release"], folder)
    return run_script("interface.py", folder)


def test_the_first_release_is_recorded():
    assert "0.1.0" in RELEASES


def test_nothing_is_taken_away(released, current):
    gone = sorted(set(released["offers"]) - set(current["offers"]))
    assert not gone, "\n".join(gone)


def test_nothing_more_is_required(released, current):
    added = [
        f"{owner} now requires {name}"
        for owner, names in released["demands"].items()
        for name in current["demands"].get(owner, ())
        if name not in names
    ]
    assert not added, "\n".join(added)
