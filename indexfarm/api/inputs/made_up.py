"""Tells made-up input from a user's: the demo's by who stored it, and a sample by its rows."""

from sqlmodel import select

from indexfarm.marketdata.made_up import holds_sample
from indexfarm.models.inputs import DataVersion
from indexfarm.planning.pins import head_snapshot
from indexfarm.workspace import Workspace

DEMO_USER = "indexfarm demo"


def input_authors(workspace: Workspace) -> set[str]:
    """Everyone who has loaded, defined or corrected anything."""
    with workspace.database.reading() as session:
        return set(session.exec(select(DataVersion.user).distinct()))


def is_made_up(workspace: Workspace) -> bool:
    _, snapshot = head_snapshot(workspace)
    return DEMO_USER in input_authors(workspace) or holds_sample(snapshot)


def has_only_demo_data(workspace: Workspace) -> bool:
    """Corrections and definitions do not count, since they bring no later days."""
    with workspace.database.reading() as session:
        loaders = session.exec(select(DataVersion.user).where(DataVersion.kind == "load").distinct())
        return set(loaders) == {DEMO_USER}


def mixing_warnings(workspace: Workspace) -> list[str]:
    """For anyone who adds their own input to the demo's."""
    if workspace.config.user == DEMO_USER or DEMO_USER not in input_authors(workspace):
        return []
    return [
        "This workspace holds the demo's made-up data, and indices will use it together with yours. "
        "For real data, set INDEXFARM_HOME to a new folder."
    ]
