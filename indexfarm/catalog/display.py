"""A definition as a person reads it."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w

_WIDTH = 110
_ARRAY_WIDTH = 80
_ARRAY_OF_VALUES = re.compile(r"\[\n((?:    [^\[{\n]*,\n)+)\]")
_REMARKS = {"assumptions": "Assumptions", "warnings": "Warnings"}


def as_toml(keys: Mapping[str, Any]) -> str:
    """Valid TOML, with the assumptions and warnings as comments."""
    settings = {key: value for key, value in keys.items() if key not in _REMARKS}
    lines = [_ARRAY_OF_VALUES.sub(_packed, tomli_w.dumps(settings))]
    for key, title in _REMARKS.items():
        if keys[key]:
            lines.append(f"# {title}")
        for remark in keys[key]:
            lines.append(textwrap.fill(remark, _WIDTH, initial_indent="# - ", subsequent_indent="#   "))
    return "\n".join(lines)


def _packed(array: re.Match[str]) -> str:
    """An array with as many items on a line as fit, where tomli-w gives each its own."""
    rows = [""]
    for line in array[1].splitlines():
        item = line.strip()
        if len(rows[-1]) + len(item) > _ARRAY_WIDTH:
            rows.append("")
        rows[-1] += f" {item}"
    if len(rows) == 1:
        return f"[{rows[0].strip(' ,')}]"
    indented = "".join(f"   {row}\n" for row in rows)
    return f"[\n{indented}]"
