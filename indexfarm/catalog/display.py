"""A definition as a person reads it."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w

_WIDTH = 110
_REMARKS = {"assumptions": "Assumptions", "warnings": "Warnings"}


def as_toml(keys: Mapping[str, Any]) -> str:
    """Valid TOML, with the assumptions and warnings as comments."""
    text = tomli_w.dumps({key: value for key, value in keys.items() if key not in _REMARKS})
    lines = [re.sub(r"\[\n((?:    [^\[{\n]*,\n)+)\]", _packed, text)]
    for key, title in _REMARKS.items():
        if keys[key]:
            lines.append(f"# {title}")
            lines += [
                textwrap.fill(r, _WIDTH, initial_indent="# - ", subsequent_indent="#   ") for r in keys[key]
            ]
    return "\n".join(lines)


def _packed(array: re.Match[str]) -> str:
    """An array with as many items on a line as fit, where tomli-w gives each its own."""
    rows = [""]
    for item in (line.strip() for line in array[1].splitlines()):
        if len(rows[-1]) + len(item) > _WIDTH - 30:
            rows.append("")
        rows[-1] += f" {item}"
    return (
        f"[{rows[0].strip(' ,')}]" if len(rows) == 1 else "[\n" + "".join(f"   {row}\n" for row in rows) + "]"
    )
