"""Installs the example plug-in for a test."""

import shutil

import pytest

from indexfarm.methods.registry import find_method, version_of
from tests.support.shared import ROOT


def install(module, entry_points, site):
    """Leaves in `site` what an installer would, without its need for a package index."""
    record = site / "indexfarm_decrement-1.0.dist-info"
    record.mkdir(parents=True)
    shutil.copy(module, site)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: indexfarm-decrement\nVersion: 1.0\n")
    lines = []
    for group, entries in entry_points.items():
        lines.append(f"[{group}]\n")
        lines.extend(f"{name} = {target}\n" for name, target in entries.items())
    (record / "entry_points.txt").write_text("".join(lines))


@pytest.fixture(scope="module")
def added_method(tmp_path_factory):
    """The decrement method, in this process."""
    site = tmp_path_factory.mktemp("site") / "site"
    entry_points = {"indexfarm.methods": {"decrement": "indexfarm_decrement:METHOD"}}
    install(ROOT / "examples" / "decrement" / "indexfarm_decrement.py", entry_points, site)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        yield
    find_method.cache_clear()
    version_of.cache_clear()
