"""Where the broker is."""

import fcntl
from pathlib import Path

from indexfarm.runtime.config import Config


def address_file(home: Path) -> Path:
    """Holds the broker URL of the workspace's running farm, which keeps the file locked while it lives."""
    return home / "farm" / "broker.url"


def find_broker(config: Config) -> str | None:
    """The configured broker, else that of the workspace's running farm."""
    if config.broker_url:
        return config.broker_url
    try:
        with address_file(config.home).open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return file.read().strip() or None
    except OSError:
        pass
    return None
