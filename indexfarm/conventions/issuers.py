"""Issuers' names, reduced so that the usual spellings of one issuer are equal."""

import re
import tomllib
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import whole

_KEYS: dict[str, str] = {}


def issuer_keys(names: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Without case, spacing or punctuation. A whole name must match, so a subsidiary is another issuer."""
    keys = pc.replace_substring_regex(pc.utf8_lower(whole(names).cast(pa.string())), r"[^\pL\pN]+", "")
    for short, pattern in _known_issuers().items():
        keys = pc.if_else(pc.match_substring_regex(keys, pattern), short, keys)
    return keys


def keys_of_names(names: Sequence[str]) -> list[str]:
    """As `issuer_keys`, which compiles its patterns anew each time. The same names come month after month."""
    new = [name for name in names if name not in _KEYS]
    if new:
        _KEYS.update(zip(new, issuer_keys(pa.array(new, pa.string())).to_pylist(), strict=True))
    return [_KEYS[name] for name in names]


@cache
def _known_issuers() -> dict[str, str]:
    """For each issuer in issuers.toml, a pattern of its reduced names."""
    known = tomllib.loads(files(__package__).joinpath("issuers.toml").read_text(encoding="utf-8"))

    def pattern_of(word: str) -> str:
        bare = word.strip("[]")
        return _any_of([bare, *known["abbreviations"].get(bare, [])]) + ("?" if bare != word else "")

    patterns = {}
    for short, issuer in known["issuers"].items():
        names = "|".join("".join(map(pattern_of, name.split())) for name in [short, *issuer["names"]])
        pools = _any_of(known["pool_endings"]) + "*" if issuer.get("pools") else ""
        patterns[short.lower()] = f"^(the)?(({names}){_any_of(known['endings'])}*)+{pools}$"
    return patterns


def _any_of(words: Iterable[str]) -> str:
    return "(" + "|".join(re.sub(r"[\W_]+", "", word.lower()) for word in words) + ")"
