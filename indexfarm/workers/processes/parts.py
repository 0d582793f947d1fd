"""A process of the farm that cannot outlive the one that started it."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from indexfarm.runtime.redaction import without_passwords

_GUARD = Path(__file__).with_name("guard.py")
_LOOK_SECONDS = 2


def python_command(module: str, *arguments: str) -> list[str]:
    """-P keeps a user's own `tasks.py` or `celery.py` in the working folder from being imported."""
    return [sys.executable, "-P", "-m", module, *arguments]


@dataclass
class Part:
    name: str
    command: Sequence[str]
    log: Path
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    grace_seconds: float = 0
    """How long it may take to stop by itself. With 0 it is killed at once."""
    scratch: Path | None = None
    """A folder to remove once it has been stopped."""
    _guard: "subprocess.Popen[bytes] | None" = None
    _last_look: float = 0
    _frozen_since: float | None = None

    def start(self) -> None:
        self.stop()
        self._last_look = time.monotonic()
        guard = [sys.executable, "-I", "-S", str(_GUARD), str(self.grace_seconds), str(self.scratch or "")]
        with self.log.open("ab") as log:
            self._guard = subprocess.Popen(
                [*guard, *self.command],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={**os.environ, **self.environment},
                start_new_session=True,  # Ctrl-C is for the owner, which stops its parts in order.
            )

    @property
    def is_alive(self) -> bool:
        return self._guard is not None and self._guard.poll() is None

    def kill_if_frozen(self, seconds: float) -> None:
        """To be called now and then. A frozen process serves nobody, and may hold SQLite's lock."""
        import psutil  # Every calculating command imports this module, and few come here.

        if self._guard is None or time.monotonic() - self._last_look < _LOOK_SECONDS:
            return
        self._last_look = time.monotonic()
        with suppress(psutil.NoSuchProcess):
            frozen = [
                process
                for process in psutil.Process(self._guard.pid).children()
                if process.status() == psutil.STATUS_STOPPED
            ]
            if not frozen:
                self._frozen_since = None
            elif self._frozen_since is None:
                self._frozen_since = time.monotonic()
            elif time.monotonic() - self._frozen_since > seconds:
                self._frozen_since = None
                for process in frozen:
                    process.kill()  # Its guard then ends its children.

    def release(self) -> None:
        """Tell it to stop, without waiting."""
        if self._guard is not None and self._guard.stdin:
            self._guard.stdin.close()

    def stop(self) -> None:
        self.release()
        if self._guard is not None:
            self._guard.wait()
            self._guard = None

    def last_words(self) -> str:
        return without_passwords("\n".join(self.log.read_text(errors="replace").splitlines()[-8:]))
