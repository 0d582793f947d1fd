"""The markets' conventions, which markets.toml holds."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def presets() -> Mapping[str, Mapping[str, Any]]:
    """By `market_convention`: `market`, which describes it, and what it sets."""
    return tomllib.loads(files(__package__).joinpath("markets.toml").read_text(encoding="utf-8"))
