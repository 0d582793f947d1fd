"""An edit to one method leaves the keys of the others' steps alone."""

import pytest

from indexfarm import version
from indexfarm.methods.registry import BUILT_IN, version_of

OWN = "indexfarm:days"


def versions():
    version.software.cache_clear()
    version_of.cache_clear()
    return {name: version_of(name) for name in (*BUILT_IN, OWN)}


@pytest.mark.parametrize(
    ("file", "affected"),
    [
        ("methods/equity/__init__.py", {"equity", OWN}),
        ("bonds/terms.py", {"bond", OWN}),
        ("methods/schedule.py", {*BUILT_IN, OWN}),
        ("conventions/calendars.py", {*BUILT_IN, OWN}),
    ],
)
def test_an_edit_changes_the_version_of_the_methods_that_can_run_it(file, affected):
    sources = version._sources()
    before = versions()
    content = sources[file]
    try:
        sources[file] = b"edited"
        after = versions()
    finally:
        sources[file] = content
        versions()
    assert {name for name in before if before[name] != after[name]} == affected
