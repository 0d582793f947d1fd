"""Where the demo may put its made-up data."""

import os
import shlex
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from indexfarm.api.inputs.made_up import DEMO_USER
from indexfarm.api.upkeep import authors_of_input
from indexfarm.runtime.config import PREFIX, Config

_SERVERS = tuple(f"{PREFIX}{name}_URL" for name in ("DATABASE", "BROKER", "STORE"))


@dataclass(frozen=True)
class DemoWorkspace:
    config: Config
    is_empty: bool
    command: str = "indexfarm"
    """How a command that is to use this workspace starts."""

    @property
    def is_separate(self) -> bool:
        return self.command != "indexfarm"

    @property
    def folder(self) -> Path:
        """For the demo's files."""
        return self.config.home / "demo"


def choose_workspace() -> DemoWorkspace:
    """The user's own, unless anyone but the demo has stored anything in it."""
    if (authors := authors_of_input(config := Config.load())) <= {DEMO_USER}:
        return DemoWorkspace(config, not authors)
    # Neither this process nor its workers may reach the user's servers from here on.
    cleared = [f"{name}=" for name in _SERVERS if os.environ.pop(name, None)]
    for number in count(1):
        config = Config.load(home="indexfarm-demo" + (f"-{number}" if number > 1 else ""))
        is_local = not (config.database_url or config.store_url)
        if is_local and (authors := authors_of_input(config)) <= {DEMO_USER}:
            break
    settings = [f"{PREFIX}HOME={quoted(config.home)}", *cleared]
    return DemoWorkspace(config, not authors, " ".join([*settings, "indexfarm"]))


def quoted(path: Path) -> str:
    """As short as it can be, and ready to paste."""
    inside = path.is_relative_to(Path.cwd()) and not str(path.relative_to(Path.cwd())).startswith("-")
    return shlex.quote(str(path.relative_to(Path.cwd()) if inside else path))
