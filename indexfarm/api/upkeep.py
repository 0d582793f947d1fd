"""Looking after a workspace, and after the parts of its farm."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from indexfarm.api.inputs.made_up import input_authors
from indexfarm.errors import InputError, RefusedError, UnavailableError, suggestion
from indexfarm.models.schema import HEAD
from indexfarm.runtime.config import Config
from indexfarm.runtime.patience import patiently
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.scheduler.upkeep import backup, cleaning
from indexfarm.scheduler.upkeep.backup import Copy
from indexfarm.workspace import Workspace

__all__ = ["Copy", "Upkeep", "authors_of_input", "check_queues", "refuse_wrong_settings"]


class Upkeep:
    """Opening the workspace migrates it. `tell` hears of an outage that is being waited out."""

    schema = HEAD

    def __init__(self, config: Config, tell: Callable[[str], None]) -> None:
        self._workspace = patiently(lambda: Workspace(config), config.connect_seconds, tell)

    def adopt_store(self) -> None:
        self._workspace.adopt_store()

    def adopt_outbox(self) -> list[str]:
        """Returns warnings."""
        from indexfarm.publishing.delivery.outbox import adopt_outbox

        return adopt_outbox(self._workspace)

    def backup(self, folder: Path) -> Copy:
        return backup.backup(self._workspace, folder)

    def restore(self, folder: Path) -> Copy:
        return backup.restore(self._workspace, folder)

    def clean(self, grace_seconds: float, *, dry_run: bool) -> dict[str, Any]:
        return asdict(cleaning.clean(self._workspace, grace_seconds, dry_run=dry_run))

    def test_webhooks(self) -> list[dict[str, Any]]:
        from indexfarm.workers.webhook.notifier import Notifier

        return Notifier(self._workspace).test()

    def resend_messages(self) -> int:
        from indexfarm.workers.webhook import queue

        with self._workspace.database.writing() as session:
            return queue.resend(session)

    def dismiss_messages(self) -> int:
        from indexfarm.workers.webhook import queue

        with self._workspace.database.writing() as session:
            return queue.dismiss(session)

    def messages(self, events: int) -> list[dict[str, Any]]:
        from indexfarm.workers.webhook import queue

        with self._workspace.database.reading() as session:
            return queue.listing(session, events)


def authors_of_input(config: Config) -> set[str]:
    workspace = Workspace(config)
    try:
        return input_authors(workspace)
    finally:
        workspace.database.close()


def check_queues(names: Iterable[str]) -> None:
    for name in names:
        if name not in QUEUES:
            raise InputError(
                f"There is no queue '{name}'.{suggestion(name, QUEUES)} Choose from: {', '.join(QUEUES)}."
            )


def refuse_wrong_settings(config: Config) -> None:
    """A part waits for a broker or database that is down, but one that turns it away ends it."""
    from indexfarm.tasks.broker import check_broker
    from indexfarm.workers.celery_app import default_app

    def reach_broker() -> None:
        check_broker(default_app())

    def reach_database() -> None:
        Workspace(config).database.close()

    for reach in (reach_broker, reach_database):
        try:
            reach()
        except UnavailableError as error:
            if isinstance(error, RefusedError):
                raise
