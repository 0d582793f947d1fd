"""Tells the demo's input from a user's, by who the record says stored it."""

from sqlmodel import select

from indexfarm.models.inputs import DataVersion
from indexfarm.workspace import Workspace

DEMO_USER = "indexfarm demo"


def input_authors(workspace: Workspace) -> set[str]:
    """Everyone who has loaded, defined or corrected anything."""
    with workspace.database.reading() as session:
        return set(session.exec(select(DataVersion.user).distinct()))
