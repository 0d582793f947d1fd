"""A broker and a worker pool that last for one command."""

import shutil
from typing import Self

from indexfarm.errors import IndexFarmError
from indexfarm.runtime.config import Config
from indexfarm.workers.processes.parts import Part, python_command
from indexfarm.workers.processes.pool import default_concurrency
from indexfarm.workers.processes.valkey import EmbeddedBroker

_RESTARTS = 3


class EmbeddedFarm:
    def __init__(self, config: Config, workers: int | None) -> None:
        self._broker = EmbeddedBroker()
        self.url = self._broker.url
        command = python_command("indexfarm.workers.processes.pool", str(workers or default_concurrency()))
        environment = config.environment() | {"INDEXFARM_BROKER_URL": self.url}
        self._pool = Part("worker pool", command, self._broker.folder / "pool.log", environment)
        self._frozen_seconds = config.frozen_seconds
        self._restarts = 0

    def __enter__(self) -> Self:
        try:
            self._broker.part.start()
            self._pool.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._pool.stop()
        finally:
            self._broker.part.stop()
            shutil.rmtree(self._broker.folder, ignore_errors=True)

    def keep_alive(self) -> None:
        """Returns once the broker answers. The pool may still be starting."""
        for part in (self._broker.part, self._pool):
            part.kill_if_frozen(self._frozen_seconds)
            if not part.is_alive:
                self._restarts += 1
                if self._restarts > _RESTARTS:
                    raise IndexFarmError(f"The {part.name} keeps stopping:\n{part.last_words()}")
                part.start()
        self._broker.wait_until_ready()
