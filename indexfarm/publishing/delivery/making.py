"""Makes the files of published days."""

from collections.abc import Sequence

from indexfarm.planning.evaluation import Evaluation
from indexfarm.publishing.delivery.contents import day_files
from indexfarm.publishing.delivery.packing import Package, pack_day
from indexfarm.publishing.delivery.revisions import Revision
from indexfarm.publishing.record.replay import evaluation_of
from indexfarm.workspace import Workspace


class FileMaker:
    """Plans a run once, however many of its indices and days are asked for."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._evaluations: dict[int, Evaluation] = {}

    def package(self, revisions: Sequence[Revision]) -> Package:
        """Of one day."""
        return pack_day([day_files(revision, self._evaluation(revision)) for revision in revisions])

    def _evaluation(self, revision: Revision) -> Evaluation:
        run = revision.run
        if run.id not in self._evaluations:
            self._evaluations[run.id] = evaluation_of(self._workspace, run)
        return self._evaluations[run.id]
