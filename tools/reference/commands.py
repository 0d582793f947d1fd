"""The commands, in the groups and the words of `--help`."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

import typer

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.cli import options
from indexfarm.cli.app import app
from tools.reference.wording import code, described, listed, table

_CONVENTIONS = ("--format", "--inline", "--workers")
"""The page explains these once."""
_USUAL = {get_args(option)[1].help for option in (options.Start, options.End, options.AsOf, options.Out)}
"""And the options with this help."""


class _Groups:
    """Stands in for the formatter of `--help`, to learn which commands it lists under each title."""

    def __init__(self) -> None:
        self.names: dict[str, list[str]] = {}

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        self._current = self.names.setdefault(title, [])
        yield

    def write_dl(self, rows: list[tuple[str, str]]) -> None:
        self._current += [name.strip() for name, _ in rows]


def commands() -> dict[str, str]:
    root: Any = typer.main.get_command(app)
    groups = _Groups()
    root.format_commands(None, groups)
    reading = [option.opts[0] for option in root.commands["load"].params if _is_for_reading(option)]
    contents = [
        (title, ", ".join(f"[{code(name)}](#{name})" for name in names))
        for title, names in groups.names.items()
    ]
    parts = [table(("Group", "Commands"), contents)]
    for title, names in groups.names.items():
        parts.append(f"## {title}")
        for name in names:
            parts += _section(name, root.commands[name], reading)
    return {"commands": "\n\n".join(parts)}


def _section(name: str, command: Any, reading: list[str]) -> Iterator[str]:
    text = inspect.cleandoc(described(f"The command {name}", command.help))
    yield f"### {name}"
    if hasattr(command, "commands"):
        yield text
        for word, subcommand in command.commands.items():
            yield from _section(f"{name} {word}", subcommand, reading)
        return

    shown = [parameter for parameter in command.params if not parameter.hidden]
    needed = [_written(parameter) for parameter in shown if parameter.required or _is_argument(parameter)]
    yield "    " + " ".join(["indexfarm", name, *needed])
    yield text

    taken = [p.opts[0] for p in shown if _is_for_reading(p)]
    if len(taken) < len(reading) / 2:  # It reads no file, and merely has options of the same names.
        taken = []
    own = [p for p in shown if not _is_convention(p) and p.opts[0] not in taken]
    if own:
        yield table(("Argument or option", "Meaning"), (_row(name, parameter) for parameter in own))
    shared = [code(p.opts[0]) for p in shown if _is_convention(p)]
    if taken:
        lacking = [code(option) for option in reading if option not in taken]
        exceptions = f" except {listed(lacking)}" if lacking else ""
        shared.append(f"the [reading options](files.md#options){exceptions}")
    if shared:
        yield f"It {'also ' if own else ''}takes {listed(shared)}."


def _is_convention(parameter: Any) -> bool:
    return parameter.opts[0] in _CONVENTIONS or (parameter.help in _USUAL and not parameter.required)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _is_for_reading(parameter: Any) -> bool:
    return parameter.name in FileOptions.__annotations__ and not _is_argument(parameter)


def _written(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if _is_argument(parameter):
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


def _row(command: str, parameter: Any) -> tuple[str, str]:
    spellings = [_written(parameter), *parameter.opts[1:], *parameter.secondary_opts]
    meaning = described(f"{spellings[0]} of the command {command}", parameter.help)
    if parameter.default not in (None, "") and not isinstance(parameter.default, bool):
        meaning += f" Default: {parameter.default}."
    return ", ".join(map(code, spellings)), meaning
