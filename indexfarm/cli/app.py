"""The list of commands."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from indexfarm.cli.commands import (
    attribution,
    bonds,
    deliveries,
    inputs,
    inquiries,
    operations,
    rebalances,
    record,
    reports,
    research,
    runs,
    takeover,
    users,
    webhooks,
)
from indexfarm.cli.output.printing import tell
from indexfarm.version import software

_INTERRUPTED = 130
_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Getting started": (reports.demo, reports.sample),
    "Input": inputs.COMMANDS,
    "Runs": (*runs.COMMANDS, takeover.adopt, *research.COMMANDS),
    "Rebalances and deliveries": (*rebalances.COMMANDS, *deliveries.COMMANDS),
    "Results": (
        *record.COMMANDS,
        *bonds.COMMANDS,
        *attribution.COMMANDS,
        *inquiries.COMMANDS,
        reports.report,
    ),
    "The farm": (*operations.COMMANDS, webhooks.webhook, users.user),
}
_SUBCOMMANDS: dict[Callable[..., None], tuple[Callable[..., None], ...]] = {users.user: users.SUBCOMMANDS}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


def _summary(command: Callable[..., None]) -> str:
    return (command.__doc__ or "").partition("\n")[0]


class _InGroups(TyperGroup):
    """Typer groups commands only in its Rich help, which is slow to start."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, commands in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(_name(command).ljust(width), _summary(command)) for command in commands])


class _Command(TyperCommand):
    """An argument's metavar says it all. Typer would add braces, further dots and its Python type."""

    def _arguments(self) -> list[Any]:
        return [one for one in self.params if one.param_type_name == "argument"]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(one.metavar for one in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments()
        options = [one.get_help_record(ctx) for one in self.get_params(ctx) if one not in arguments]
        if arguments:
            with formatter.section("Arguments"):
                formatter.write_dl([(one.metavar, one.help) for one in arguments])
        with formatter.section("Options"):
            formatter.write_dl(list(filter(None, options)))


app = typer.Typer(
    cls=_InGroups,
    help="A calculation farm for financial indices. New here? Try `indexfarm demo`.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input or usage, 3 held for approval.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"indexfarm {software()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _interruptible(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would swallow Ctrl-C, and with it the word on what became of the run."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        try:
            command(**arguments)
        except KeyboardInterrupt as stop:
            tell(" ".join(["Interrupted.", *getattr(stop, "__notes__", ())]))
            raise typer.Exit(_INTERRUPTED) from None

    return wrapper


for _commands in _GROUPS.values():
    for _command in _commands:
        if _command in _SUBCOMMANDS:
            _group = typer.Typer(help=_command.__doc__, no_args_is_help=True, rich_markup_mode=None)
            for _subcommand in _SUBCOMMANDS[_command]:
                _group.command(_name(_subcommand), cls=_Command)(_interruptible(_subcommand))
            app.add_typer(_group, name=_name(_command))
        else:
            app.command(_name(_command), cls=_Command)(_interruptible(_command))
