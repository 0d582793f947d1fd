"""The farm's health, from the checks of `doctor`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from indexfarm.models.columns import now
from indexfarm.runtime.config import Config
from indexfarm.scheduler.timetable import inbox
from indexfarm.scheduler.timetable.inbox import RefusedFile
from indexfarm.workers.monitoring.doctor import CHECKS, Finding, examine
from indexfarm.workspace import Workspace

_SHOWN_BY_INDEX = ("runs", "closes")


@dataclass(frozen=True)
class Health:
    moment: datetime
    findings: Sequence[Finding]
    refused: Sequence[RefusedFile]
    """Those of the inbox, if this machine sees it."""

    @property
    def concerns(self) -> list[Finding]:
        """The problems first. Files that can be named here stand for the inbox's count."""
        found = [one for state in ("problem", "warning") for one in self.findings if one.state == state]
        return [one for one in found if not (one.check == "inbox" and self.refused)]


def read_health(config: Config, open_workspace: Callable[[], Workspace], app: Any) -> Health:
    checks = [name for name in CHECKS if name not in _SHOWN_BY_INDEX]
    findings = list(examine(config, checks, open_workspace, app))
    return Health(now(), findings, refused_files(config))


def refused_files(config: Config) -> list[RefusedFile]:
    """None if the folder cannot be read here, which leaves beat's count of them."""
    try:
        return inbox.refused_files(config.inbox_folder)
    except OSError:
        return []
