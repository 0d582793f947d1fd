"""The page on which a parallel run is signed off."""

from pathlib import Path

from indexfarm.api.inputs.made_up import is_made_up
from indexfarm.api.results import Reconciliation
from indexfarm.exports import written_whole
from indexfarm.reports import render_reconciliation
from indexfarm.workspace import Workspace


def write_reconciliation(workspace: Workspace, found: Reconciliation, page: Path) -> None:
    html = render_reconciliation(found, made_up=is_made_up(workspace))
    with written_whole(page) as file:
        file.write(html.encode(errors="replace"))
