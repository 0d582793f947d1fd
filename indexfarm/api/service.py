"""The farm for a server, which lives long, serves many people, and waits for no run."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from indexfarm.api.farm import Farm
from indexfarm.errors import IndexFarmError
from indexfarm.runtime.config import Config
from indexfarm.workers.broker_address import find_broker
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


class Service(Farm):
    """It is no part of the public API. The functions of `indexfarm.api` take its `workspace`."""

    def __init__(self, config: Config, *, inline: bool = False, workers: int | None = None) -> None:
        self._config = config
        self._inline = inline
        self._workers = workers
        self._progress = None
        self._own_runs = ThreadPoolExecutor(1, "runs")

    @property
    def config(self) -> Config:
        return self._config

    @property
    def workspace(self) -> Workspace:
        return self._workspace

    def acting_as(self, user: str) -> Self:
        """On the same connections, with this name for the audit trail."""
        workspace = self._workspace.acting_as(user)
        other = object.__new__(type(self))
        vars(other).update(vars(self), _config=workspace.config, _workspace=workspace)
        return other

    def start(self, submit: Callable[[Workspace, str], int]) -> int:
        """With no farm to hand the run to, this process sees it through, after those that it has already."""
        if not self._inline and find_broker(self._config):
            return super()._start(submit)
        run = submit(self._workspace, self._new_token())
        self._own_runs.submit(self._see_through, run)
        return run

    def _start(self, submit: Callable[[Workspace, str], int]) -> int:
        return self.start(submit)

    def _see_through(self, run: int) -> None:
        try:
            self._result_of(self._calculate(lambda *_: run))
        except Exception as error:
            is_expected = isinstance(error, IndexFarmError)
            log.error("run interrupted: %s", error, extra={"run": run}, exc_info=not is_expected)

    def close(self) -> None:
        """Once the runs that this process calculates itself have ended."""
        self._own_runs.shutdown()
        super().close()
